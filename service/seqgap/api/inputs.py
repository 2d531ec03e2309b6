"""The request bodies, apart from the design."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ConfigDict, Field, StrictBool, WithJsonSchema

from seqgap import limits
from seqgap.api.json_lists import STRATUM_RULE
from seqgap.design import Hypotheses
from seqgap.schema import Name, Number, Real, Scale, Strict


def example(document: dict[str, Any]) -> ConfigDict:
    return ConfigDict(json_schema_extra={"examples": [document]})


def _as_text(name: Any) -> Any:
    if isinstance(name, float | bool):
        raise ValueError(STRATUM_RULE)
    return str(name) if isinstance(name, int) else name


NameOrInteger = Annotated[Name, BeforeValidator(_as_text, json_schema_input_type=Name | int)]
Variance = Annotated[Real, Field(ge=0)]
Stratum = Annotated[NameOrInteger | None, Field(description="For a `stratified` model.")]
Final = Annotated[
    StrictBool,
    Field(
        description="Make this the final analysis of the hypotheses whose streams are named. "
        "For `group_sequential`; it needs the `admin` scope."
    ),
]


class Registration(Strict):
    model_config = example({"hypotheses": [{"id": "free-shipping", "control": "current"}]})

    hypotheses: Hypotheses


# The next three only describe their bodies; `observations.read` reads them.
class Event(Strict):
    stream: Name
    value: Number | bool = Field(description="`true` and `false` are for binary streams.")
    id: Name | None = Field(default=None, description="A repeat in this stream is skipped.")
    stratum: Stratum = None
    covariate: Number | None = Field(default=None, description="For a model with `covariate`.")
    denominator: Annotated[Number, Field(ge=0)] | None = Field(
        default=None, description="For a model with `denominator`."
    )


class Events(Strict):
    """Values in their order of arrival, with a look after each."""

    model_config = example(
        {"events": [{"stream": "one-click", "value": 1}, {"stream": "current", "value": 0}]}
    )

    events: list[Event] = Field(max_length=limits.VALUES)


class ByStream(Strict):
    """Values read in rounds: the first of each list, then the second of each, and so on."""

    model_config = example({"by_stream": {"one-click": [1, 0, 0], "current": [0, 0]}})

    by_stream: dict[str, list[Number | bool]]


class Moments(Strict):
    """Of a covariate or a denominator, over the same units as the values."""

    mean: Number
    variance: Variance | None = Field(default=None, description="Needed from two units on.")
    covariance: Real | None = Field(default=None, description="With the value; needed likewise.")


class Summary(Strict):
    """All the data so far of a stream, or of one of its strata."""

    stream: Name
    stratum: Stratum = None
    # A warehouse may well write 5000.0. The engine checks that it is whole.
    count: Annotated[
        Real, WithJsonSchema({"type": "integer", "minimum": 0, "maximum": limits.COUNT})
    ]
    mean: Number | None = None
    variance: Variance | None = Field(default=None, description="The sample variance, for `means`.")
    skewness: Number | None = Field(default=None, description="For `means`, if known.")
    estimate: Number | None = Field(default=None, description="For `estimate`.")
    standard_error: Scale | None = Field(default=None, description="For `estimate`.")
    covariate: Moments | None = None
    denominator: Moments | None = None

    def row(self) -> dict[str, Any]:
        """The fields that were given, as plain data."""
        return {
            name: vars(value) if isinstance(value, Moments) else value
            for name, value in vars(self).items()
            if value is not None
        }


class Summaries(Strict):
    model_config = example({"summaries": [{"stream": "current", "count": 5000, "mean": 0.1}]})

    summaries: list[Summary] = Field(max_length=limits.STREAMS, fail_fast=True)
    restate: StrictBool = Field(default=False, description="Allows correcting earlier summaries.")
    final: Final = False


# These two only describe their body; `subjects.read` reads it.
class Subject(Strict):
    stream: Name
    id: NameOrInteger | None = Field(default=None, description="Unique in its stream.")
    time: Annotated[Number, Field(ge=0)] = Field(description="The follow-up so far.")
    event: bool | Literal[0, 1] = Field(description="False, or 0, for a censored subject.")
    stratum: Stratum = None


class Subjects(Strict):
    """A data cut: every subject so far of each stream that it names."""

    model_config = example(
        {
            "subjects": [
                {"stream": "drug", "id": "101-007", "time": 412, "event": True},
                {"stream": "placebo", "id": "101-008", "time": 390, "event": False},
            ]
        }
    )

    subjects: list[Subject] = Field(max_length=limits.VALUES)
    restate: StrictBool = Field(default=False, description="Allows fewer events than before.")
    final: Final = False
