"""Which changes in an experiment's result are news."""

from seqgap.webhooks.events import of_experiment


def result(*warnings, **recommendations):
    listed = [
        {"code": code, "message": message, "revealing": code == "metric_collapsed"}
        for code, message in warnings
    ]
    return {"key": "k", "warnings": listed, "recommendations": recommendations}


def news(before, after, blinded=False):
    return [
        each.data.get("changed") or each.data["warning"]["message"]
        for each in of_experiment(before, after, blinded)
    ]


def test_only_a_changed_recommendation_is_news_and_never_to_the_blinded():
    first, second = result(a="ship", b="continue"), result(a="roll_back", b="no_gain")
    assert news(None, result(a="continue")) == news(first, first) == []
    assert (news(None, first), news(first, second)) == ([["a"]], [["a", "b"]])
    assert news(first, second, blinded=True) == []


def test_a_warning_is_news_once_however_its_figures_move():
    one, more = (("late_events", f"Not used: {n} events") for n in (2, "1,200"))
    assert (news(result(), result(one)), news(result(one), result(more))) == ([one[1]], [])


def test_the_same_warning_about_another_variant_is_news():
    def mismatch(variant, units):
        return "sample_ratio_mismatch", f"'{variant}' has {units} units"

    after = result(mismatch("v1", 90), mismatch("v2", 40))
    assert news(result(mismatch("v1", 50)), after) == ["'v2' has 40 units"]


def test_a_warning_that_tells_of_outcomes_is_kept_from_the_blinded():
    after = result(("metric_collapsed", "collapsed"), ("late_events", "late"))
    assert (news(None, after), news(None, after, True)) == (["collapsed", "late"], ["late"])
