"""Simulated data for the adjusted and survival models, posted as summaries and data cuts."""

from itertools import count

import numpy as np

from seqgap.engine.data import subjects, summaries

# The treatment's share of each day's traffic, and the baseline that drifts as it is ramped up.
RAMP = [(0.1, 1.0), (0.1, 1.0), (0.25, 1.1), (0.5, 1.3), (0.5, 1.2), (0.5, 1.4)]


def conversions(rate):
    return lambda rng, level, n: (1.0 * (rng.random(n) < rate * level), None)


def spend(buyers, cap=np.inf):
    """Lognormal spend. The effect is on the share who buy, so a cap leaves the ratio as it is."""

    def draw(rng, level, n):
        return (rng.random(n) < buyers * level) * np.minimum(rng.lognormal(0, 1.2, n), cap), None

    return draw


def spend_and_past_spend(buyers):
    """Each user has an appetite, which sets both the chance of buying and the amount."""

    def draw(rng, level, n):
        appetite = rng.lognormal(-0.32, 0.8, n)
        buys = rng.random((2, n)) < buyers * np.minimum(appetite, 3)
        past, now = buys * appetite * rng.lognormal(0, 0.5, (2, n))
        return level * now, past

    return draw


def score_and_baseline(rng, difference, n):
    """Normal, with a correlation of 0.8."""
    before = rng.normal(size=n)
    return difference + 0.8 * before + 0.6 * rng.normal(size=n), 50 + 10 * before


def clicks_and_views(rng, level, n):
    """Heavy viewers click at a lower rate, so a mean of the users' own rates would be wrong."""
    views = rng.poisson(rng.lognormal(1, 1, n))
    return 1.0 * rng.binomial(views, level * 0.3 / (1 + views / 10)), 1.0 * views


def _summary(model, values, others):
    row = {"count": len(values), "mean": values.mean()}
    if model["type"] == "proportions":
        return row
    spread = np.cov([values, values if others is None else others]) if len(values) > 1 else None
    (variance, covariance), (_, own) = np.zeros((2, 2)) if spread is None else spread
    row["variance"] = variance
    if others is not None:
        name = "covariate" if model.get("covariate") else "denominator"
        row[name] = {"mean": others.mean(), "variance": own, "covariance": covariance}
    return row


def by_stratum(model, draw, users, strata=1):
    """Each day of the ramp brings `strata` new strata, which share its users."""

    def feed(rng, engine, truth):
        for day, (share, drift) in enumerate(RAMP):
            rows = []
            for stratum in range(day * strata, (day + 1) * strata):
                treated = rng.binomial(size := users // strata, share)
                arms = zip(engine.family.streams, truth, (treated, size - treated), strict=True)
                rows += [
                    {
                        "stream": name,
                        "stratum": stratum,
                        **_summary(model, *draw(rng, x * drift, n)),
                    }
                    for name, x, n in arms
                    if n
                ]
            yield engine.summarize(summaries.from_rows(engine.family, rows, False))

    return feed


def cumulative(model, draw, users):
    """Daily summaries of all the units so far. `users` are a day's in the two arms."""

    def feed(rng, engine, truth):
        units = [draw(rng, x, n * len(RAMP)) for x, n in zip(truth, users, strict=True)]
        for day in count(1):
            rows = []
            for name, (values, others), n in zip(engine.family.streams, units, users, strict=True):
                seen = values[: n * day], None if others is None else others[: n * day]
                rows.append({"stream": name, **_summary(model, *seen)})
            yield engine.summarize(summaries.from_rows(engine.family, rows, False))

    return feed


def data_cut(entry, lifetime, date):
    """Who has entered by this date, with their follow-up and whether it ended in an event."""
    entered = entry < date
    follow_up = date - entry[entered]
    return entered, np.minimum(lifetime[entered], follow_up), lifetime[entered] <= follow_up


def post_cut(engine, streams, times, events, strata=None, final=False):
    columns = {"stream": streams.tolist(), "time": times.tolist(), "event": events.tolist()}
    if strata is not None:
        columns["stratum"] = strata.tolist()
    return engine.cut(subjects.from_columns(engine.family, columns, False, final=final))


def cuts(patients, sites=None, visits=None):
    """Four cuts of a trial with staggered entry and Weibull lifetimes.

    Sites differ up to eightfold in their hazards. With `visits`, times are rounded up to that many
    in a unit of time, which ties most of them.
    """

    def feed(rng, engine, truth):
        arm = np.arange(2).repeat(patients)
        site = rng.integers(sites or 1, size=len(arm))
        hazard = truth[arm] * 8.0 ** ((site + 0.5) / (sites or 1) - 0.5)
        entry, lifetime = 2 * rng.random(len(arm)), rng.exponential(1 / hazard) ** (1 / 1.5)
        if visits:
            entry, lifetime = (np.ceil(each * visits) / visits for each in (entry, lifetime))
        for date in (1.25, 1.75, 2.25, 3.0):
            entered, times, events = data_cut(entry, lifetime, date)
            names = np.array(engine.family.streams)[arm[entered]]
            yield post_cut(engine, names, times, events, site[entered] if sites else None)

    return feed
