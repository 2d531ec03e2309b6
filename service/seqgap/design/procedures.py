"""The `procedure` of a design: which stopping rule it uses, and at what error levels."""

from collections.abc import Collection
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, StrictBool, Tag, model_validator

from seqgap import limits
from seqgap.errors import invalid, pointer
from seqgap.schema import Count, Number, Real, Strict, refuse

Level = Annotated[Real, Field(gt=0, lt=1)]
Threshold = Annotated[Number, Field(gt=0)]
Signals = Annotated[Count, Field(le=limits.HYPOTHESES)]

_ALPHA = "The bound on the chance of any false rejection."
_BETA = "The bound on the chance of missing any true effect."


class ExplicitThresholds(Strict):
    """Values that replace the computed thresholds."""

    a: Threshold | None = None
    b: Threshold | None = None
    c: Threshold | None = None
    d: Threshold | None = None


class _Procedure(Strict):
    type: str
    alpha: Level = Field(default=0.05, description=_ALPHA)
    error_rate: Literal["fwer", "fdr"] = "fwer"
    dependence: Literal["independent", "arbitrary"] = "independent"

    @property
    def explicit(self) -> dict[str, float]:
        """The thresholds that the design sets itself."""
        return {}


class SignalCountProcedure(_Procedure):
    """One of the paper's two procedures, which are told how many effects are real."""

    thresholds: ExplicitThresholds | None = None

    @property
    def explicit(self) -> dict[str, float]:
        return self.thresholds.model_dump(exclude_none=True) if self.thresholds else {}

    def check_explicit(self, existing: Collection[str]) -> None:
        for name in self.explicit:
            if name not in existing:
                raise invalid(
                    pointer("procedure", "thresholds", name),
                    f"this procedure has only the thresholds {', '.join(existing)}; remove {name}",
                )


class Gap(SignalCountProcedure):
    """For exactly `signals` true effects."""

    type: Literal["gap"]
    signals: Annotated[Signals, Field(ge=1)]

    def threshold_names(self) -> list[str]:
        return ["c"]


class GapIntersection(SignalCountProcedure):
    """For between `min_signals` and `max_signals` true effects."""

    type: Literal["gap_intersection"] = "gap_intersection"
    min_signals: Signals = 0
    max_signals: Signals | None = Field(default=None, description="By default, every hypothesis.")
    beta: Level = Field(default=0.2, description=_BETA)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.max_signals is not None and self.min_signals >= self.max_signals:
            raise refuse(
                "max_signals", "must be above min_signals; for an exact count use the type 'gap'"
            )
        return self

    def threshold_names(self) -> list[str]:
        """The thresholds that can exist, as far as is known without the hypotheses."""
        gaps = {"c": self.min_signals, "d": self.max_signals}
        return ["a", "b", *(name for name, signals in gaps.items() if signals)]


class Stepwise(_Procedure):
    """For any number of true effects, of any size. Each hypothesis gets its own verdict."""

    type: Literal["stepwise"]
    beta: Level = Field(default=0.2, description=_BETA)
    final_look: StrictBool = Field(
        default=True, description="At a deadline, spend what is left of alpha and beta."
    )


class GroupSequential(_Procedure):
    """For a trial with a few planned analyses, with boundaries from a spending function."""

    type: Literal["group_sequential"]
    alpha: Annotated[Real, Field(gt=0, lt=0.5)] = Field(default=0.025, description=_ALPHA)
    error_rate: Literal["fwer"] = "fwer"
    spending: Literal["obrien_fleming", "pocock"] = "obrien_fleming"


def procedure_type(value: Any) -> str:
    if isinstance(value, dict):
        return str(value.get("type", "gap_intersection"))
    return getattr(value, "type", "gap_intersection")


Procedure = Annotated[
    Annotated[Gap, Tag("gap")]
    | Annotated[GapIntersection, Tag("gap_intersection")]
    | Annotated[Stepwise, Tag("stepwise")]
    | Annotated[GroupSequential, Tag("group_sequential")],
    Discriminator(procedure_type),
]
