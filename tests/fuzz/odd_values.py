"""Putting odd values into valid documents, so that most still get past the schema."""

import json
import os

# For a longer run, set FUZZ_EXAMPLES=500 FUZZ_SEED=2 and pass --timeout 0.
EXAMPLES = int(os.environ.get("FUZZ_EXAMPLES", "8"))
SEED = int(os.environ.get("FUZZ_SEED", "1"))

NUMBERS = [0, 1, 2, -1, 0.5, 1 - 1e-16, 1 + 1e-15, 1e-9, 1e-50, 5e-324, 10**9, 10**13, 2**63]
NUMBERS += [1e30, 1e50, -1e50, 1e100]
TEXTS = ["", " ", "a", "c", "new", "a/b", "..", "'; --", '"<b>%s{0}\\', "𝛼" * 200, "\0", "\ud800"]
_DURATIONS = ["PT0S", "PT1S", "PT7M", "P1D", "P5000W", "P1M", "-P1D"]
_TIMES = ["1970-01-01T00:00:00Z", "9998-12-31T23:59:59-23:59", "0001-01-01T00:00:00+01:00"]
_TIMES += ["2026-03-02T00:00:00.000001Z", "2026-03-02T01:00:00Z", "2026-03-02"]
_OTHER_TYPES = [None, True, [], {}, "1", 1]


def odd(value, rng):
    """Usually of the same type as `value`."""
    if isinstance(value, bool):
        return not value
    if isinstance(value, list) and value:
        return rng.choice([[], value[:1], value[1:], value[::-1], value * 2])
    if rng.random() < 0.1 or not isinstance(value, int | float | str):
        return rng.choice(_OTHER_TYPES)
    if not isinstance(value, str):
        return rng.choice(NUMBERS)
    return rng.choice(_DURATIONS if value[:1] == "P" else _TIMES if value[-1:] == "Z" else TEXTS)


def _places(parent, field=()):
    """Each container and key within `parent`, and its path without the numbers of rows."""
    for key, value in parent.items() if isinstance(parent, dict) else enumerate(parent):
        is_row = isinstance(key, int) and isinstance(value, dict | list)
        path = field if is_row else (*field, key)
        if not is_row:
            yield path, parent, key
        if isinstance(value, dict | list):
            yield from _places(value, path)


def changed(documents, rng):
    """A copy with one or two fields made odd, each in one row or in many, and what was done."""
    documents, changes = json.loads(json.dumps(documents)), []
    for _ in range(rng.randint(1, 2)):
        fields = {}
        for path, parent, key in _places(documents):
            fields.setdefault(path, []).append((parent, key))
        # A number reaches further into the statistics than a name does.
        weights = [4 if type(p[k]) in (int, float) else 1 for (p, k), *_ in fields.values()]
        ((path, places),) = rng.choices(list(fields.items()), weights)
        chosen = rng.choice([places, places[::3], places[len(places) // 2 :], [rng.choice(places)]])
        value = odd(chosen[0][0][chosen[0][1]], rng)
        for parent, key in chosen:
            parent[key] = value
        changes.append(f"{path} = {value!r:.80} in {len(chosen)} of {len(places)} places")
    return documents, changes
