"""A group-sequential trial of `estimate` hypotheses, with boundaries from a plain, fine grid."""

import math
from functools import cache

import numpy as np
from scipy.integrate import simpson
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri


def spent(level, spending, t):
    if spending == "pocock":
        return level * math.log(1 + (math.e - 1) * t)
    return 2 * ndtr(ndtri(level / 2) / math.sqrt(t))


@cache
def boundaries(level, spending, fractions, information, final):
    """Of z at each analysis. The score, z·√I, is a Brownian motion in I."""
    totals = [spent(level, spending, min(t, 1)) for t in fractions]
    totals[-1] = level if final else totals[-1]
    found, points, density, before = [], None, None, 0
    for budget, now in zip(np.diff(totals, prepend=0), information, strict=True):
        step, root = math.sqrt(now - before), math.sqrt(now)

        def excess(z, points=points, density=density, step=step, root=root, budget=budget):
            if points is None:
                return ndtr(-z) - budget
            return simpson(density * ndtr((points - z * root) / step), x=points) - budget

        found.append(brentq(excess, -2, 12) if budget >= 1e-12 else math.inf)
        grid = np.linspace(-7, min(found[-1], 9), 601) * root
        moves = grid[:, None] - (0 if points is None else points)
        kernel = np.exp(-((moves / step) ** 2) / 2) / (step * math.sqrt(2 * math.pi))
        density = kernel[:, 0] if points is None else simpson(kernel * density, x=points)
        points, before = grid, now
    return found


class Trial:
    def __init__(self, design):
        procedure, self.hypotheses = design["procedure"], {h["id"]: h for h in design["hypotheses"]}
        self.spending = procedure.get("spending", "obrien_fleming")
        weights = {j: h.get("weight", 1) for j, h in self.hypotheses.items()}
        total, alpha = sum(weights.values()), procedure.get("alpha", 0.025)
        self.levels = {j: alpha * weight / total for j, weight in weights.items()}
        holm = not any("passes_to" in h for h in design["hypotheses"])
        self.shares = {
            (j, k): weights[k] / (total - weights[j]) if holm else h.get("passes_to", {}).get(k, 0)
            for j, h in self.hypotheses.items()
            for k in weights
            if k != j
        }
        self.analyses = {j: [] for j in weights}
        self.final, self.rejected, self.reason = set(), set(), None

    def post(self, body):
        if self.reason:
            return
        for row in body["summaries"]:
            j, n, information = row["stream"], row["count"], row["standard_error"] ** -2
            last = self.analyses[j][-1] if self.analyses[j] else (0, 0)
            if j in self.final | self.rejected:
                continue
            if n > last[0] and information > last[1]:
                sign = np.sign(np.max(self.hypotheses[j]["model"]["alternative"]))
                z = sign * row["estimate"] / row["standard_error"]
                self.analyses[j].append((n, information, z))
                if n >= self.hypotheses[j]["planned"]:
                    self.final.add(j)
            if body.get("final"):
                self.final.add(j)
        while crossing := [j for j in self.open() if self.crosses(j)]:
            self.reject(crossing[0])
        if set(self.open()) <= self.final:
            self.reason = "final_analysis" if self.open() else "all_decided"

    def open(self):
        return [j for j in self.hypotheses if j not in self.rejected]

    def sides(self, j):
        return np.size(self.hypotheses[j]["model"]["alternative"])

    def boundary(self, j):
        if not (self.analyses[j] and self.levels[j]):
            return math.inf
        counts, information, _ = zip(*self.analyses[j], strict=True)
        fractions = tuple(n / self.hypotheses[j]["planned"] for n in counts)
        level = self.levels[j] / self.sides(j)
        return boundaries(level, self.spending, fractions, information, j in self.final)[-1]

    def crosses(self, j):
        z = self.analyses[j][-1][2] if self.analyses[j] else 0
        return (abs(z) if self.sides(j) == 2 else z) >= self.boundary(j)

    def reject(self, j):
        self.rejected.add(j)
        g = dict(self.shares)
        for k in self.open():
            self.levels[k] += self.levels[j] * g[j, k]
            for m in set(self.open()) - {k}:
                divisor = 1 - g[k, j] * g[j, k]
                self.shares[k, m] = (g[k, m] + g[k, j] * g[j, m]) / divisor if divisor else 0
