"""The design of a session: everything that is fixed before the data."""

from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field, model_validator

from seqgap import limits
from seqgap.design.hypotheses import MOST_ENDPOINTS, Hypotheses, Hypothesis, check_streams
from seqgap.design.models import ModelSpec
from seqgap.design.procedures import Gap, GapIntersection, Procedure, procedure_type
from seqgap.errors import InvalidInput, invalid, pointer
from seqgap.schema import Count, Name, Scale, Strict, optional, parse

Observations = Annotated[Count, Field(ge=1)]

_ONE_BY_ONE = ("stepwise", "group_sequential")
_EXAMPLE: dict[str, Any] = {
    "name": "checkout",
    "procedure": {"type": "stepwise"},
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
    decisions: Literal["joint", "per_stream"] = Field(
        default="joint", description="Always `per_stream` for stepwise and group_sequential."
    )
    min_observations: Count | None = Field(default=None, description="No look before this total.")
    max_observations: Observations | None = Field(default=None, description="End at this total.")
    max_looks: Observations | None = optional(
        None, "End after this many summaries or subjects requests. Events are then refused."
    )
    model: ModelSpec | None = Field(
        default=None, description="For hypotheses with none of their own."
    )
    hypotheses: Hypotheses = Field(default=[], description="Without any, the session is a draft.")
    shares: (
        Annotated[dict[Name, Scale], Field(max_length=limits.STREAMS, fail_fast=True)] | None
    ) = Field(
        default=None, description="Each stream's planned share of traffic; only the ratios matter."
    )

    @model_validator(mode="before")
    @classmethod
    def _default_decisions(cls, data: Any) -> Any:
        if isinstance(data, dict) and procedure_type(data.get("procedure")) in _ONE_BY_ONE:
            return {"decisions": "per_stream", **data}
        return data

    def registering(self, hypotheses: list[Hypothesis]) -> "Design":
        """This design with more hypotheses, checked and with their defaults filled in."""
        procedure = self.procedure
        most = MOST_ENDPOINTS if procedure.type == "group_sequential" else limits.HYPOTHESES
        if len(self.hypotheses) + len(hypotheses) > most:
            raise invalid(
                "/hypotheses",
                f"this session holds at most {most:,} hypotheses; use several sessions",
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
            filled.append(each.filled(index, self.model))
            self._check_hypothesis(index, filled[-1])
        independent = procedure.error_rate == "fdr" and procedure.type != "stepwise"
        check_streams(filled, len(self.hypotheses), self.sampling == "lockstep", independent)
        return self.model_copy(update={"hypotheses": filled})

    def document(self, draft: bool = False) -> dict[str, Any]:
        """As JSON, with the defaults filled in."""
        document = self.model_dump(mode="json")
        if not draft and document["procedure"].get("max_signals", 0) is None:
            document["procedure"]["max_signals"] = len(self.hypotheses)
        return document

    def _check_hypothesis(self, index: int, each: Hypothesis) -> None:
        """Refuse fields that do not fit the procedure."""
        procedure = self.procedure
        trial = procedure.type == "group_sequential"

        def refusal(field: str, why: str) -> InvalidInput:
            return invalid(pointer("hypotheses", index, field), why)

        if each.weight < limits.SMALLEST and not (trial and each.weight == 0):
            raise refusal("weight", f"use a number at least {limits.SMALLEST:g}")
        if each.beta is not None:
            if procedure.type != "stepwise" or procedure.error_rate == "fdr":
                raise refusal("beta", "needs the stepwise procedure with 'fwer'; remove it")
            if each.beta > procedure.beta:
                raise refusal(
                    "beta", f"is above the procedure's beta ({procedure.beta:g}); lower it"
                )
        if not trial:
            if each.planned is not None or each.passes_to is not None:
                field = "passes_to" if each.planned is None else "planned"
                raise refusal(field, "needs the group_sequential procedure; remove it")
        elif each.planned is None:
            raise refusal("planned", "give the observations, or events, at the final analysis")
        elif each.model is not None and each.model.type == "llr":
            raise refusal("model", "an llr model has no z statistic; use an estimate model")
        elif each.passes_to and each.id in each.passes_to:
            raise refusal("passes_to", "names the hypothesis itself; name only others")
        elif each.passes_to and sum(each.passes_to.values()) > 1 + 1e-9:
            raise refusal("passes_to", "the shares add up to more than 1; lower them")

    def _check_options(self) -> None:
        procedure, joint = self.procedure, self.decisions == "joint"
        lockstep = self.sampling == "lockstep"
        if isinstance(procedure, Gap | GapIntersection):
            _check_signal_count_options(procedure, joint, lockstep)
        elif joint:
            raise invalid(
                "/decisions",
                f"the {procedure.type} procedure gives each hypothesis its own verdict; use "
                "'per_stream'",
            )
        if lockstep and (self.max_looks or procedure.type == "group_sequential"):
            raise invalid(
                "/sampling",
                "lockstep takes events, but max_looks and group_sequential need summaries or "
                "subjects; use 'as_arrived'",
            )
        if self.max_observations and (self.min_observations or 0) > self.max_observations:
            raise invalid("/min_observations", "is above max_observations; lower it")
        if self.shares and lockstep:
            raise invalid("/shares", "lockstep takes one value from each stream; remove the shares")


def _check_signal_count_options(
    procedure: Gap | GapIntersection, joint: bool, lockstep: bool
) -> None:
    if procedure.error_rate == "fdr" and not (joint and procedure.dependence == "independent"):
        raise invalid(
            "/procedure/error_rate",
            "'fdr' needs decisions 'joint' and dependence 'independent'; set those, or use "
            "'fwer' or the stepwise procedure",
        )
    if procedure.explicit and not (joint and lockstep):
        raise invalid(
            "/procedure/thresholds",
            "explicit thresholds hold only for the schedule they were calibrated on; set "
            "sampling 'lockstep' and decisions 'joint'",
        )
    # Checked without the hypotheses, so that a draft that could never start is refused now.
    procedure.check_explicit(procedure.threshold_names())


def parse_design(data: object) -> Design:
    """A checked design. What depends on the final hypotheses is checked when a test starts."""
    given = parse(Design, data)
    given._check_options()
    return given.model_copy(update={"hypotheses": []}).registering(given.hypotheses)
