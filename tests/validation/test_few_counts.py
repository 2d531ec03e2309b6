"""The final look's type 1 error on few counts, summed over all paths with no simulation."""

import numpy as np
from scipy import stats

from seqgap.design import parse_design
from seqgap.engine.engine import Engine
from seqgap.engine.family import Sample
from seqgap.engine.look import ORDINARY, Look
from seqgap.engine.statistics.totals import COUNT, EXCESS, SKEWNESS
from seqgap.engine.verdicts import REJECTED, UNDECIDED

TOTALS = np.arange(160)


def test_the_steps_of_a_count_add_at_most_a_tenth_to_alpha():
    model = {"type": "poisson", "null": 1, "alternative": 0.7}
    design = {"procedure": {"type": "stepwise"}, "model": model, "hypotheses": [{"id": "a"}]}
    engine, undecided = Engine(parse_design(design)), np.zeros((len(TOTALS), 1), np.int8)
    running, rejected, by_deadline = 1.0 * (TOTALS == 0), 0.0, []
    for count in range(1, 71):
        running = np.convolve(running, stats.poisson.pmf(TOTALS, 1))[: len(TOTALS)]
        table = np.zeros((SKEWNESS + 1, len(TOTALS), 1))
        table[COUNT], table[EXCESS] = count, TOTALS[:, None]
        sample = Sample(engine.family.everyone, table, table)
        last, ordinary = (
            engine.rule.decide(engine.rule.scores(sample), undecided, look, sample).verdicts[:, 0]
            for look in (Look(deadline=True), ORDINARY)
        )
        by_deadline.append(rejected + running[last == REJECTED].sum())
        rejected += running[ordinary == REJECTED].sum()
        running *= ordinary == UNDECIDED
    assert 0.04 < by_deadline[40 - 1] < 0.05
    assert max(by_deadline) < 1.1 * 0.05
