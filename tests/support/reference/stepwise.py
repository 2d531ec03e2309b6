"""The stepwise procedure's evidence and final look, with every rung worked out."""

import math
from typing import NamedTuple

from scipy.optimize import brentq
from scipy.special import expit, log_ndtr, logit

from tests.support.reference.models import binary_counts, is_ratio, parameters

INF = math.inf


class Link(NamedTuple):
    to: object
    back: object
    low: float
    high: float


def link_of(model):
    if model["type"] == "bernoulli":
        return Link(logit, expit, 0, 1)
    if model["type"] in ("poisson", "exponential") or is_ratio(model):
        return Link(math.log, math.exp, 0, INF)
    return Link(float, float, *((-1, 1) if model["type"] == "proportions" else (-INF, INF)))


def ladder(f, link, start, towards):
    values = [f(start, towards) + math.log(0.9)]
    for k in range(1, 7):
        shift = 2**k * (link.to(towards) - link.to(start))
        if link.to is float or abs(shift) <= 20:
            rung = float(link.back(link.to(start) + shift))
            if link.low < rung < link.high:
                values.append(f(start, rung) + math.log(0.1 / 6))
    return max(values)


def final_boundary(t, v):
    """k(t), for the information v."""

    def excess(k):
        mirrored = log_ndtr(-(k - 2 * t + v / 2) / math.sqrt(v))
        return log_ndtr(-(k + v / 2) / math.sqrt(v)) + t - mirrored

    return brentq(excess, -v - 50, t - 1e-6 * min(1, math.sqrt(v)), xtol=1e-13)


class Side:
    """One alternative of a hypothesis: `r` speaks for it, and `s` against."""

    def __init__(self, model, f, arms, alternative):
        self.model, self.f, self.arms = model, f, arms
        self.null, sides = parameters(model)
        self.alternative, self.count, self.link = alternative, len(sides), link_of(model)
        self.llr = f(self.null, alternative)
        if model["type"] == "llr":
            self.r, self.s, self.direction = self.llr, -self.llr, "above"
        else:
            self.r = ladder(f, self.link, self.null, alternative) - math.log(self.count)
            self.s = ladder(f, self.link, alternative, self.null)
            self.direction = "above" if alternative > self.null else "below"

    def information(self):
        """V, or None if this side has no final look."""
        model, link, f = self.model, self.link, self.f
        if model["type"] == "llr":
            return None
        start, end = link.to(self.null), link.to(self.alternative)
        middle = float(link.back((start + end) / 2))
        v = 4 * (f(self.null, middle) - f(middle, self.alternative))
        if v <= 0 or (link.to is not float and v < 25 * (end - start) ** 2):
            return None
        if model["type"] == "proportions" and link.to is float:
            t, n_t, c, n_c = binary_counts(model, *self.arms)
            if min(round(count) for count in (t, n_t - t, c, n_c - c)) < 50:
                return None
        return v

    def rejects(self, bar, final):
        if self.r >= bar:
            return True
        v = final and self.information()
        return bool(v) and self.llr >= final_boundary(bar - math.log(0.9 / self.count), v)

    def accepts(self, bar, final):
        if self.s >= bar:
            return True
        v = final and self.information()
        return bool(v) and -self.llr >= final_boundary(bar - math.log(0.9), v)
