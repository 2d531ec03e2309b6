"""Spending boundaries, against rpact's figures and against direct integration."""

import math
from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate, optimize, signal, stats

from seqgap.engine.rules.spending import boundaries, conditional_power, crossing_chances, spent

OBF, POCOCK = "obrien_fleming", "pocock"


# Computed with rpact 4.4.0, at a one-sided level of 0.025.
@pytest.mark.parametrize(
    ("spending", "counts", "planned", "expected"),
    [
        (OBF, [1, 2, 3], 3, [3.7103, 2.5114, 1.9930]),
        (OBF, [1, 2, 3, 4, 5], 5, [4.8769, 3.3570, 2.6803, 2.2898, 2.0310]),
        (POCOCK, [1, 2, 3, 4], 4, [2.3683, 2.3675, 2.3582, 2.3500]),
        (OBF, [150, 290, 410, 560], 520, [4.0126, 2.7850, 2.2990, 2.0440]),
        (OBF, [200, 330, 480], 520, [3.4304, 2.5901, 1.9814]),
    ],
)
def test_boundaries_match_rpact(spending, counts, planned, expected):
    found = boundaries(0.025, spending, [n / planned for n in counts], counts, True)
    assert found == pytest.approx(expected, abs=1e-4)


def second_crossing(first, second, information, drift=0.0):
    rho = math.sqrt(information[0] / information[1])
    sd = math.sqrt(1 - information[0] / information[1])
    first, second = np.array([first, second]) - drift * np.sqrt(information)

    def density(z):
        return math.exp(-z * z / 2) * math.erfc((second - rho * z) / sd / math.sqrt(2))

    # The integrand steps up between the first two, which quad could overlook.
    edges = np.clip([(second - 12 * sd) / rho, (second + 12 * sd) / rho, first], -9, first)
    area = sum(integrate.quad(density, *part, epsabs=0, epsrel=1e-9)[0] for part in pairwise(edges))
    return area / 2 / math.sqrt(2 * math.pi)


@pytest.mark.parametrize(
    ("fractions", "information", "final"),
    [
        ([0.5, 0.500001], [500_000, 500_001], False),
        ([0.5, 0.500001], [500_000, 500_001], True),
        ([0.5, 0.5 + 1e-9], [1.0, 2.0], False),
        ([0.5, 0.9], [1.0, 1 + 1e-12], False),
        ([0.001, 0.9], [1e-30, 1e30], False),
    ],
)
def test_two_analyses_at_any_distance(fractions, information, final):
    first, second = boundaries(0.025, POCOCK, fractions, information, final)
    used = [0.025 * math.log(1 + (math.e - 1) * t) for t in fractions]
    spend = (0.025 if final else used[1]) - used[0]
    assert first == pytest.approx(stats.norm.isf(used[0]), abs=1e-7)
    exact = optimize.brentq(lambda z: second_crossing(first, z, information) - spend, 1, 8)
    assert second == pytest.approx(exact, abs=1e-5)


def on_a_fine_grid(level, spending, counts, planned, cells=60_000):
    """The textbook recursion on the score scale, by the midpoint rule."""
    edges = np.linspace(-8, 8, cells + 1) * math.sqrt(counts[-1])
    pitch, result = edges[1] - edges[0], []
    spends = np.diff([spent(level, spending, n / planned) for n in counts], prepend=0)
    mass = np.diff(stats.norm.cdf(edges / math.sqrt(counts[0])))
    for k, count in enumerate(counts):
        if k:
            kernel = stats.norm.pdf(edges, scale=math.sqrt(count - counts[k - 1])) * pitch
            mass = np.maximum(signal.fftconvolve(mass, kernel, "same"), 0)
        bound = np.interp(spends[k], np.append(0, mass[::-1].cumsum()), edges[::-1])
        mass = mass * np.clip((bound - edges[:-1]) / pitch, 0, 1)
        result.append(bound / math.sqrt(count))
    return result


@pytest.mark.parametrize(
    ("level", "spending", "counts"),
    [
        (0.025, POCOCK, list(range(400, 10_001, 400))),
        (0.025, OBF, [2000, 2001, 2002, 5000, 5001, 5003, 5050, 9000, 9998, 9999, 10_000]),
        (0.4, OBF, list(range(9976, 10_001))),
    ],
)
def test_many_analyses_and_clusters_of_them(level, spending, counts):
    found = boundaries(level, spending, [n / 10_000 for n in counts], counts, True)
    assert found == pytest.approx(on_a_fine_grid(level, spending, counts, 10_000), abs=5e-5)


def test_an_analysis_that_spends_nothing_has_no_boundary():
    found = boundaries(0.025, OBF, [0.01, 1.0], [1, 100], True)
    assert found[0] == np.inf
    assert found[1] == pytest.approx(1.959964, abs=1e-6)
    assert boundaries(0.0, OBF, [0.5, 1.0], [1, 2], True).tolist() == [np.inf, np.inf]
    assert len(boundaries(0.025, OBF, [], [], True)) == 0


@pytest.mark.parametrize("drift", [-30, -1, 0, 1.5, 3, 30])
def test_crossing_chances_under_a_drift(drift):
    found = crossing_chances([2.8, np.inf, 2.0], [0.4, 0.7, 1.0], drift)
    first = stats.norm.sf(2.8 - drift * math.sqrt(0.4))
    assert found == pytest.approx([first, 0, second_crossing(2.8, 2.0, [0.4, 1], drift)], abs=1e-8)


def test_conditional_power_with_one_analysis_left():
    # Lan and Wittes's B-value: what is left of the score is normal, and independent of the past.
    expected = stats.norm.sf((1.97 * 10 - 1.2 * 6 - 0.25 * 64) / 8)
    assert conditional_power(1.2, 36, [1.97], [100], 0.25) == pytest.approx(expected, abs=1e-8)
    assert conditional_power(1.2, 36, [], [], 0.25) == 0
