"""The results of a plan."""

from typing import Literal

from pydantic import BaseModel, Field


class Figure(BaseModel):
    """A simulated figure and its Monte Carlo error."""

    value: float
    std_error: float


class Chance(Figure):
    upper: float = Field(description="The one-sided 99% confidence limit.")


class Distribution(BaseModel):
    mean: Figure
    p10: Figure
    median: Figure
    p90: Figure
    p99: Figure


class Outcomes(BaseModel):
    """How one test fared over all the runs."""

    decisions: Literal["joint", "per_stream"]
    rounds: Distribution
    observations: Distribution
    days: Distribution | None
    type_1: Chance = Field(description="Some null is rejected.")
    type_2: Chance = Field(description="Some signal is accepted.")
    fdr: Chance
    power: Chance = Field(description="Every signal is rejected.")
    inconclusive: Chance = Field(description="Some hypothesis ends undecided.")
    extra_observations: Figure = Field(description="More than the design takes, run for run.")


class HypothesisOutcomes(BaseModel):
    """The chance of each verdict on one hypothesis, by the deadline if there is one."""

    id: str
    signal: bool
    effect: float = Field(description="The assumed true value.")
    rejected: Chance
    accepted: Chance
    undecided: Chance


class Size(BaseModel):
    """The earliest deadline by which every signal is rejected with the chance asked for."""

    target: float = Field(description="The power asked for.")
    reached: bool = Field(description="If not, this is where the power comes near its highest.")
    power: float = Field(description="At this size.")
    observations: Figure = Field(description="Over all streams; ready for `max_observations`.")
    rounds: int = Field(description="The observations of the busiest stream.")
    days: float | None


class Deadline(BaseModel):
    """Where the simulation ends, if every stream keeps its traffic until then."""

    observations: int
    rounds: int
    days: float | None


class Simulation(BaseModel):
    replications: int
    seed: int
    rounds_per_look: int = Field(description="Between the first looks.")
    design: Outcomes
    equal_weights: Outcomes
    other_decisions: Outcomes | None = Field(description="Null for the stepwise procedure.")
    fixed_size: Outcomes
    calibrated: Outcomes | None = None
    deadline: Deadline | None = None
    hypotheses: list[HypothesisOutcomes] = Field(default=[], description="Under the design.")


class Information(BaseModel):
    """Per round. Null for the `llr` model, whose increments have no known law."""

    id: str
    effect: float | None = Field(description="The assumed true value.")
    information_0: float | None = Field(description="Kullback–Leibler, under the null.")
    information_1: float | None = Field(description="Kullback–Leibler, under the alternative.")
    drift: float | None = Field(description="How fast the evidence moves at the assumed value.")


class Comparison(BaseModel):
    design: float | None
    equal_weights: float | None


class LowerBound(BaseModel):
    """In rounds, to first order as the levels shrink: the gap rule's bound and the three of L_A."""

    case: Literal["gap", "at_min_signals", "between", "at_max_signals"] | None = Field(
        description="The one that applies; null if the procedure rules out this many signals."
    )
    rounds: float | None
    gap: float | None
    at_min_signals: float | None
    between: float | None
    at_max_signals: float | None


class Condition(BaseModel):
    """A quantity that the paper's theorems need to be small."""

    name: str
    value: float
    reading: str


class Theory(BaseModel):
    """With random weights, whatever depends on them is a mean over draws."""

    signals: list[str]
    thresholds: dict[str, float | None]
    price_of_weighting: dict[str, Comparison] = Field(
        description="C(m) behind each of the thresholds c and d that exists."
    )
    hypotheses: list[Information]
    eta_0: float | None
    eta_1: float | None
    lower_bound: LowerBound
    weight_term: Comparison = Field(description="The second-order term, in rounds.")
    kappa: float
    conditions: list[Condition]


class SignalSet(BaseModel):
    """The error rates of the calibrated thresholds when exactly these are the signals."""

    signals: list[str]
    type_1: Chance
    type_2: Chance


class Calibration(BaseModel):
    thresholds: dict[str, float] = Field(description="Ready for `procedure.thresholds`.")
    computed: dict[str, float] = Field(description="The proved thresholds that they replace.")
    meets_levels: bool = Field(
        description="If false, the runs could not vouch for lower thresholds than the computed."
    )
    method: Literal["importance_sampling", "plain"]
    exhaustive: bool = Field(description="Whether every distinct signal set was tried.")
    signal_sets: list[SignalSet]


class PlannedAnalysis(BaseModel):
    """One row of a protocol's table. A boundary is null where no alpha is spent."""

    fraction: float
    observations: float = Field(description="For survival, events.")
    boundary: float | None = Field(description="The z that rejects.")
    p_value: float | None = Field(description="The nominal p-value that rejects.")
    estimate: float | None = Field(description="About the estimate that rejects.")
    alpha_spent: float = Field(description="So far.")
    rejects: float = Field(description="The chance of rejecting here, at the assumed effect.")
    rejects_if_null: float


class Endpoint(BaseModel):
    """One hypothesis of a trial, tested alone at `level`. These figures are not simulated."""

    id: str
    signal: bool
    unit: Literal["events", "observations"]
    effect: float = Field(description="The assumed true value.")
    level: float = Field(description="Its own alpha, or if it `waits`, the most that it can get.")
    two_sided: bool
    waits: bool = Field(description="Whether it starts with no alpha.")
    planned: int = Field(description="The design's, or else the size for the target power.")
    analyses: list[PlannedAnalysis]
    power: float
    expected: float = Field(description="The mean size, at the assumed effect.")
    expected_if_null: float
    needed: float | None = Field(description="For the target power; null if it is no signal.")
    fixed_size: float | None = Field(description="What a single analysis would need.")
    patients: float | None = Field(description="For the planned events, given a baseline.")
    patients_needed: float | None
    rejected: Chance | None = Field(description="Simulated, as alpha passes between endpoints.")


class Trial(BaseModel):
    """A group-sequential design. The chances are simulated, and null for a single endpoint."""

    spending: str
    target: float = Field(description="The power asked for.")
    endpoints: list[Endpoint]
    replications: int
    seed: int
    power: Chance | None = Field(description="Every signal is rejected.")
    type_1: Chance | None = Field(description="Some null is rejected.")
    stops: list[Chance] | None = Field(description="The trial ends at each analysis.")


class PlanWarning(BaseModel):
    code: str
    message: str


class Report(BaseModel):
    size: Size | None = None
    trial: Trial | None = None
    theory: Theory | None = Field(description="Null only for a trial.")
    simulation: Simulation | None = None
    calibration: Calibration | None = None
    warnings: list[PlanWarning]
