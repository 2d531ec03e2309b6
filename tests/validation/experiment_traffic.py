"""A simulated shop's raw events, as an Arrow table with the columns that `seqgap replay` reads."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

HOUR, DAY = 3_600_000_000, 86_400_000_000
START, DAYS = 1_772_409_600_000_000, 14  # From 2 March 2026.


@dataclass(frozen=True)
class Shop:
    """`orders` and `latency` are the variant's true means over the control's."""

    users: int = 8_000
    orders: float = 1.0
    latency: float = 1.0
    # At noon on the third day the variant goes from 10% of users to 60%. Conversion drifts up,
    # and is nine times as high at 18:00 as at 06:00.
    ramp: bool = False
    # Users differ widely in how often and how much they buy, and did so in the week before.
    regulars: bool = False
    # The day from which 99% of the variant's orders fail.
    outage: float = np.inf
    pages: bool = False

    def events(self, rng):
        users = np.arange(self.users)
        days = DAYS * rng.random(self.users)
        exposed = START + (days * DAY).astype(np.int64)
        treated = rng.random(self.users) < (np.where(days < 2.5, 0.1, 0.6) if self.ramp else 0.5)
        parts = [_rows(users, exposed, variant=np.where(treated, "new", "control"))]

        def scatter(counts, start, length):
            who = users.repeat(counts)
            return who, exposed[who] + start + rng.integers(length, size=len(who))

        rate, basket = np.full(self.users, 0.2), np.ones(self.users)
        if self.ramp:
            rate *= (1 - 0.8 * np.sin(2 * np.pi * days)) * (0.5 + days / DAYS)
        if self.regulars:
            rate, basket = rng.gamma(0.5, 1.0, self.users), rng.lognormal(0, 0.5, self.users)
        periods = [(rate * np.where(treated, self.orders, 1), 0, DAY)]
        periods += [(7 * rate, -7 * DAY, 7 * DAY)] * self.regulars
        for mean, start, length in periods:
            # A casual user orders at most once, so that `orders` is the ratio of conversion too.
            counts = rng.poisson(mean) if self.regulars else rng.random(self.users) < mean
            who, times = scatter(counts.astype(np.int64), start, length)
            is_down = treated[who] & (times - START >= self.outage * DAY)
            kept = ~is_down | (rng.random(len(who)) < 0.01)
            paid = basket[who] * rng.lognormal(3, 0.5, len(who))
            parts.append(_rows(who[kept], times[kept], event="order", amount=paid[kept]))
        if self.pages:
            # A user's pages share a connection, and those who see many have quicker ones.
            counts = rng.geometric(0.4, self.users)
            speed = rng.lognormal(5.5, 0.4, self.users) / counts**0.3
            who, times = scatter(counts, 0, DAY)
            milliseconds = speed[who] * np.where(treated[who], self.latency, 1)
            milliseconds *= rng.lognormal(0, 0.4, len(who))
            parts.append(_rows(who, times, event="page", amount=milliseconds))
        return pa.concat_tables(parts)


def _rows(units, times, event=None, variant=None, amount=None):
    size = len(units)
    return pa.table(
        {
            "unit": units,
            "time": pa.array(times, pa.timestamp("us", "UTC")),
            "event": pa.repeat(pa.scalar(event, pa.string()), size),
            "variant": pa.nulls(size, pa.string()) if variant is None else pa.array(variant),
            "amount": pa.nulls(size, pa.float64()) if amount is None else amount,
        }
    )
