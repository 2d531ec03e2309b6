"""What is known of a stream, and the reduction of strata, covariates and denominators."""

import math
from collections import defaultdict
from fractions import Fraction
from typing import NamedTuple


def is_adjusted(model):
    return any(model.get(option) for option in ("stratified", "covariate", "denominator"))


class Cell:
    """The sums of y, x, y², x² and x·y over one arm's units in one stratum."""

    def __init__(self):
        self.n = 0
        self.y = self.x = self.yy = self.xx = self.xy = Fraction(0)

    def add(self, y, x):
        self.n, self.y, self.x = self.n + 1, self.y + y, self.x + x
        self.yy, self.xx, self.xy = self.yy + y * y, self.xx + x * x, self.xy + x * y

    @classmethod
    def of(cls, summary):
        cell, other = cls(), summary.get("covariate") or summary.get("denominator") or {}
        cell.n = n = summary["count"]
        y, x = Fraction(summary.get("mean", 0)), Fraction(other.get("mean", 0))
        cell.y, cell.x = n * y, n * x
        cell.yy = (n - 1) * Fraction(summary.get("variance", 0)) + n * y * y
        cell.xx = (n - 1) * Fraction(other.get("variance", 0)) + n * x * x
        cell.xy = (n - 1) * Fraction(other.get("covariance", 0)) + n * x * y
        return cell


class Arm:
    """One stream's data: exact power sums of its events, its latest summary, or its subjects."""

    def __init__(self):
        self.n = 0
        self.sums = [Fraction(0)] * 3
        self.summary = None
        self.cells = defaultdict(Cell)
        self.subjects = []

    def add(self, event, model):
        value = Fraction(min(event["value"], model.get("cap", math.inf)))
        if is_adjusted(model):
            x = Fraction(event.get("covariate", event.get("denominator", 0)))
            self.cells[str(event.get("stratum"))].add(value, x)
        self.n += 1
        self.sums = [total + value ** (k + 1) for k, total in enumerate(self.sums)]

    def replace(self, summary):
        self.cells[str(summary.get("stratum"))] = Cell.of(summary)
        self.n, self.summary = sum(cell.n for cell in self.cells.values()), summary

    def cut(self, subjects):
        self.n, self.subjects = sum(each["event"] for each in subjects), subjects

    def total(self):
        return self.n * self.summary["mean"] if self.summary else float(self.sums[0])

    def mean(self):
        return Fraction(self.summary["mean"]) if self.summary else self.sums[0] / self.n

    def variance(self):
        if self.summary:
            return Fraction(self.summary["variance"])
        return (self.sums[1] - self.sums[0] ** 2 / self.n) / (self.n - 1)

    def skewness_squared(self):
        if self.summary:
            return self.summary.get("skewness", 0) ** 2
        mean = self.mean()
        m2 = self.sums[1] - self.n * mean**2
        m3 = self.sums[2] - 3 * mean * self.sums[1] + 2 * self.n * mean**3
        return self.n * m3**2 / m2**3 if m2 else 0


class Reduced(NamedTuple):
    """An arm over the strata that both arms have. `units` is N, and `n` the effective count."""

    units: int
    n: Fraction
    y: Fraction
    x: Fraction
    yy: Fraction
    xx: Fraction
    xy: Fraction

    def residual(self, g):
        return max(self.yy - 2 * g * self.xy + g * g * self.xx, 0)


def reduced(treatment, control):
    """Both arms, or None while they have no stratum in common."""
    shared = [s for s, t in treatment.cells.items() if t.n and control.cells.get(s, Cell()).n]
    if not shared:
        return None
    sizes = [(treatment.cells[s].n, control.cells[s].n) for s in shared]
    weights = [Fraction(t * c, t + c) for t, c in sizes]
    return [_reduced([arm.cells[s] for s in shared], weights) for arm in (treatment, control)]


def _reduced(cells, weights):
    pairs = [(w / cell.n, cell) for w, cell in zip(weights, cells, strict=True)]
    units, total = sum(cell.n for cell in cells), sum(weights)
    q = sum(u * u * cell.n for u, cell in pairs)
    y, x = sum(u * c.y for u, c in pairs) / total, sum(u * c.x for u, c in pairs) / total
    scale = Fraction(units, max(units - 1, 1)) / q
    yy = sum(u * u * (c.yy - 2 * y * c.y + c.n * y * y) for u, c in pairs)
    xx = sum(u * u * (c.xx - 2 * x * c.x + c.n * x * x) for u, c in pairs)
    xy = sum(u * u * (c.xy - x * c.y - y * c.x + c.n * x * y) for u, c in pairs)
    return Reduced(units, total**2 / q, y, x, scale * yy, scale * xx, scale * xy)
