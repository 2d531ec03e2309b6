"""The designs and data on which the error rates and the intervals are measured."""

from collections.abc import Callable
from dataclasses import dataclass, field

from tests.validation import feeds
from tests.validation.feeds import conversions, daily, events, revenue


@dataclass(frozen=True)
class Scenario:
    """Each number in `signals` is simulated in turn, with the signals on the smallest weights."""

    name: str
    model: dict
    feed: Callable
    weights: tuple = (1, 1, 1)
    signals: tuple = (0, 3)
    shared_control: bool = False
    options: dict = field(default_factory=lambda: {"decisions": "per_stream"})

    def design(self):
        hypotheses = [{"id": f"h{j}", "weight": weight} for j, weight in enumerate(self.weights)]
        if self.model["type"] in ("proportions", "means", "survival"):
            for j, hypothesis in enumerate(hypotheses):
                hypothesis["control"] = "control" if self.shared_control else f"c{j}"
        return {"model": self.model, "hypotheses": hypotheses, **self.options}


def model(kind, alternative, **fields):
    return {"type": kind, "alternative": alternative, **fields}


def gap(signals, **fields):
    return {"type": "gap", "signals": signals, **fields}


def between(low, high, **fields):
    return {"type": "gap_intersection", "min_signals": low, "max_signals": high, **fields}


def weighted(name, signals, procedure, feed=None, **options):
    """Six normal streams whose weights span a factor of 32."""
    feed = feed or events(feeds.normal, UNEVEN, first=96)
    options["procedure"] = procedure
    return Scenario(name, NORMAL, feed, (1, 2, 4, 8, 16, 32), signals, options=options)


def opposed(name, dependence):
    procedure = gap(1, alpha=0.1, dependence=dependence)
    options = {"procedure": procedure, "sampling": "lockstep"}
    return Scenario(name, model("normal", 0.25), feeds.opposed, (1, 1), (1,), options=options)


def pair(name, spec, feed):
    """Two hypotheses only, where each takes many observations."""
    return Scenario(name, spec, feed, (1, 1), (0, 2))


NORMAL = model("normal", 0.4)
UNEVEN = (1, 3, 9)
# Streams are numbered treatment, control, treatment, control.
ONE_TO_FOUR, FOUR_TO_ONE = (1, 4), (4, 1)
DIFFERENCE = {"scale": "difference"}
EVEN = events(feeds.normal, first=96)

PROCEDURES = [
    weighted("gap, lockstep", (2,), gap(2), EVEN, sampling="lockstep"),
    weighted("gap, uneven rates", (2,), gap(2)),
    weighted("gap, per stream", (2,), gap(2), decisions="per_stream"),
    weighted("1 to 4 signals, lockstep", (1, 4), between(1, 4), EVEN, sampling="lockstep"),
    weighted("1 to 4 signals, uneven rates", (1, 4), between(1, 4)),
    weighted(
        "1 to 4 signals, per stream, lockstep",
        (1, 4),
        between(1, 4),
        EVEN,
        sampling="lockstep",
        decisions="per_stream",
    ),
    weighted("1 to 4 signals, deadline", (1, 4), between(1, 4), max_observations=1000),
    weighted("1 to 4 signals, adaptive rates", (1, 4), between(1, 4), feeds.following_the_leader),
    weighted("gap, `fdr`", (2,), gap(2, error_rate="fdr")),
    weighted("2 to 4 signals, `fdr`", (2, 4), between(2, 4, error_rate="fdr")),
    weighted("gap, explicit c = 7", (2,), gap(2, thresholds={"c": 7}), EVEN, sampling="lockstep"),
    opposed("gap, opposed streams, `arbitrary`", "arbitrary"),
    Scenario("0 to 4 signals, opposed streams", NORMAL, feeds.opposed, (1, 1, 1, 1), (0, 4)),
]

EXACT = [
    Scenario("`normal`", NORMAL, events(feeds.normal, UNEVEN)),
    Scenario("`normal`, two-sided", model("normal", [-0.4, 0.4]), events(feeds.normal)),
    Scenario("`bernoulli`", model("bernoulli", 0.1, null=0.05), events(feeds.bernoulli)),
    Scenario("`poisson`", model("poisson", 1.5, null=2), events(feeds.poisson)),
    Scenario("`exponential`", model("exponential", 1.3, null=1), events(feeds.exponential)),
    Scenario("`llr`", {"type": "llr"}, events(feeds.increments)),
]

ASYMPTOTIC = [
    pair("`proportions`, 10%", model("proportions", 1.3), events(conversions(0.1))),
    pair("`proportions`, 0.5%", model("proportions", 2), events(conversions(0.005), first=400)),
    pair(
        "`proportions`, 0.5%, 1:4",
        model("proportions", 2),
        events(conversions(0.005), ONE_TO_FOUR, first=400),
    ),
    pair("`proportions`, 95%", model("proportions", 0.9), events(conversions(0.95))),
    pair(
        "`proportions`, difference, two-sided, 1:4",
        model("proportions", [-0.06, 0.06], **DIFFERENCE),
        events(conversions(0.1, **DIFFERENCE), ONE_TO_FOUR),
    ),
    pair(
        "`proportions`, difference, non-inferiority",
        model("proportions", 0, null=-0.05, **DIFFERENCE),
        events(conversions(0.9, **DIFFERENCE)),
    ),
    pair("`proportions`, daily summaries", model("proportions", 1.3), daily(conversions(0.1), 600)),
    Scenario(
        "`proportions`, shared control",
        model("proportions", 1.4),
        events(conversions(0.1), first=96),
        shared_control=True,
    ),
    Scenario(
        "`proportions`, shared control, gap",
        model("proportions", 1.4),
        events(conversions(0.1), first=96),
        signals=(1,),
        shared_control=True,
        options={"procedure": gap(1)},
    ),
    pair("`means`, ratio, lognormal", model("means", 1.3), events(revenue(1.2), first=120)),
    pair(
        "`means`, ratio, lognormal, 1:4",
        model("means", 1.3),
        events(revenue(1.2), ONE_TO_FOUR, first=120),
    ),
    pair(
        "`means`, ratio, lognormal, 4:1",
        model("means", 1.3),
        events(revenue(1.2), FOUR_TO_ONE, first=120),
    ),
    pair("`means`, ratio, 99% zeros", model("means", 2), events(revenue(1.2, 0.01), first=400)),
    pair(
        "`means`, ratio, 99% zeros, 1:4",
        model("means", 2),
        events(revenue(1.2, 0.01), ONE_TO_FOUR, first=400),
    ),
    pair(
        "`means`, difference, normal",
        model("means", 0.8, **DIFFERENCE),
        events(feeds.normal, first=120),
    ),
    pair(
        "`means`, difference, lognormal, 1:4",
        model("means", 0.25, **DIFFERENCE),
        events(revenue(1.2, **DIFFERENCE), ONE_TO_FOUR, first=400),
    ),
    pair(
        "`means`, difference, 99% zeros",
        model("means", 0.7, **DIFFERENCE),
        events(revenue(0.6, 0.01, **DIFFERENCE), first=2000),
    ),
    Scenario("`estimate`, log hazard ratio", model("estimate", -0.4), feeds.survival),
]

SCENARIOS = {
    "The gap procedures": PROCEDURES,
    "Exact models": EXACT,
    "Asymptotic models": ASYMPTOTIC,
}

# These break an assumption. They show what is at stake, and that the measurement can fail.
MISUSES = [
    opposed("opposed streams declared `independent`", "independent"),
    weighted("gap for 2 signals when there are 3", (3,), gap(2)),
    Scenario("a ramp while the baseline drifts", model("proportions", 1.1), feeds.ramp, (1,), (0,)),
]
