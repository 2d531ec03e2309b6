"""The scenarios of the stepwise procedure, the adjusted models and survival."""

from tests.validation import adjusted_feeds as adjusted
from tests.validation import feeds
from tests.validation.feeds import conversions, daily, events, revenue
from tests.validation.scenarios import DIFFERENCE, NORMAL, UNEVEN, Scenario, model, weighted

ANY_COUNT = (0, 3, 6)


def stepwise(**fields):
    return {"type": "stepwise", **fields}


def alone(name, spec, feed, **deadline):
    """One hypothesis with a final look, which has all of α and β to spend."""
    return Scenario(name, spec, feed, (1,), (0, 1), options={"procedure": stepwise(), **deadline})


def in_five_looks(name, spec, draw, users):
    return alone(name, spec, daily(draw, users), max_looks=5)


def opposed(name, procedure, **options):
    options["procedure"] = procedure
    return Scenario(name, NORMAL, feeds.opposed, (1,) * 4, (0, 2, 4), options=options)


def ramped(name, spec, draw, users, strata=1):
    spec = spec | {"stratified": True}
    return alone(name, spec, adjusted.by_stratum(spec, draw, users, strata), max_looks=6)


def steady(name, spec, draw, users):
    return alone(name, spec, adjusted.cumulative(spec, draw, users), max_looks=6)


STEPWISE = [
    weighted("stepwise, no deadline", ANY_COUNT, stepwise()),
    weighted("stepwise, adaptive rates", ANY_COUNT, stepwise(), feeds.following_the_leader),
    weighted("stepwise, deadline", ANY_COUNT, stepwise(final_look=False), max_observations=1000),
    weighted("stepwise, final look", ANY_COUNT, stepwise(), max_observations=1000),
    weighted("stepwise, `fdr`", ANY_COUNT, stepwise(error_rate="fdr")),
    opposed("stepwise, opposed streams, final look", stepwise(), max_observations=240),
    opposed("stepwise, opposed streams, `fdr`", stepwise(error_rate="fdr")),
    Scenario(
        "stepwise, nine signals and one null, final look",
        NORMAL,
        daily(feeds.normal, 25),
        (1,) * 10,
        (9,),
        options={"procedure": stepwise(), "max_looks": 5},
    ),
    Scenario(
        "stepwise, two-sided, final look",
        model("normal", [-0.4, 0.4]),
        events(feeds.normal, UNEVEN),
        options={"procedure": stepwise(), "max_observations": 400},
    ),
    Scenario(
        "stepwise, shared control, final look",
        model("proportions", 1.3),
        daily(conversions(0.1), 400),
        shared_control=True,
        options={"procedure": stepwise(), "max_looks": 5},
    ),
    Scenario(
        "stepwise, rare conversions, `fdr`",
        model("proportions", 2),
        events(conversions(0.005), first=2000),
        options={"procedure": stepwise(error_rate="fdr")},
    ),
    Scenario(
        "stepwise, 99% zeros, no deadline",
        model("means", 2),
        events(revenue(1.2, 0.01), first=2000),
        (1,),
        (0, 1),
        options={"procedure": stepwise()},
    ),
]

FINAL_LOOK = [
    alone("`normal`, a single look", NORMAL, daily(feeds.normal, 40), max_looks=1),
    alone(
        "`bernoulli`, 30 successes",
        model("bernoulli", 0.075, null=0.05),
        events(feeds.bernoulli, first=200),
        max_observations=600,
    ),
    alone(
        "`poisson`, 40 counts",
        model("poisson", 0.7, null=1),
        events(feeds.poisson),
        max_observations=40,
    ),
    alone(
        "`exponential`, 30 times",
        model("exponential", 1.5, null=1),
        events(feeds.exponential),
        max_observations=30,
    ),
    in_five_looks("10% convert, 200 conversions", model("proportions", 1.3), conversions(0.1), 400),
    in_five_looks("0.5% convert, 5 conversions", model("proportions", 2), conversions(0.005), 200),
    in_five_looks(
        "0.5% convert, 55 conversions", model("proportions", 1.5), conversions(0.005), 2200
    ),
    in_five_looks(
        "0.5% convert, 35 conversions, 1:4",
        model("proportions", 1.5),
        conversions(0.005),
        (1400, 5600),
    ),
    in_five_looks(
        "difference of rates, two-sided, 60 conversions",
        model("proportions", [-0.025, 0.025], **DIFFERENCE),
        conversions(0.05, **DIFFERENCE),
        240,
    ),
    in_five_looks("revenue, 5 buyers", model("means", 1.5), revenue(1.2, 0.01), 100),
    in_five_looks("revenue, 5 buyers, 1:4", model("means", 1.5), revenue(1.2, 0.01), (100, 400)),
    in_five_looks("revenue, 200 buyers", model("means", 1.5), revenue(1.2, 0.05), 800),
    in_five_looks("revenue, 150 buyers, 1:4", model("means", 1.5), revenue(1.2, 0.05), (600, 2400)),
    alone(
        "difference of means, lognormal, 1:4",
        model("means", 0.1, **DIFFERENCE),
        events(revenue(1.2, **DIFFERENCE), (1, 4), first=4000),
        max_observations=16_000,
    ),
]

CUPED = model("means", 1.2, covariate=True)
RATIO_METRIC = model("means", 1.15, denominator=True)
SURVIVAL = model("survival", 0.7)

ADJUSTED = [
    ramped("stratified rates, ramp", model("proportions", 1.2), adjusted.conversions(0.1), 1500),
    ramped(
        "stratified rates, ramp, 4 users in a stratum",
        model("proportions", 1.4),
        adjusted.conversions(0.4),
        120,
        strata=30,
    ),
    ramped("stratified revenue, ramp", model("means", 1.3), adjusted.spend(0.1), 2500),
    steady("covariate, revenue", CUPED, adjusted.spend_and_past_spend(0.3), (400, 400)),
    steady(
        "covariate, revenue, 2% buy, 1:4",
        CUPED | {"alternative": 1.5},
        adjusted.spend_and_past_spend(0.02),
        (800, 3200),
    ),
    ramped("covariate, stratified, ramp", CUPED, adjusted.spend_and_past_spend(0.3), 1200),
    steady(
        "covariate, difference, normal",
        model("means", 0.2, covariate=True, **DIFFERENCE),
        adjusted.score_and_baseline,
        (20, 20),
    ),
    steady("denominator, clicks per view", RATIO_METRIC, adjusted.clicks_and_views, (150, 150)),
    ramped("denominator, stratified, ramp", RATIO_METRIC, adjusted.clicks_and_views, 400),
    steady("cap, revenue", model("means", 1.3, cap=5), adjusted.spend(0.1, cap=5), (500, 500)),
    alone("`survival`, 220 events", SURVIVAL, adjusted.cuts(120), max_looks=4),
    alone("`survival`, 35 events", model("survival", 0.4), adjusted.cuts(20), max_looks=4),
    alone(
        "`survival`, 1:3, tied times, 8 sites",
        SURVIVAL | {"stratified": True},
        adjusted.cuts((70, 210), sites=8, visits=12),
        max_looks=4,
    ),
]

STEPWISE_SCENARIOS = {
    "The stepwise procedure": STEPWISE,
    "The final look": FINAL_LOOK,
    "Adjusted models and survival": ADJUSTED,
}
