"""Real tools' exports, from the command that a hurried user types to the right figures."""

import io
import re
import shlex

import pytest

from seqgap.files.comparison import Comparison, Effect
from seqgap.files.options import TableOptions
from seqgap.files.preview import preview
from seqgap.files.questions import TableError
from seqgap.files.table import Table
from tests.files import exports
from tests.files.reading import analyze, sizes, warned

# The flags that the user adds, one message at a time. Each message must name the next.
ANSWERS = {
    "ga4_exploration": ["--count-column 'Total users'"],
    "ga4_events": ["--blank zero", "--id-column user_pseudo_id", "--per-unit sum"],
    "mixpanel_events": ["--id-column properties.distinct_id", "--per-unit sum", "--blank zero"],
    "mixpanel_funnel": ["--count-column '(1) Checkout'"],
    "left_join": ["--blank zero", "--id-column CustomerID", "--per-unit sum"],
    "group_by_outcome": ["--count-column n"],
    "pivot_by_arm": ["--count-column 'Count of user'"],
    "pivot_with_subtotals": [],
    "running_dashboard": ["--totals cumulative"],
    "redcap_visits": ["--id-column record_id", "--per-unit last"],
    "redcap_codes": ["--missing 9", "--success 1"],
}
# The kind that the preview sees, and the questions that its guesses leave, by the answer's place.
PREVIEWS = {
    "ga4_exploration": ("totals", []),
    "ga4_events": ("events", []),
    "mixpanel_events": ("events", []),
    "mixpanel_funnel": ("totals", []),
    "left_join": ("events", []),
    "group_by_outcome": ("totals", []),
    "order_by_revenue": ("users", []),
    "pivot_by_arm": ("totals", []),
    "pivot_with_subtotals": ("totals", []),
    "running_dashboard": ("totals", [1]),
    "redcap_visits": ("events", [4]),
    "redcap_codes": ("users", [0, 1]),
}


def by_arm(arms):
    return {name.partition("/")[0]: pytest.approx(figures) for name, figures in arms.items()}


@pytest.mark.slow
@pytest.mark.parametrize("name", ANSWERS)
def test_no_wrong_reading_is_silent_and_the_messages_lead_to_the_right_one(name):
    export = getattr(exports, name)()
    flags = list(export.typed)
    for answer in ANSWERS[name]:
        printed = analyze("-", *flags, input=export.text, code=None)
        assert answer in printed and "Guarantee" not in printed
        flags += shlex.split(answer)
    result = analyze("-", *flags, "--json", input=export.text)
    assert export.arms == by_arm(sizes(result))
    assert set(warned(result)) <= {"totals_left_out", "arm_left_out"}


def test_rows_in_order_of_revenue_get_no_guarantee():
    export = exports.order_by_revenue()
    printed = analyze("-", *export.typed, input=export.text)
    assert "is meaningless" in printed and "Guarantee" not in printed


@pytest.mark.slow
@pytest.mark.parametrize("make", exports.EXPORTS)
def test_the_previews_guesses_and_plain_questions_lead_to_the_right_reading(make):
    export, (kind, answers) = make(), PREVIEWS[make.__name__]
    content = export.text.encode()
    seen = preview(io.BytesIO(content), TableOptions(), None)
    assert (seen.kind, seen.control) == (kind, export.typed[3])
    assert sorted(seen.arms) == sorted(export.arms)
    assert 0 < len(seen.rows) <= 8 and len(seen.rows[0]) == len(seen.columns)
    options = seen.options
    test = Comparison(seen.control, dict.fromkeys(options.metric, Effect(0.1, True)))
    for answer in answers:
        with pytest.raises(TableError) as caught:
            Table(io.BytesIO(content), test, options)
        assert not re.search("--[a-z]", caught.value.plain)
        options = options.choosing(caught.value.choices[answer])
    with Table(io.BytesIO(content), test, options) as table:
        found = {each["stream"]: (each["count"], each["mean"]) for each in table.report.arms}
        assert export.arms == by_arm(found) and len(found) == 2
        assert not any("--" in each.plain for each in table.report.notices())
