"""The warnings for event ids that repeat, or that are in both arms of a hypothesis."""

from tests.support import api
from tests.support.api import observe

ARMS = {
    "model": {"type": "proportions", "alternative": 1.01},
    "hypotheses": [
        {"id": "new", "control": "old"},
        {"id": "newer", "control": "old"},
        {"id": "clicks", "control": "old clicks"},
    ],
}


def warned(status):
    return {each["code"]: each["message"] for each in status["warnings"] if "ids" in each["code"]}


def units(stream, numbers):
    return [(stream, 0, f"unit-{each}") for each in numbers]


def test_a_large_share_of_repeats_warns_and_a_few_do_not(each_server):
    http = each_server.http
    path = api.create(http, ARMS)
    observe(http, path, *units("new", range(270)))
    assert not warned(before := observe(http, path, *units("new", range(29))))
    status = observe(http, path, *units("new", [29]))
    assert list(warned(status)) == ["repeated_ids"]
    assert (status["observations"], status["version"]) == (270, before["version"] + 1)
    assert warned(api.ok(http.get(path))) == warned(status)
    assert not warned(observe(http, path, *units("new", range(300, 400))))


def test_a_repeated_request_adds_no_repeats(http):
    path = api.create(http, ARMS)
    for _ in range(3):
        assert not warned(observe(http, path, *units("new", range(50)), key="k"))


def test_only_the_two_arms_of_one_hypothesis_must_not_share_ids(each_server):
    http = each_server.http
    path = api.create(http, ARMS)
    same_unit = [*units("new", [1]), *units("clicks", [1]), *units("newer", [1])]
    assert not warned(observe(http, path, *same_unit, *units("old", [2])))
    assert list(warned(observe(http, path, *units("old", [1])))) == ["ids_in_both_arms"]
    together = observe(http, api.create(http, ARMS), *units("old", [1]), *units("newer", [1]))
    assert list(warned(together)) == ["ids_in_both_arms"]
    assert "unit-1" not in warned(together)["ids_in_both_arms"]


def test_a_blinded_key_cannot_find_a_units_arm_by_the_warning(keyed_server):
    blind, everything, seen = keyed_server.by["blind"], keyed_server.by["all"], []
    for unit in (1, 2):
        path = api.create(everything, ARMS)
        observe(everything, path, *units("new", [unit]))
        seen.append(observe(blind, path, *units("old", [1])) | {"id": None, "created_at": None})
        assert bool(warned(api.ok(everything.get(path)))) == (unit == 1)
    assert seen[0] == seen[1]
