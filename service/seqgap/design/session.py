"""The design of a test: everything that is fixed before the data."""

from collections.abc import Collection
from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Discriminator, Field, Tag, model_validator

from seqgap import limits
from seqgap.design.models import ModelSpec
from seqgap.errors import invalid, pointer
from seqgap.schema import Count, Name, Number, Real, Scale, Strict, parse, refuse

Level = Annotated[Real, Field(gt=0, lt=1)]
Threshold = Annotated[Number, Field(gt=0)]
Signals = Annotated[Count, Field(le=limits.HYPOTHESES)]
Observations = Annotated[Count, Field(ge=1)]


class ExplicitThresholds(Strict):
    """Values that replace the computed thresholds."""

    a: Threshold | None = None
    b: Threshold | None = None
    c: Threshold | None = None
    d: Threshold | None = None


class _Procedure(Strict):
    type: str
    alpha: Level = Field(
        default=0.05, description="The bound on the chance of any false rejection."
    )
    error_rate: Literal["fwer", "fdr"] = "fwer"
    dependence: Literal["independent", "arbitrary"] = "independent"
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


class Gap(_Procedure):
    """For exactly `signals` true effects."""

    type: Literal["gap"]
    signals: Annotated[Signals, Field(ge=1)]


class GapIntersection(_Procedure):
    """For between `min_signals` and `max_signals` true effects."""

    type: Literal["gap_intersection"] = "gap_intersection"
    min_signals: Signals = 0
    max_signals: Signals | None = Field(default=None, description="By default, every hypothesis.")
    beta: Level = Field(
        default=0.2, description="The bound on the chance of missing any true effect."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.max_signals is not None and self.min_signals >= self.max_signals:
            raise refuse(
                "max_signals", "must be above min_signals; for an exact count use the type 'gap'"
            )
        return self


def _procedure_type(value: Any) -> str:
    if isinstance(value, dict):
        return str(value.get("type", "gap_intersection"))
    return getattr(value, "type", "gap_intersection")


Procedure = Annotated[
    Annotated[Gap, Tag("gap")] | Annotated[GapIntersection, Tag("gap_intersection")],
    Discriminator(_procedure_type),
]


class Hypothesis(Strict):
    id: Name
    weight: Scale = Field(
        default=1.0, description="Prior odds of an effect; only the ratios matter."
    )
    model: ModelSpec | None = Field(default=None, description="By default, the design's model.")
    stream: Name | None = Field(default=None, description="By default, the id.")
    control: Name | None = Field(default=None, description="The control stream of a two-arm model.")


Hypotheses = Annotated[list[Hypothesis], Field(max_length=limits.HYPOTHESES, fail_fast=True)]

_EXAMPLE: dict[str, Any] = {
    "name": "checkout",
    "decisions": "per_stream",
    "model": {"type": "proportions", "alternative": 1.1},
    "hypotheses": [
        {"id": "one-click", "weight": 3, "control": "current"},
        {"id": "new-copy", "control": "current"},
    ],
}


class Design(Strict):
    """A test's procedure and hypotheses. The first data fix it for good."""

    model_config = ConfigDict(json_schema_extra={"examples": [_EXAMPLE]})

    name: Name | None = None
    procedure: Procedure = GapIntersection()
    sampling: Literal["as_arrived", "lockstep"] = "as_arrived"
    decisions: Literal["joint", "per_stream"] = "joint"
    min_observations: Count | None = Field(default=None, description="No look before this total.")
    max_observations: Observations | None = Field(default=None, description="End at this total.")
    model: ModelSpec | None = Field(
        default=None, description="For hypotheses with none of their own."
    )
    hypotheses: Hypotheses = Field(default=[], description="Without any, the session is a draft.")
    shares: (
        Annotated[dict[Name, Scale], Field(max_length=limits.STREAMS, fail_fast=True)] | None
    ) = Field(
        default=None, description="Each stream's planned share of traffic; only the ratios matter."
    )

    def registering(self, hypotheses: list[Hypothesis]) -> "Design":
        """This design with more hypotheses, checked and with their defaults filled in."""
        if len(self.hypotheses) + len(hypotheses) > limits.HYPOTHESES:
            raise invalid(
                "/hypotheses",
                f"a session holds at most {limits.HYPOTHESES:,} hypotheses; use several sessions",
            )
        seen = {each.id for each in self.hypotheses}
        filled = list(self.hypotheses)
        for index, each in enumerate(hypotheses):
            if each.id in seen:
                raise invalid(
                    pointer("hypotheses", index, "id"),
                    f"the id {each.id!r} is repeated; give each hypothesis its own",
                )
            seen.add(each.id)
            filled.append(self._filled(index, each))
        design = self.model_copy(update={"hypotheses": filled})
        design._check_streams(len(self.hypotheses))
        return design

    def document(self, draft: bool = False) -> dict[str, Any]:
        """As JSON, with the defaults filled in."""
        document = self.model_dump(mode="json")
        if not draft and document["procedure"].get("max_signals", 0) is None:
            document["procedure"]["max_signals"] = len(self.hypotheses)
        return document

    def _filled(self, index: int, each: Hypothesis) -> Hypothesis:
        model, stream = each.model or self.model, each.stream or each.id
        if model is None:
            raise invalid(
                pointer("hypotheses", index, "model"),
                "give this hypothesis a model, or give the design one for all",
            )
        two_arm = model.type in ("proportions", "means")
        problem = None
        if two_arm and each.control is None:
            problem = f"a {model.type} model needs a control stream; name it"
        elif not two_arm and each.control is not None:
            problem = f"a {model.type} model reads one stream; remove the control"
        elif each.control == stream:
            problem = "the control is the hypothesis's own stream; name another"
        if problem:
            raise invalid(pointer("hypotheses", index, "control"), problem)
        return each.model_copy(update={"model": model, "stream": stream})

    def _check_streams(self, known: int) -> None:
        """Pointers count from `known`, as the request holds only the new hypotheses."""
        holds_estimates: dict[str, bool] = {}
        for index, each in enumerate(self.hypotheses, -known):
            estimate = each.model is not None and each.model.type == "estimate"
            if estimate and self.sampling == "lockstep":
                raise invalid(
                    pointer("hypotheses", index, "model"),
                    "an estimate comes in summaries, which lockstep refuses; use as_arrived",
                )
            for field, stream in (("stream", each.stream), ("control", each.control)):
                if stream in holds_estimates and self.procedure.error_rate == "fdr":
                    raise invalid(
                        pointer("hypotheses", index, field),
                        f"two hypotheses read {stream!r}, but error_rate 'fdr' needs independent "
                        "streams; use 'fwer'",
                    )
                if stream and holds_estimates.setdefault(stream, estimate) != estimate:
                    raise invalid(
                        pointer("hypotheses", index, field),
                        f"{stream!r} cannot hold both estimates and values; use two streams",
                    )

    def _check_options(self) -> None:
        procedure, joint = self.procedure, self.decisions == "joint"
        if procedure.error_rate == "fdr" and not (joint and procedure.dependence == "independent"):
            raise invalid(
                "/procedure/error_rate",
                "'fdr' needs decisions 'joint' and dependence 'independent'; set those or use "
                "'fwer'",
            )
        if procedure.explicit and not (joint and self.sampling == "lockstep"):
            raise invalid(
                "/procedure/thresholds",
                "explicit thresholds hold only for the schedule they were calibrated on; set "
                "sampling 'lockstep' and decisions 'joint'",
            )
        # Known without the hypotheses, so that a draft that could never start is refused now.
        names = "c"
        if procedure.type != "gap":
            names = "ab" + "c" * bool(procedure.min_signals) + "d" * bool(procedure.max_signals)
        procedure.check_explicit(names)
        if self.max_observations and (self.min_observations or 0) > self.max_observations:
            raise invalid("/min_observations", "is above max_observations; lower it")
        if self.shares and self.sampling == "lockstep":
            raise invalid("/shares", "lockstep takes one value from each stream; remove the shares")


def parse_design(data: object) -> Design:
    """A checked design. What depends on the final hypotheses is checked when a test starts."""
    given = parse(Design, data)
    given._check_options()
    return given.model_copy(update={"hypotheses": []}).registering(given.hypotheses)
