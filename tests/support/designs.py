"""Random designs with data, over every model, mode and option, and the worked cases.

`random_case(rng)` takes a numpy Generator and gives a design and its request bodies, all plain
JSON. `route(body)` names the route that a body goes to; the empty body closes the session.
"""

import json
from pathlib import Path

import numpy as np

CASES = Path(__file__).parents[1] / "fixtures" / "cases"
ONE_ARM = ("normal", "bernoulli", "poisson", "exponential", "llr")
TWO_ARM = ("proportions", "means")
EVENT_MODELS = ONE_ARM + TWO_ARM

# (type, scale): nulls to choose from, then the step from the null to an alternative.
PARAMETERS = {
    ("normal", None): ((0, -3, 10), 0.7),
    ("bernoulli", None): ((0.4, 0.5), 0.27),
    ("poisson", None): ((1.5, 2), 1.1),
    ("exponential", None): ((1.5, 2), 0.95),
    ("estimate", None): ((0, 0.2), 0.6),
    ("proportions", "ratio"): ((1, 1, 0.9), 0.7),
    ("proportions", "difference"): ((0, 0, -0.05), 0.32),
    ("means", "ratio"): ((1, 1, 0.9), 0.45),
    ("means", "difference"): ((0, 0, -0.2), 0.9),
}


def route(body):
    named = [name for name in ("summaries", "subjects") if name in body]
    return named[0] if named else "observations" if body else "close"


def worked_cases(*files):
    """The worked cases of these files, or of the paper's rules, as (name, design, bodies, case)."""
    for path in (CASES / f"{name}.jsonl" for name in files or ("core", "extended", "summaries")):
        for number, line in enumerate(path.read_text().splitlines(), 1):
            case = json.loads(line)
            bodies = case["posts"] + ([{}] if case.get("close") else [])
            yield f"{path.stem}-{number}", case["design"], bodies, case


def pick(rng, options):
    return options[rng.integers(len(options))]


def random_model(rng, kind, scale):
    """A model, and the true values to draw from: (null, alternative)."""
    if kind == "llr":
        return {"type": kind}, (-0.3, 0.3)
    nulls, step = PARAMETERS[kind, scale]
    null = pick(rng, nulls)
    step *= round(rng.uniform(0.8, 1.1), 3)
    sides = [null - step, null + step]
    truth = pick(rng, sides)
    model = {"type": kind, "alternative": sides if rng.random() < 0.15 else truth}
    if null != (1 if scale == "ratio" else 0) or rng.random() < 0.3:
        model["null"] = null
    if scale == "difference" or (scale and rng.random() < 0.5):
        model["scale"] = scale
    if kind == "normal" and rng.random() < 0.5:
        model["sd"] = pick(rng, (0.5, 1.3))
    if kind == "means" and rng.random() < 0.7:
        model["burn_in"] = int(rng.integers(5, 20))
    return model, (null, truth)


def draw(rng, model, theta, n):
    """n values of a stream at parameter theta; a control arm is drawn at no effect."""
    kind, ratio = model["type"], model.get("scale", "ratio") == "ratio"
    if kind == "proportions":
        return rng.binomial(1, 0.45 * theta if ratio else 0.45 + theta, n)
    if kind == "means" and ratio:
        return theta * rng.gamma(3, 2, n) * (rng.random(n) < 0.9)
    if kind == "means":
        return 50 + theta + rng.gamma(9, 1 / 3, n)
    if kind == "bernoulli":
        return rng.binomial(1, theta, n)
    if kind == "poisson":
        return rng.poisson(theta, n)
    if kind == "exponential":
        return rng.exponential(1 / theta, n)
    return rng.normal(theta, model.get("sd", 0.8), n)


def random_procedure(rng, size):
    """A procedure, and a number of signals that it allows."""
    alpha = pick(rng, (0.01, 0.05, 0.2))
    if size > 1 and rng.random() < 0.35:
        signals = int(rng.integers(1, size))
        return {"type": "gap", "signals": signals, "alpha": alpha}, signals
    low, high = sorted(rng.choice(size + 1, 2, replace=False).tolist())
    if rng.random() < 0.2:
        low, high = 0, size
    procedure = {"type": "gap_intersection", "min_signals": low, "max_signals": high}
    procedure |= {"alpha": alpha, "beta": pick(rng, (0.05, 0.2))}
    return procedure, int(rng.integers(low, high + 1))


def random_thresholds(rng, procedure, size):
    names = ["c"]
    if procedure["type"] != "gap":
        names = ["a", "b"] + ["c"] * (procedure["min_signals"] > 0)
        names += ["d"] * (procedure["max_signals"] < size)
    chosen = rng.choice(names, rng.integers(1, len(names) + 1), replace=False).tolist()
    return {name: round(rng.uniform(1, 7), 3) for name in chosen}


def random_hypotheses(rng, size, signals, kinds, length, share):
    """Hypotheses, and for each stream its model and values."""
    hypotheses, streams, controls = [], {}, {}
    unequal = rng.random() < 0.75
    for j, signal in enumerate(rng.permutation(size) < signals):
        kind = pick(rng, kinds)
        scale = pick(rng, ("ratio", "difference")) if kind in TWO_ARM else None
        model, truths = random_model(rng, kind, scale)
        hypothesis = {"id": f"h{j}", "model": model}
        if unequal:
            hypothesis["weight"] = round(float(rng.lognormal(0, 1)), 3) + 0.01
        if rng.random() < 0.2:
            hypothesis["stream"] = f"arm/{j}"
        name = hypothesis.get("stream", hypothesis["id"])
        twins = [h for h in hypotheses if h["model"]["type"] == kind and kind in ONE_ARM]
        if share and twins and rng.random() < 0.3:
            hypothesis["stream"] = twins[0].get("stream", twins[0]["id"])
        else:
            streams[name] = model, draw(rng, model, truths[int(signal)], length)
        if scale:
            control = controls.setdefault((kind, scale), f"c{j}") if share else f"c{j}"
            hypothesis["control"] = control
            if control not in streams:
                streams[control] = model, draw(rng, model, float(scale == "ratio"), length)
        hypotheses.append(hypothesis)
    return hypotheses, streams


def summary(name, model, values):
    row = {"stream": name, "count": len(values)}
    mean = float(values.mean())
    if model["type"] == "estimate":
        return row | {"estimate": mean, "standard_error": 0.8 / len(values) ** 0.5}
    row["mean"] = mean
    if model["type"] == "means":
        row["variance"] = float(values.var(ddof=1))
        if row["variance"] > 0 and len(values) % 3:
            row["skewness"] = float(((values - mean) ** 3).mean() / values.var() ** 1.5)
    return row


def event_body(rng, parts):
    if rng.random() < 0.4:
        return {"by_stream": {name: values.tolist() for name, values in parts.items()}}
    order = [name for name, values in parts.items() for _ in values]
    if rng.random() < 0.8:
        rng.shuffle(order)
    feeds = {name: iter(values.tolist()) for name, values in parts.items()}
    return {"events": [{"stream": name, "value": next(feeds[name])} for name in order]}


def random_bodies(rng, streams, summarized):
    """Cut the streams into requests, each stream at its own uneven pace."""
    requests = int(rng.integers(2 if summarized else 1, 9))
    cuts = {}
    for name, (_, values) in streams.items():
        length = int(len(values) * pick(rng, (1, 1, 1, 0.6)))
        cuts[name] = [0, *sorted(rng.integers(0, length + 1, requests - 1).tolist()), length]
    bodies = []
    for i in range(requests):
        parts, rows = {}, []
        for name, (model, values) in streams.items():
            start, stop = cuts[name][i : i + 2]
            if name in summarized and stop > 1:
                rows.append(summary(name, model, values[:stop]))
            elif name not in summarized and stop > start:
                parts[name] = values[start:stop]
        bodies += [event_body(rng, parts)] if parts else []
        bodies += [{"summaries": rows}] if rows else []
    return bodies


def random_case(rng, *, size=None, length=None, kinds=EVENT_MODELS, summaries=None):
    """A design and its bodies. `size` is J, and `length` the most values on one stream."""
    size = size or int(rng.integers(1, 7))
    length = length or pick(rng, (30, 80, 160))
    summaries = rng.random() < 0.25 if summaries is None else summaries
    lockstep = not summaries and rng.random() < 0.4
    per_stream = rng.random() < 0.45
    procedure, signals = random_procedure(rng, size)
    if rng.random() < 0.1:
        signals = int(rng.integers(size + 1))  # a count prior that may be wrong
    fdr = not per_stream and rng.random() < 0.25
    if fdr:
        procedure["error_rate"] = "fdr"
    elif rng.random() < 0.15:
        procedure["dependence"] = "arbitrary"
    if lockstep and not per_stream and not fdr and rng.random() < 0.3:
        procedure["thresholds"] = random_thresholds(rng, procedure, size)

    kinds = (*kinds, "estimate") if summaries else kinds
    kinds = (pick(rng, kinds),) if rng.random() < 0.3 else kinds
    share = not fdr and rng.random() < 0.4
    hypotheses, streams = random_hypotheses(rng, size, signals, kinds, length, share)
    design = {"procedure": procedure, "hypotheses": hypotheses}
    if rng.random() < 0.3:
        design["model"] = hypotheses[0].pop("model")
    if lockstep:
        design["sampling"] = "lockstep"
    if per_stream:
        design["decisions"] = "per_stream"
    first, last = np.sort(rng.integers(1, length * len(streams) // 2 + 2, 2)).tolist()
    if rng.random() < 0.2:
        design["min_observations"] = first
    if rng.random() < 0.25:
        design["max_observations"] = last

    mixed = rng.random() < 0.4
    summarized = {
        name
        for name, (model, _) in streams.items()
        if summaries and (model["type"] == "estimate" or not mixed or rng.random() < 0.5)
    }
    bodies = random_bodies(rng, streams, summarized)
    if rng.random() < 0.3:
        bodies.insert(int(rng.integers(1, len(bodies) + 1)), {})
    return design, bodies
