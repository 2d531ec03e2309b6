"""Numbers as the pages spell and place them."""

import pytest

from seqgap.design import parse_design
from seqgap.web.display import words
from seqgap.web.display.axes import Axis, spread
from seqgap.web.display.measures import Measure


@pytest.mark.parametrize(
    ("model", "value", "text", "sought"),
    [
        ({"type": "proportions", "alternative": 0.75}, 0.6436, "−35.6%", "−25%"),
        ({"type": "means", "alternative": [0.98, 1.02]}, 1.00403, "+0.4%", "−2% or +2%"),
        (
            {"type": "proportions", "scale": "difference", "null": -0.02, "alternative": 0},
            0.0123,
            "+1.23 pts",
            "0 pts rather than −2 pts",
        ),
        (
            {"type": "bernoulli", "null": 0.1, "alternative": 0.17},
            0.5,
            "50.00%",
            "17% rather than 10%",
        ),
        (
            {"type": "normal", "null": 1e9, "alternative": 1e9 + 2},
            1e9 + 0.25,
            "1,000,000,000.25",
            "1,000,000,002 rather than 1,000,000,000",
        ),
    ],
)
def test_an_effect_is_shown_in_its_readers_units(model, value, text, sought):
    measure = Measure.of(parse_design({"model": model}).model)
    assert (measure.text(value), measure.sought) == (text, sought)


def test_a_level_is_never_rounded_up_to_certainty():
    assert [words.percent(each) for each in (0.05, 0.9999, 1e-9)] == ["5%", "99.99%", "1e−07%"]


def test_ticks_are_round_and_in_place():
    assert Axis(0, 25_000).ticks(3, words.compact) == [(0, "0"), (40, "10k"), (80, "20k")]
    assert Axis(6, -4).ticks(2, words.compact) == [(60, "0"), (10, "5")]


def test_crowded_labels_are_moved_apart_and_stay_on_the_chart():
    assert spread([0, 1, 30, 49, 51, 100, 100], 10) == [0, 10, 30, 45, 55, 90, 100]
