"""What a plan answers, as typed objects."""

from datetime import datetime

from pydantic import Field

from ._results import Result


class Figure(Result):
    """A simulated figure and its Monte Carlo error."""

    value: float
    std_error: float


class Chance(Figure):
    """A simulated probability. `upper` is its one-sided 99% confidence limit."""

    upper: float


class Distribution(Result):
    mean: Figure
    p10: Figure
    median: Figure
    p90: Figure
    p99: Figure


class Outcomes(Result):
    """How one test fared over all the runs. `days` needs `observations_per_day`."""

    decisions: str
    rounds: Distribution
    observations: Distribution
    days: Distribution | None
    type_1: Chance
    type_2: Chance
    fdr: Chance
    power: Chance
    inconclusive: Chance
    extra_observations: Figure


class HypothesisOutcomes(Result):
    """The chance of each verdict on one hypothesis, if its true value is `effect`."""

    id: str
    signal: bool
    effect: float
    rejected: Chance
    accepted: Chance
    undecided: Chance


class Deadline(Result):
    """Where the simulation ends."""

    observations: int
    rounds: int
    days: float | None


class Size(Result):
    """The earliest deadline that gives the `target` power, if it can be `reached`."""

    target: float
    reached: bool
    power: float
    observations: Figure
    rounds: int
    days: float | None


class Simulation(Result):
    """The design, and its rivals beside it. The stepwise procedure has no `other_decisions`."""

    replications: int
    seed: int
    rounds_per_look: int
    design: Outcomes
    equal_weights: Outcomes
    other_decisions: Outcomes | None
    fixed_size: Outcomes
    calibrated: Outcomes | None = None
    deadline: Deadline | None = None
    hypotheses: list[HypothesisOutcomes] = Field(default_factory=list)


class Information(Result):
    """One hypothesis's assumed value and its Kullback–Leibler information per round."""

    id: str
    effect: float | None
    information_0: float | None
    information_1: float | None
    drift: float | None


class Comparison(Result):
    design: float | None
    equal_weights: float | None


class LowerBound(Result):
    """In rounds, as the levels shrink. `case` names the one that applies, which is `rounds`."""

    case: str | None
    rounds: float | None
    gap: float | None
    at_min_signals: float | None
    between: float | None
    at_max_signals: float | None


class Condition(Result):
    name: str
    value: float
    reading: str


class Theory(Result):
    """What is known without simulation. `signals` are those that were assumed."""

    signals: list[str]
    thresholds: dict[str, float | None]
    price_of_weighting: dict[str, Comparison]
    hypotheses: list[Information]
    eta_0: float | None
    eta_1: float | None
    lower_bound: LowerBound
    weight_term: Comparison
    kappa: float
    conditions: list[Condition]


class SignalSet(Result):
    signals: list[str]
    type_1: Chance
    type_2: Chance


class Calibration(Result):
    """`thresholds` go into a design's `procedure` as they are."""

    thresholds: dict[str, float]
    computed: dict[str, float]
    meets_levels: bool
    method: str
    exhaustive: bool
    signal_sets: list[SignalSet]


class PlannedAnalysis(Result):
    """One row of a protocol's table: the z, p-value and estimate that would reject."""

    fraction: float
    observations: float
    boundary: float | None
    p_value: float | None
    estimate: float | None
    alpha_spent: float
    rejects: float
    rejects_if_null: float


class Endpoint(Result):
    """One hypothesis of a trial, tested alone at `level`. Sizes are in its `unit`."""

    id: str
    unit: str
    signal: bool
    effect: float
    level: float
    two_sided: bool
    waits: bool
    planned: int
    analyses: list[PlannedAnalysis]
    power: float
    expected: float
    expected_if_null: float
    needed: float | None
    fixed_size: float | None
    patients: float | None
    patients_needed: float | None
    rejected: Chance | None


class Trial(Result):
    """A group-sequential design. The chances are simulated, and None for a single endpoint."""

    spending: str
    target: float
    endpoints: list[Endpoint]
    replications: int
    seed: int
    power: Chance | None
    type_1: Chance | None
    stops: list[Chance] | None


class PlanWarning(Result):
    code: str
    message: str


class Plan(Result):
    """`status` is `queued`, `running`, `done` or `failed`.

    `theory` is there from the start. A group-sequential design has `trial` in its place.
    """

    id: str
    status: str
    progress: float
    created_at: datetime
    error: str | None
    size: Size | None = None
    trial: Trial | None = None
    theory: Theory | None
    simulation: Simulation | None = None
    calibration: Calibration | None = None
    warnings: list[PlanWarning]
