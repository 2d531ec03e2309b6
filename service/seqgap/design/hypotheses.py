"""A design's hypotheses, and the checks on the streams that they read."""

from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import Field

from seqgap import limits
from seqgap.design.models import ADJUSTMENTS, TWO_ARM_TYPES, ModelSpec
from seqgap.design.procedures import Level
from seqgap.errors import invalid, pointer
from seqgap.schema import Count, Name, Real, Strict, optional

MOST_ENDPOINTS = 50
Share = Annotated[Real, Field(ge=0, le=1)]


class Hypothesis(Strict):
    id: Name
    weight: Annotated[Real, Field(ge=0, le=limits.LARGEST)] = Field(
        default=1.0,
        description="Prior odds of an effect; only the ratios matter. At least 1e-50, but a "
        "group-sequential design allows 0.",
    )
    model: ModelSpec | None = Field(default=None, description="By default, the design's model.")
    stream: Name | None = Field(default=None, description="By default, the id.")
    control: Name | None = Field(default=None, description="The control stream of a two-arm model.")
    better: Literal["higher", "lower"] | None = optional(
        None, "Which way is good. It changes no verdict, and lets the dashboard call harm harm."
    )
    beta: Level | None = optional(None, "Stepwise: a smaller beta for this hypothesis alone.")
    planned: Annotated[Count, Field(ge=1)] | None = optional(
        None, "Group-sequential: the observations, or survival events, at the final analysis."
    )
    passes_to: Annotated[dict[Name, Share], Field(max_length=MOST_ENDPOINTS)] | None = optional(
        None, "Group-sequential: the shares of its alpha that others get once it is rejected."
    )

    def filled(self, index: int, default: ModelSpec | None) -> "Hypothesis":
        """A copy with its model and stream. `index` is its place in the request."""
        model, stream = self.model or default, self.stream or self.id
        if model is None:
            raise invalid(
                pointer("hypotheses", index, "model"),
                "give this hypothesis a model, or give the design one for all",
            )
        two_arm, problem = model.type in TWO_ARM_TYPES, None
        if two_arm and self.control is None:
            problem = f"a {model.type} model needs a control stream; name it"
        elif not two_arm and self.control is not None:
            problem = f"a {model.type} model reads one stream; remove the control"
        elif self.control == stream:
            problem = "the control is the hypothesis's own stream; name another"
        if problem:
            raise invalid(pointer("hypotheses", index, "control"), problem)
        return self.model_copy(update={"model": model, "stream": stream})


Hypotheses = Annotated[list[Hypothesis], Field(max_length=limits.HYPOTHESES, fail_fast=True)]

_HOLDS = {"estimate": "estimates", "survival": "subjects"}
_NOT_IN_LOCKSTEP = {
    "estimates": "an estimate comes in summaries, which lockstep refuses; use as_arrived",
    "subjects": "survival data come as data cuts, which lockstep refuses; use as_arrived",
}


def check_streams(
    hypotheses: Sequence[Hypothesis], known: int, lockstep: bool, independent: bool
) -> None:
    """Refuse hypotheses that disagree about a stream, or share one that must be `independent`.

    Pointers count from `known`, as a request holds only the new hypotheses.
    """
    seen: dict[str, tuple[str, list[object]]] = {}
    for index, each in enumerate(hypotheses, -known):
        fields = vars(each.model)
        holds = _HOLDS.get(fields["type"], "values")
        options = [fields.get(name, unused) for name, unused in ADJUSTMENTS.items()]
        if lockstep and holds != "values":
            raise invalid(pointer("hypotheses", index, "model"), _NOT_IN_LOCKSTEP[holds])
        for field, stream in (("stream", each.stream), ("control", each.control)):
            if stream is None:
                continue
            if stream not in seen:
                seen[stream] = holds, options
                continue
            at, (first_holds, first_options) = pointer("hypotheses", index, field), seen[stream]
            if independent:
                raise invalid(
                    at,
                    f"two hypotheses read {stream!r}, but error_rate 'fdr' needs independent "
                    "streams; use 'fwer', or the stepwise procedure",
                )
            if holds != first_holds:
                both = " and ".join(sorted((holds, first_holds)))
                raise invalid(at, f"{stream!r} cannot hold both {both}; use two streams")
            for name, own, first in zip(ADJUSTMENTS, options, first_options, strict=True):
                if own != first:
                    raise invalid(
                        at,
                        f"the models that read {stream!r} differ in `{name}`; make them agree, "
                        "or use two streams",
                    )
