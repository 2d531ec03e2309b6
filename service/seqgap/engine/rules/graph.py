"""How α passes between ranked hypotheses (Bretz, Maurer, Brannath and Posch, 2009)."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from seqgap.engine.arrays import Bools, Floats
from seqgap.errors import invalid, pointer

if TYPE_CHECKING:
    from seqgap.design import Hypothesis

# A loop that keeps all but this much of the α keeps it all, as the rest is rounding.
_ROUNDING = 1e-12


class Graph(NamedTuple):
    """Each hypothesis's level, and in `shares[j, k]` the part of j's level that k gets."""

    levels: Floats
    shares: Floats

    @classmethod
    def of(cls, hypotheses: Sequence["Hypothesis"], alpha: float) -> "Graph":
        """With no `passes_to`, each passes to the others by their weights, as in Holm's test."""
        weights = np.array([each.weight for each in hypotheses])
        shares = np.zeros((len(weights), len(weights)))
        if all(each.passes_to is None for each in hypotheses):
            if not weights.all():
                raise invalid(
                    pointer("hypotheses", int(weights.argmin()), "weight"),
                    "is 0, but no hypothesis passes alpha to it; give it a weight, or name it in "
                    "another's passes_to",
                )
            others = weights * (1 - np.eye(len(weights)))
            np.divide(others, others.sum(axis=1, keepdims=True), out=shares, where=others > 0)
        elif not weights.any():
            raise invalid("/hypotheses/0/weight", "every weight is 0; give at least one a weight")
        places = {each.id: place for place, each in enumerate(hypotheses)}
        for place, each in enumerate(hypotheses):
            for name, share in (each.passes_to or {}).items():
                if name not in places:
                    at = pointer("hypotheses", place, "passes_to", name)
                    raise invalid(at, f"there is no hypothesis {name!r}; use a registered id")
                shares[place, places[name]] = share
        return cls(alpha * (weights / weights.sum()), shares)

    def reachable(self) -> Bools:
        """The hypotheses that have a level, or can be passed one."""
        reached: Bools = self.levels > 0
        while (further := reached | (self.shares[reached] > 0).any(axis=0)).sum() > reached.sum():
            reached = further
        return reached

    def without(self, rejected: int) -> "Graph":
        """The graph once a hypothesis is rejected and has passed its level on."""
        onward, inward = self.shares[rejected], self.shares[:, rejected]
        levels = self.levels + self.levels[rejected] * onward
        kept = (1 - inward * onward)[:, None]
        shares = np.zeros_like(self.shares)
        np.divide(self.shares + np.outer(inward, onward), kept, out=shares, where=kept > _ROUNDING)
        np.fill_diagonal(shares, 0.0)
        levels[rejected] = shares[rejected] = shares[:, rejected] = 0.0
        # Dividing by a small remainder must not let rounding create α.
        return Graph(levels, shares / np.maximum(shares.sum(axis=1, keepdims=True), 1.0))
