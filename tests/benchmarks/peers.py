"""The peers' side of the benchmarks. It runs in their own environment, on JSON in and out."""

import json
import sys
import time


def statistics():
    """A function from an arm's count, mean and variance to what gbstats takes."""
    from gbstats.models.statistics import SampleMeanStatistic

    return lambda n, mean, var: SampleMeanStatistic(n, n * mean, (n - 1) * var + n * mean**2)


def p_values(given):
    """gbstats' sequential p-value at each tuning, for each treatment and control."""
    from gbstats.frequentist.tests import SequentialTwoSidedTTest

    statistic, rows = statistics(), []
    for treatment, control in given["comparisons"]:
        test = SequentialTwoSidedTTest(statistic(*control), statistic(*treatment))
        rows.append([])
        for tuning in given["tunings"]:
            test.sequential_tuning_parameter = tuning
            rows[-1].append(test.p_value)
    return rows


def look(rows):
    """The seconds for gbstats' sequential test of each treatment against its control."""
    from gbstats.frequentist.tests import SequentialTwoSidedTTest

    statistic = statistics()

    def arm(row):
        return statistic(row["count"], row["mean"], row["variance"])

    half, started = len(rows) // 2, time.perf_counter()
    for treatment, control in zip(rows[:half], rows[half:], strict=True):
        result = SequentialTwoSidedTTest(arm(control), arm(treatment)).compute_result()
        assert result.error_message is None
    return time.perf_counter() - started


def events(given):
    """sequential-analysis's SPRT for each stream, by its bare step: the quickest way it has."""
    from sequential_analysis.procedures import SPRT, Gaussian

    test = SPRT(Gaussian(sigma=1.0), given["null"], given["alternative"])
    states = dict.fromkeys(given["streams"], test.initial_state())
    started = time.perf_counter()
    for name, value in zip(given["streams"], given["values"], strict=True):
        states[name], _ = test.step(states[name], {"x": value})
    return time.perf_counter() - started


if __name__ == "__main__":
    name, given = sys.argv[1], json.load(sys.stdin)
    task = {"look": look, "events": events, "p_values": p_values}[name]
    if task is not p_values:
        task(given)  # A timed task first warms its caches.
    print(json.dumps(task(given)))
