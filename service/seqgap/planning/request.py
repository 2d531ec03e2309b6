"""The request for a plan: a design, an assumed truth, and how much to simulate."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import Annotated, Any

from pydantic import ConfigDict, Discriminator, Field, Tag

from seqgap import limits
from seqgap.design import Design, parse_design
from seqgap.errors import Fault, InvalidInput, invalid
from seqgap.planning.random_weights import RandomWeights
from seqgap.schema import Count, Name, Number, Real, Scale, Strict, parse, report

FEWEST_RUNS, MOST_RUNS = 100, 1_000_000
# The fewer the runs, the wider the margin that a calibrated threshold must leave.
_MANY_RUNS = 10_000
USUAL_POWER, USUAL_ANALYSES, MOST_ANALYSES = 0.8, 4, 25

Power = Annotated[Real, Field(ge=0.5, le=0.999)]


class Baseline(Strict):
    """One observation of a control stream. An `estimate` stream takes only the `sd`."""

    mean: Number | None = None
    sd: Scale | None = None
    correlation: Annotated[Real, Field(gt=-1, lt=1)] | None = Field(
        default=None, description="Of the value with its covariate, if the model has one."
    )


RateOrBaseline = Annotated[
    Annotated[Number, Tag("number")] | Annotated[Baseline, Tag("object")],
    Discriminator(lambda value: "object" if isinstance(value, dict | Baseline) else "number"),
]

_Analyses = Annotated[
    Annotated[Annotated[Count, Field(ge=1, le=MOST_ANALYSES)], Tag("number")]
    | Annotated[
        list[Annotated[Real, Field(ge=1e-6, le=1)]],
        Field(min_length=1, max_length=MOST_ANALYSES),
        Tag("fractions"),
    ],
    Discriminator(lambda value: "fractions" if isinstance(value, list | tuple) else "number"),
]


class Truth(Strict):
    """The true effects and baselines that a plan assumes."""

    signals: Annotated[list[Name], Field(max_length=limits.HYPOTHESES, fail_fast=True)] | None = (
        Field(
            default=None,
            description="The hypotheses with an effect. By default, those that `effects` moves "
            "toward the alternative; without `effects`, the heaviest, as few as the procedure "
            "allows but at least one; in a trial, all.",
        )
    )
    effects: dict[Name, Number] = Field(
        default={},
        max_length=limits.HYPOTHESES,
        fail_fast=True,
        description="True values on the model's scale. By default a signal is at its "
        "alternative (the upper of a pair) and any other at its null.",
    )
    baselines: dict[Name, RateOrBaseline] = Field(
        default={},
        max_length=limits.STREAMS,
        fail_fast=True,
        description="For each control stream, its rate (`proportions`) or its mean and sd "
        "(`means`). For an `estimate` stream, the sd for which standard_error = sd/√count. "
        "For a trial's `survival` control, the chance of an event by the final analysis.",
    )
    correlation: Annotated[Real, Field(ge=0, le=1)] | None = Field(
        default=None, description="In a trial, between the endpoints' z statistics. By default 0."
    )


_EXAMPLE: dict[str, Any] = {
    "design": {
        "procedure": {"type": "stepwise"},
        "model": {"type": "proportions", "alternative": 1.1},
        "hypotheses": [{"id": "one-click", "control": "current"}],
    },
    "truth": {"signals": ["one-click"], "baselines": {"current": 0.1}},
    "observations_per_day": 5000,
}


class PlanRequest(Strict):
    """A design, and the truth under which to foresee its cost."""

    model_config = ConfigDict(json_schema_extra={"examples": [_EXAMPLE]})

    design: Design
    truth: Truth = Truth()
    power: Power | None = Field(
        default=None,
        description=f"The power to find a size for; by default {USUAL_POWER}. If it is given and "
        "nothing else sets a deadline, the simulation ends at that size.",
    )
    days: Scale | None = Field(
        default=None, description="A deadline to simulate. It needs `observations_per_day`."
    )
    analyses: _Analyses | None = Field(
        default=None,
        description="A trial's analyses: how many, equally spaced, or their fractions of the "
        f"planned size. By default `max_looks`, or else {USUAL_ANALYSES}.",
    )
    random_weights: RandomWeights | None = Field(
        default=None, description="Drawn for each run, in place of the design's weights."
    )
    replications: Annotated[Count, Field(le=MOST_RUNS)] = Field(
        default=2_000,
        description=f"Runs to simulate: at least {FEWEST_RUNS}, or 0 for none. For `calibrate` "
        f"or a trial, {_MANY_RUNS:,} by default.",
    )
    seed: Count = 0
    rounds_per_look: Annotated[Count, Field(ge=1)] | None = Field(
        default=None,
        description="By default 1 for a short test, and blocks of rounds for a long one.",
    )
    observations_per_day: Scale | None = Field(
        default=None, description="Over all streams. With it, durations are also given in days."
    )
    calibrate: Annotated[bool, Field(strict=True)] = Field(
        default=False, description="Also search for the smallest thresholds that keep the levels."
    )

    @property
    def is_trial(self) -> bool:
        return self.design.procedure.type == "group_sequential"

    @property
    def fractions(self) -> list[float]:
        """A trial's analyses, as shares of its planned size."""
        analyses = self.analyses or min(self.design.max_looks or USUAL_ANALYSES, MOST_ANALYSES)
        if isinstance(analyses, list):
            return analyses
        return [(k + 1) / analyses for k in range(analyses)]


@contextmanager
def in_design() -> Iterator[None]:
    """Errors about a design point into it; in a plan it stands under /design."""
    try:
        yield
    except InvalidInput as error:
        raise report([Fault(f"/design{at}", what) for at, what in error.faults]) from None


def parse_planned_design(data: Any) -> Design:
    """As `parse_design`, but a trial may leave `planned` for the plan to find."""
    given = parse(Design, data)
    if given.procedure.type != "group_sequential":
        return parse_design(data)
    sized = [each.model_copy(update={"planned": each.planned or 1}) for each in given.hypotheses]
    design = parse_design({**data, "hypotheses": []}).registering(sized)
    hypotheses = [
        checked.model_copy(update={"planned": each.planned})
        for checked, each in zip(design.hypotheses, given.hypotheses, strict=True)
    ]
    return design.model_copy(update={"hypotheses": hypotheses})


def is_experiment(design: Any) -> bool:
    return isinstance(design, dict) and {"variants", "metrics"} <= design.keys()


def parse_request(data: Any) -> PlanRequest:
    if is_experiment(data) or (isinstance(data, dict) and is_experiment(data.get("design"))):
        raise invalid(
            "/design",
            "this is an experiment's design, and a plan request takes a session's; give the "
            "experiment's own file to `seqgap plan`, or use the dashboard's form",
        )
    request = parse(PlanRequest, data)
    if 0 < request.replications < FEWEST_RUNS:
        raise invalid("/replications", f"use at least {FEWEST_RUNS}, or 0 for the theory alone")
    with in_design():
        design = parse_planned_design(data["design"])
        if not design.hypotheses:
            raise invalid("/hypotheses", "a plan needs at least one hypothesis; add them")
    request = request.model_copy(update={"design": design})
    if request.is_trial:
        _check_trial(request)
    else:
        _check_sequential(request)
    if (request.calibrate or request.is_trial) and "replications" not in request.model_fields_set:
        return request.model_copy(update={"replications": _MANY_RUNS})
    return request


def _check_trial(request: PlanRequest) -> None:
    design, fractions = request.design, request.fractions
    if request.calibrate:
        raise invalid(
            "/calibrate", "a trial's boundaries already spend all of alpha; remove calibrate"
        )
    for name in ("days", "observations_per_day", "random_weights", "rounds_per_look"):
        if getattr(request, name) is not None:
            raise invalid(
                f"/{name}", "a trial is planned by `planned` and `analyses` alone; remove this"
            )
    for name in ("min_observations", "max_observations"):
        if getattr(design, name) is not None:
            raise invalid(f"/design/{name}", "a trial's plan cannot allow for this; remove it")
    if fractions[-1] != 1 or any(later <= earlier for earlier, later in pairwise(fractions)):
        raise invalid("/analyses", "give rising fractions that end with 1, such as 0.5, 0.75, 1")
    if len(fractions) > (design.max_looks or MOST_ANALYSES):
        raise invalid("/analyses", f"the design's max_looks allows only {design.max_looks}")
    if len(design.hypotheses) > 1 and request.replications:
        return
    given = {
        "/truth/correlation": request.truth.correlation is not None,
        "/seed": "seed" in request.model_fields_set,
        "/replications": request.replications and "replications" in request.model_fields_set,
    }
    for at in filter(given.get, given):
        raise invalid(at, "matters only to the simulation of several endpoints; remove it")


def _check_calibration_exists(design: Design) -> None:
    """Refuse the designs that no change of `sampling` or `decisions` would let calibrate."""
    if design.procedure.type == "stepwise":
        raise invalid(
            "/calibrate",
            "the stepwise procedure takes no explicit thresholds, and its final look spends what "
            "is left of the levels; remove calibrate",
        )
    types = {each.model.type for each in design.hypotheses if each.model}
    if design.max_looks or types & {"estimate", "survival"}:
        raise invalid(
            "/calibrate",
            "only a test of single events can be calibrated, and this one takes summaries or data "
            "cuts; remove calibrate. For a few planned analyses, the group_sequential procedure "
            "spends all of alpha",
        )


def _check_sequential(request: PlanRequest) -> None:
    design = request.design
    if request.calibrate:
        _check_calibration_exists(design)
    for_trials = {"/analyses": request.analyses, "/truth/correlation": request.truth.correlation}
    for at, value in for_trials.items():
        if value is not None:
            raise invalid(at, "needs the group_sequential procedure; remove it")
    for name in ("power", "days"):
        if getattr(request, name) is not None and not request.replications:
            raise invalid(f"/{name}", "needs a simulation; remove it, or raise the replications")
        if getattr(request, name) is not None and request.calibrate:
            raise invalid(f"/{name}", "calibrate first, then plan the design with its thresholds")
    if request.days is None:
        return
    if request.observations_per_day is None:
        raise invalid("/observations_per_day", "a deadline in days needs the daily traffic; add it")
    if design.max_observations or (design.max_looks and request.rounds_per_look):
        field = "max_observations" if design.max_observations else "max_looks"
        raise invalid("/days", f"the design's {field} already sets the deadline; keep one")
