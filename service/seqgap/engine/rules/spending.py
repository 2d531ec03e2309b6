"""Alpha-spending boundaries for planned analyses (Lan and DeMets, 1983), and their power.

The statistics Z_k are standard normal with the correlations √(I_j/I_k). The recursion of Armitage,
McPherson and Rowe (1969) is run on g_k(z), the chance that no boundary was crossed before analysis
k given Z_k = z. That function is smooth except where an earlier boundary has left a step, so it is
held as polynomials on panels that are narrow only there. The cost is therefore about the same
however close two analyses are.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from seqgap.engine.arrays import Floats

# An analysis that spends less than this has no boundary.
SMALLEST_SPEND = 1e-12

_ORDER = 10
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(_ORDER)
_TO_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True)).T
# Outside these panels a normal law has 1e-15 below and 1e-23 above.
_WIDEST_PANELS = np.arange(-8.0, 11.0, 2.0)
# Panels near a step are 1.25 to 2.5 of its widths wide, and reach this many to each side.
_PANEL_WIDTHS, _REACH = 2.5, np.arange(-6.0, 8.0)
_ROOT_2_PI = math.sqrt(2 * math.pi)


def spent(level: float, spending: str, fraction: float) -> float:
    """How much of a one-sided `level` has been spent by this fraction of the plan."""
    if level <= 0 or fraction <= 0:
        return 0.0
    if fraction >= 1:
        return level
    if spending == "pocock":
        return level * math.log1p((math.e - 1) * fraction)
    return math.erfc(-NormalDist().inv_cdf(max(level / 2, 5e-324)) / math.sqrt(2 * fraction))


def boundaries(
    level: float,
    spending: str,
    fractions: Sequence[float],
    information: Sequence[float],
    final: bool,
) -> Floats:
    """The one-sided z boundary of each analysis; infinite where it spends next to nothing.

    `fractions` are shares of the planned size, and `information` must rise. With `final`, the last
    analysis spends all that is left.

    >>> boundaries(0.025, "obrien_fleming", [1 / 3, 2 / 3, 1], [1, 2, 3], True).round(4)
    array([3.7103, 2.5114, 1.993 ])
    """
    totals = [spent(level, spending, fraction) for fraction in fractions]
    if final and totals:
        totals[-1] = level
    spends = np.diff(totals, prepend=0.0)
    result, used = np.full(len(totals), np.inf), np.flatnonzero(spends >= SMALLEST_SPEND)
    if len(used):
        analyses = tuple((float(information[k]), float(spends[k])) for k in used.tolist())
        result[used] = _solved(analyses).bounds
    return result


def crossing_chances(
    bounds: Sequence[float] | Floats, information: Sequence[float] | Floats, drift: float
) -> Floats:
    """The chance of first crossing at each analysis, if Z_k has the mean drift·√I_k."""
    chances, past = np.zeros(len(bounds)), None
    for k, (bound, now) in enumerate(zip(bounds, information, strict=True)):
        centred = bound - drift * math.sqrt(now)
        if centred < _WIDEST_PANELS[-1]:
            centred = max(centred, _WIDEST_PANELS[0])
            uncrossed = _next(past, now)
            chances[k] = uncrossed.masses(_within(uncrossed.edges, centred, np.inf)).sum()
            past = _extended(past, now, centred, uncrossed)
    return np.clip(chances, 0.0, 1.0)


def conditional_power(
    z: float,
    now: float,
    bounds: Sequence[float] | Floats,
    information: Sequence[float] | Floats,
    drift: float,
) -> float:
    """The chance of crossing one of the later `bounds`, from `z` at the information `now`.

    The drift is as for `crossing_chances`; the current trend is z/√now.
    """
    later = np.asarray(information, np.float64)
    to_go = (np.asarray(bounds) * np.sqrt(later) - z * math.sqrt(now)) / np.sqrt(later - now)
    return min(1.0, float(crossing_chances(to_go, later - now, drift).sum()))


class _Uncrossed(NamedTuple):
    """g(z), as a row of coefficients for each panel between `edges`."""

    edges: Floats
    powers: Floats

    def __call__(self, z: Floats) -> Floats:
        """At points shaped (rows, points), where no row straddles an edge."""
        panel = self.edges[1:-1].searchsorted((z[:, 0] + z[:, -1]) / 2)
        low, high = self.edges[panel, None], self.edges[panel + 1, None]
        local = ((2 * z - low - high) / (high - low)).ravel()
        terms = np.vander(local, _ORDER, increasing=True).reshape(*z.shape, _ORDER)
        values: Floats = (terms @ self.powers[panel, :, None])[..., 0]
        return values

    def masses(self, edges: Floats) -> Floats:
        """The chance of reaching this analysis with Z between each edge and the next."""
        z, weights = _quadrature(edges[:-1], edges[1:])
        masses: Floats = (weights * self(z) * np.exp(-z * z / 2)).sum(axis=1) / _ROOT_2_PI
        return masses

    def upper_quantile(self, chance: float) -> float:
        """The z that has this chance above it. Each round narrows the search 32-fold."""
        edges, above = self.edges, 0.0
        for _ in range(4):
            tails = above + np.append(self.masses(edges)[::-1].cumsum()[::-1], 0.0)
            k = min(max(int(np.count_nonzero(tails > chance)) - 1, 0), len(edges) - 2)
            low, high, above = edges[k], edges[k + 1], tails[k + 1]
            edges = low + (high - low) * _FINER
        inside = tails[k] - above
        return float(high - (high - low) * (min((chance - above) / inside, 1) if inside > 0 else 0))


_FINER = np.linspace(0.0, 1.0, 33)


class _Past(NamedTuple):
    """The analyses so far that have a boundary, and g at the last of them."""

    information: Floats
    bounds: Floats
    uncrossed: _Uncrossed


@lru_cache(maxsize=4096)
def _solved(analyses: tuple[tuple[float, float], ...]) -> _Past:
    """From pairs of information and spend. The cache leaves a new analysis one step to compute."""
    past = _solved(analyses[:-1]) if len(analyses) > 1 else None
    now, spend = analyses[-1]
    uncrossed = _next(past, now)
    return _extended(past, now, uncrossed.upper_quantile(spend), uncrossed)


def _extended(past: _Past | None, now: float, bound: float, uncrossed: _Uncrossed) -> _Past:
    information, bounds = past[:2] if past else ((), ())
    return _Past(np.append(information, now), np.append(bounds, bound), uncrossed)


def _next(past: _Past | None, now: float) -> _Uncrossed:
    """g at the information `now`. Given Z = z there, an earlier Z is normal around rho·z."""
    if past is None:
        return _Uncrossed(_WIDEST_PANELS, np.tile(np.eye(1, _ORDER), (len(_WIDEST_PANELS) - 1, 1)))
    rho = np.sqrt(past.information / now)
    sd = np.sqrt(np.maximum((now - past.information) / now, 1e-18))
    sharp = sd < rho
    edges = _refined(_WIDEST_PANELS, past.bounds[sharp] / rho[sharp], sd[sharp] / rho[sharp])
    centres = rho[-1] * _quadrature(edges[:-1], edges[1:])[0]
    before = _within(past.uncrossed.edges, -np.inf, past.bounds[-1])
    before = _refined(before, centres.ravel(), sd[-1:])
    z, weights = _quadrature(before[:-1], before[1:])
    weights = (weights * past.uncrossed(z)).ravel() / (sd[-1] * _ROOT_2_PI)
    # Each new point draws only on the old ones within nine standard deviations.
    first, last = (z.ravel().searchsorted(centres + side * sd[-1]) for side in (-9, 9))
    width = int((last - first).max())
    near = np.minimum(first, z.size - width)[..., None] + np.arange(width)
    distance = np.minimum(np.abs(z.take(near) - centres[..., None]) / sd[-1], 30.0)
    values = (np.exp(-0.5 * distance * distance) * weights.take(near)).sum(axis=-1)
    return _Uncrossed(edges, values @ _TO_POWERS)


def _refined(edges: Floats, steps: Floats, widths: Floats) -> Floats:
    """`edges`, with more around each step. Pitches are powers of 2, so that most coincide."""
    pitch = np.exp2(np.floor(np.log2(_PANEL_WIDTHS * widths)))
    more = (np.floor(steps / pitch)[:, None] + _REACH) * pitch[:, None]
    return np.union1d(edges, more[(more > edges[0]) & (more < edges[-1])])


def _within(edges: Floats, low: float, high: float) -> Floats:
    return np.unique(np.clip(edges, low, high))


def _quadrature(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Gauss–Legendre points and weights, with a row for each panel."""
    half = ((high - low) / 2)[:, None]
    return low[:, None] + half * (1 + _NODES), half * _WEIGHTS
