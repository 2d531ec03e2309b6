"""Simulated data. A feed posts one request after another to an engine, yielding after each.

`truth` holds each stream's parameter; a control's is that of no effect.
"""

import numpy as np

from seqgap.engine.data import batches, summaries


def normal(rng, mean):
    return rng.normal(mean)


def bernoulli(rng, chance):
    return (rng.random(len(chance)) < chance).astype(float)


def poisson(rng, rate):
    return rng.poisson(rate).astype(float)


def exponential(rng, rate):
    return rng.exponential(1 / rate)


def increments(rng, signal):
    """The log-likelihood ratios of N(0.4, 1) against N(0, 1)."""
    return 0.4 * (rng.normal(0.4 * signal) - 0.2)


def conversions(baseline, scale="ratio"):
    if scale == "ratio":
        return lambda rng, ratio: bernoulli(rng, baseline * ratio)
    return lambda rng, difference: bernoulli(rng, baseline + difference)


def revenue(sigma, buyers=1.0, scale="ratio"):
    """Lognormal spend by a share of the users. The control's mean is 1."""

    def draw(rng, effect):
        mean = effect if scale == "ratio" else 1 + effect
        values, buys = np.zeros(len(mean)), rng.random(len(mean)) < buyers
        values[buys] = mean[buys] / buyers * rng.lognormal(-(sigma**2) / 2, sigma, buys.sum())
        return values

    return draw


def _sizes(first):
    """Requests grow by half each time, so that early and late looks are both examined."""
    for request in range(24):
        yield int(first * 1.5**request)


def _post(engine, rows):
    named = [{"stream": s, **row} for s, row in zip(engine.family.streams, rows, strict=True)]
    engine.summarize(summaries.from_rows(engine.family, named, restate=False))


def events(draw, rates=(1,), first=24):
    """Each event goes to a stream at random, by `rates` repeated over the streams."""

    def feed(rng, engine, truth):
        slots = np.arange(len(truth)).repeat(np.resize(rates, len(truth)))
        for size in _sizes(first):
            streams = slots[rng.integers(len(slots), size=size)]
            yield engine.observe(batches.Batch(streams, draw(rng, truth[streams])))

    return feed


def opposed(rng, engine, truth):
    """Normal streams in pairs, whose noise is equal and opposite."""
    for size in _sizes(16):
        noise = rng.normal(size=(len(truth) // 2, size))
        values = truth[:, None] + np.concatenate([noise, -noise])
        streams = np.arange(len(truth)).repeat(size)
        yield engine.observe(batches.Batch(streams, values.ravel(), by_stream=True))


def following_the_leader(rng, engine, truth):
    """Normal streams, of which the one with the most evidence gets most of the next request."""
    for size in _sizes(12):
        slots = np.append(
            np.arange(len(truth)), [engine.evidence.weighted_llr.argmax()] * len(truth)
        )
        streams = slots[rng.integers(len(slots), size=size)]
        yield engine.observe(batches.Batch(streams, normal(rng, truth[streams])))


def daily(draw, users):
    """Cumulative counts, means and variances, with `users` a day repeated over the streams."""

    def feed(rng, engine, truth):
        arrivals, sums = np.resize(users, len(truth)), np.zeros((3, len(truth)))
        streams = np.arange(len(truth)).repeat(arrivals)
        for _ in range(400):
            values = draw(rng, truth[streams])
            sums += [np.bincount(streams, values**power) for power in range(3)]
            rows = [
                {"count": n, "mean": total / n, "variance": (squares - total**2 / n) / (n - 1)}
                for n, total, squares in sums.T
            ]
            yield _post(engine, rows)

    return feed


def survival(rng, engine, truth):
    """Log hazard ratios at interim analyses, from exponential lifetimes censored at time 1."""
    hazards = np.array([np.exp(truth), np.ones(len(truth))])[..., None]
    deaths, exposure = np.zeros((2, 2, len(truth)))
    for size in _sizes(20):
        lifetimes = rng.exponential(1 / hazards, (2, len(truth), size))
        deaths += (lifetimes < 1).sum(axis=-1)
        exposure += np.minimum(lifetimes, 1).sum(axis=-1)
        if deaths.all():
            treated, untreated = np.log(deaths / exposure)
            columns = deaths.sum(axis=0), treated - untreated, np.sqrt((1 / deaths).sum(axis=0))
            names = "count", "estimate", "standard_error"
            rows = [dict(zip(names, row, strict=True)) for row in np.transpose(columns)]
            yield _post(engine, rows)


def ramp(rng, engine, truth):
    """Treatment goes from 10% to 50% of the traffic as the baseline goes from 10% to 12%."""
    for size, share, baseline in [(10_000, 0.1, 0.1)] + [(2_000, 0.5, 0.12)] * 200:
        streams = (rng.random(size) >= share).astype(np.intp)
        yield engine.observe(batches.Batch(streams, bernoulli(rng, baseline * truth[streams])))
