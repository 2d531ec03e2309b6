"""The request bodies, apart from the design."""

from typing import Annotated, Any

from pydantic import ConfigDict, Field, StrictBool, WithJsonSchema

from seqgap import limits
from seqgap.design import Hypotheses
from seqgap.schema import Name, Number, Real, Scale, Strict


def example(document: dict[str, Any]) -> ConfigDict:
    return ConfigDict(json_schema_extra={"examples": [document]})


class Registration(Strict):
    model_config = example({"hypotheses": [{"id": "free-shipping", "control": "current"}]})

    hypotheses: Hypotheses


# The next three only describe their bodies; `observations.read` reads them.
class Event(Strict):
    stream: Name
    value: Number | bool = Field(description="`true` and `false` are for binary streams.")
    id: Name | None = Field(default=None, description="A repeat in this stream is skipped.")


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


class Summary(Strict):
    """All of a stream's data so far."""

    stream: Name
    # A warehouse may well write 5000.0. The engine checks that it is whole.
    count: Annotated[
        Real, WithJsonSchema({"type": "integer", "minimum": 0, "maximum": limits.COUNT})
    ]
    mean: Number | None = None
    variance: Annotated[Real, Field(ge=0)] | None = Field(
        default=None, description="The sample variance, for `means`."
    )
    skewness: Number | None = Field(default=None, description="For `means`, if known.")
    estimate: Number | None = Field(default=None, description="For `estimate`.")
    standard_error: Scale | None = Field(default=None, description="For `estimate`.")


class Summaries(Strict):
    model_config = example({"summaries": [{"stream": "current", "count": 5000, "mean": 0.1}]})

    summaries: list[Summary] = Field(max_length=limits.STREAMS, fail_fast=True)
    restate: StrictBool = Field(default=False, description="Allows correcting earlier summaries.")
