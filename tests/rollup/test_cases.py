"""The worked experiments, through `replay` and through `sync` in each engine."""

import pytest

from tests.rollup.commands import design_file, json_lines, result_of
from tests.rollup.warehouses import arrow
from tests.support.experiment_cases import assert_agrees, cases

pytestmark = pytest.mark.slow
each_case = pytest.mark.parametrize("case", cases(), ids=lambda case: case["design"]["key"])


@each_case
def test_replay(case, tmp_path):
    design = design_file(tmp_path, case["design"])
    events = json_lines(tmp_path / "events.jsonl", case["events"])
    assert_agrees(result_of("replay", design, events, "--to", case["to"]), case)


@each_case
def test_sync(case, warehouse, tmp_path):
    design, table = design_file(tmp_path, case["design"]), warehouse.load(arrow(case["events"]))
    flags = "--warehouse", warehouse.url, "--table", table, "--to", case["to"]
    assert_agrees(result_of("sync", design, *flags), case)
