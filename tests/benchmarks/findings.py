"""What stepwise finds, and from how much data, beside gbstats with Holm's correction.

    python -m tests.benchmarks.findings [--runs N]

Both see the same daily summaries, test two-sided at a familywise α of 0.05, and keep a finding
once it is made. gbstats is GrowthBook's engine. Its sequential test has a tuning parameter, the
sample size at which it is tightest. "Best" is the best value of each figure over all the tunings
tried, chosen afterwards, which no user could do.
"""

import argparse
import json
import runpy
import subprocess
from collections import Counter
from pathlib import Path
from statistics import NormalDist

import numpy as np

from seqgap.design import parse_design
from seqgap.engine.data import summaries
from seqgap.engine.engine import Engine
from seqgap.engine.verdicts import REJECTED
from tests.benchmarks.engine import PEERS

ALPHA, LIFT = 0.05, 0.02
# gbstats' default comes first.
TUNINGS = [5000, *(round(5000 * 3.0**power) for power in range(-1, 9) if power)]
MULTIPLES = (0, 0.5, 1, 2, 4, 8)
DAYS, METRICS, REAL, RATE = 21, 4, 2, 0.1
ROOT = Path(__file__).parents[2]
ASOS = ROOT.parent / "shared" / "data" / "asos_experiments.csv"
FIRST_ASOS_DAY = 7


def stepwise(design, looks):
    """The look at which each hypothesis is rejected, or infinity, and the look of the stop."""
    engine, found = Engine(design), np.full(len(design.hypotheses), np.inf)
    for look, rows in enumerate(looks):
        engine.summarize(summaries.from_rows(engine.family, rows, restate=False))
        found = np.minimum(found, np.where(engine.verdicts.verdict == REJECTED, look, np.inf))
        if engine.reason is not None:
            break
    return found, look


def gbstats(comparisons):
    """A row of p-values, one for each tuning, for each pair of (count, mean, variance)."""
    given = json.dumps({"comparisons": comparisons, "tunings": TUNINGS})
    command = [PEERS[0], "-P", PEERS[1], "p_values"]
    return np.array(json.loads(subprocess.check_output(command, input=given, text=True)))


def holm(p):
    """As `stepwise`, from p-values shaped (..., looks, hypotheses). It stops if all are found."""
    p = np.minimum.accumulate(p, axis=-2)
    order = p.argsort(axis=-1)
    passed = np.take_along_axis(p, order, -1) <= ALPHA / np.arange(p.shape[-1], 0, -1)
    rejected = np.take_along_axis(np.logical_and.accumulate(passed, -1), order.argsort(-1), -1)
    found = np.where(rejected.any(axis=-2), rejected.argmax(axis=-2), np.inf)
    return found, np.minimum(found.max(axis=-1), p.shape[-2] - 1)


def print_rows(label, ours, theirs, more_is_better, forms):
    """`theirs` has a row of figures for each tuning."""
    best = np.where(more_is_better, np.max(theirs, axis=0), np.min(theirs, axis=0))
    tests = {"stepwise": ours, "gbstats, default": theirs[0], "gbstats, best": best}
    for name, figures in tests.items():
        cells = [
            "–" if np.isnan(x) else form.format(x) for form, x in zip(forms, figures, strict=True)
        ]
        print(f"| {label} | {name} | {' | '.join(cells)} |".replace("|  |", "| |"), flush=True)
        label = ""


def simulated(runs):
    """The deadline is the size at which Bonferroni's fixed-size test has 80% power for each."""
    z = NormalDist().inv_cdf(1 - ALPHA / METRICS / 2) + NormalDist().inv_cdf(0.8)
    daily = round(2 * z * z * (1 - RATE) / RATE / LIFT**2 / DAYS)
    names = [[f"{arm}/{metric}" for arm in ("new", "old")] for metric in range(METRICS)]
    document = {
        "procedure": {"type": "stepwise", "alpha": ALPHA},
        "max_looks": DAYS,
        "model": {"type": "proportions", "alternative": [1 - LIFT, 1 + LIFT]},
        "hypotheses": [{"id": new, "control": old} for new, old in names],
    }
    print(
        f"{METRICS} conversion rates of {RATE:.0%}, {REAL} of them with an effect; the stated lift"
    )
    print(f"is {LIFT:.0%}; {DAYS} days of {daily:,} users in each arm; {runs:,} runs.\n")
    print("| effect | test | found | any false finding | data to a finding | data to the stop |")
    print("|---" * 6 + "|")
    design, counts = parse_design(document), daily * np.arange(1, DAYS + 1)
    for index, multiple in enumerate(MULTIPLES):
        real = np.arange(METRICS) < REAL * bool(multiple)
        rates = np.stack([RATE * (1 + multiple * LIFT * real), np.full(METRICS, RATE)], axis=1)
        ones = np.random.default_rng(index).binomial(daily, rates, (runs, DAYS, METRICS, 2))
        n = np.broadcast_to(counts[:, None, None], ones.shape)
        means = ones.cumsum(axis=1) / n

        def looks(run):
            for count, day in zip(counts.tolist(), run, strict=True):
                pairs = zip(np.ravel(names).tolist(), day.ravel().tolist(), strict=True)
                yield [{"stream": name, "count": count, "mean": mean} for name, mean in pairs]

        def figures(found, stop, real=real):
            share = np.minimum(found[:, real] + 1, DAYS) / DAYS
            hits = (
                (np.isfinite(found[:, real]).mean(), share.mean()) if real.any() else [np.nan] * 2
            )
            false = np.isfinite(found[:, ~real]).any(axis=1).mean()
            return hits[0], false, hits[1], (stop.mean() + 1) / DAYS

        ours = map(np.array, zip(*(stepwise(design, looks(run)) for run in means), strict=True))
        arms = np.stack([n, means, means * (1 - means) * n / (n - 1)], axis=-1)
        p = gbstats(arms.reshape(-1, 2, 3).tolist()).T.reshape(-1, runs, DAYS, METRICS)
        theirs = [figures(*holm(each)) for each in p]
        forms = "{:.0%}", "{:.1%}", "{:.0%}", "{:.0%}"
        print_rows(f"{multiple:g}×", figures(*ours), theirs, [True, False, False, False], forms)


def asos(path):
    """The truth is unknown, so a finding counts as false if the final data contradict it."""
    replay = runpy.run_path(str(ROOT / "docs" / "examples" / "asos_replay.py"))
    totals, all_days, hypotheses = np.zeros((1 + len(TUNINGS), 4)), 0.0, 0
    for name, rows in replay["read"](path).items():
        days = replay["usable"](rows, Counter())
        final = {row.hypothesis: row for each in days.values() for row in each}
        days = {day: each for day, each in days.items() if day >= min(FIRST_ASOS_DAY, max(days))}
        design = {"hypotheses": replay["design"](name, final.values(), LIFT)["hypotheses"]}
        design |= {"procedure": {"type": "stepwise", "alpha": ALPHA}, "max_looks": len(days)}
        design = parse_design(design)
        looks = [
            list({arm.stream: arm.summary() for row in each for arm in row[2:]}.values())
            for each in days.values()
        ]
        cells = {
            (look, list(final).index(row.hypothesis)): row
            for look, each in enumerate(days.values())
            for row in each
        }
        p = np.ones((len(TUNINGS), len(days), len(final)))
        pairs = [(row.treatment[1:], row.control[1:]) for row in cells.values()]
        p[:, *np.transpose(list(cells))] = gbstats(pairs).T
        dates = list(days)
        for total, (found, stop) in zip(
            totals, [stepwise(design, looks), *map(holm, p)], strict=True
        ):
            for j, last in enumerate(final.values()):
                if np.isfinite(found[j]):
                    then = cells[max(at for at in cells if at[1] == j and at[0] <= found[j])]
                    false = replay["Verdict"](True, then, last).is_contradicted(LIFT)
                    total[:3] += (
                        1,
                        false,
                        not false and abs(last.difference) >= LIFT * last.control.mean,
                    )
            total[3] += dates[int(stop)]
        all_days, hypotheses = all_days + dates[-1], hypotheses + len(final)
    totals[:, 3] /= all_days
    print(
        f"ASOS: {hypotheses} hypotheses, a stated lift of {LIFT:.0%}, from day {FIRST_ASOS_DAY}.\n"
    )
    print("| data | test | findings | contradicted | of the stated size | days to the stop |")
    print("|---" * 6 + "|")
    forms = "{:.0f}", "{:.0f}", "{:.0f}", "{:.0%}"
    print_rows("ASOS", totals[0], totals[1:], [True, False, True, False], forms)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--asos", type=Path, default=ASOS, help="the ASOS data set, as CSV")
    options = parser.parse_args()
    simulated(options.runs)
    print()
    if options.asos.exists():
        asos(options.asos)
    else:
        print(f"The ASOS rows are skipped, as {options.asos} is absent.")


if __name__ == "__main__":
    main()
