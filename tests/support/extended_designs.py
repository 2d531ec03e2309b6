"""Random designs with data for the stepwise procedure and the adjusted and survival models."""

from itertools import pairwise

import numpy as np

from tests.support.designs import draw, pick, random_case, random_model, route


def stepwise_case(rng, **options):
    """As `random_case`, under the stepwise procedure and often with a deadline."""
    design, bodies = random_case(rng, **options)
    procedure = {"type": "stepwise", "alpha": design["procedure"]["alpha"]}
    procedure |= {"beta": pick(rng, (0.05, 0.2)), "final_look": bool(rng.random() < 0.8)}
    design = design | {"procedure": procedure, "decisions": "per_stream"}
    if rng.random() < 0.25:
        procedure["error_rate"] = "fdr"
    elif rng.random() < 0.3:
        pick(rng, design["hypotheses"])["beta"] = 0.01
    if all(route(body) != "observations" for body in bodies) and rng.random() < 0.7:
        design["max_looks"] = int(rng.integers(1, 5))
    elif rng.random() < 0.5:
        total = design.get("min_observations", 0) + int(rng.integers(1, 25))
        design["max_observations"] = total * len(design["hypotheses"])
    return design, bodies


def adjusted_case(rng):
    """Variants against one control, with strata, a covariate, a denominator or a cap."""
    kind, scale = pick(rng, ("proportions", "means", "means")), pick(rng, ("ratio", "difference"))
    model, truths = random_model(rng, kind, scale)
    extra = pick(rng, ("covariate", "denominator", None)) if kind == "means" else None
    model |= {"stratified": bool(not extra or rng.random() < 0.5)} | (
        {extra: True} if extra else {}
    )
    if kind == "means" and rng.random() < 0.3:
        model["cap"] = 12 if scale == "ratio" else 54.5
    names = ["c", *(f"h{j}" for j in range(rng.integers(1, 4)))]
    events = []
    for name in names:
        theta, n = float(scale == "ratio") if name == "c" else pick(rng, truths), 70
        values = draw(rng, model, theta, n) * (rng.random() > 0.15 or scale != "ratio")
        columns = {"stream": [name] * n, "value": values.tolist()}
        if model["stratified"]:
            columns["stratum"] = rng.choice(4, n, p=rng.dirichlet([1] * 4)).tolist()
        if extra:
            noise = values * rng.random() + rng.gamma(2, 2, n)
            columns[extra] = (noise if extra == "covariate" else rng.poisson(9, n) / 9).tolist()
        events += [
            dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
        ]
    events = [events[i] for i in rng.permutation(len(events))]
    cuts = [0, *sorted(rng.choice(np.arange(1, len(events)), 3, replace=False)), len(events)]
    design = {"model": model, "hypotheses": [{"id": name, "control": "c"} for name in names[1:]]}
    design |= pick(rng, ({"procedure": {"type": "stepwise"}}, {"decisions": "per_stream"}, {}))
    if rng.random() < 0.3:
        design["max_observations"] = int(rng.integers(60, len(events)))
    if rng.random() < 0.35:
        return design, [{"summaries": cell_summaries(model, events[:end])} for end in cuts[1:]]
    if rng.random() < 0.25:
        design["sampling"] = "lockstep"
    return design, [{"events": events[start:end]} for start, end in pairwise(cuts)]


def cell_summaries(model, events):
    rows = []
    for name, stratum in sorted({(event["stream"], event.get("stratum")) for event in events}):
        own = [e for e in events if (e["stream"], e.get("stratum")) == (name, stratum)]
        y = np.minimum([event["value"] for event in own], model.get("cap", np.inf))
        row = {"stream": name, "count": len(y), "mean": float(y.mean())}
        row |= {"stratum": stratum} if model["stratified"] else {}
        freedom = max(len(y) - 1, 1)
        if model["type"] == "means":
            row["variance"] = float(y.var() * len(y) / freedom)
        for extra in own[0].keys() & {"covariate", "denominator"}:
            x = np.array([event[extra] for event in own])
            row[extra] = {"mean": float(x.mean()), "variance": float(x.var() * len(x) / freedom)}
            row[extra]["covariance"] = float((x - x.mean()) @ (y - y.mean()) / freedom)
        rows.append(row)
    return rows


def survival_case(rng):
    """Data cuts of a trial with staggered entry and many tied times."""
    model = {"type": "survival", "alternative": pick(rng, (0.5, 1.8, [0.5, 2]))}
    model |= {"stratified": bool(rng.random() < 0.5), "null": pick(rng, (1, 1, 1.1))}
    names, n = ["c", *(f"h{j}" for j in range(rng.integers(1, 4)))], int(rng.integers(5, 110))
    design = {"model": model, "hypotheses": [{"id": name, "control": "c"} for name in names[1:]]}
    design |= pick(rng, ({"procedure": {"type": "stepwise"}}, {"decisions": "per_stream"}, {}))
    if rng.random() < 0.5:
        design["max_looks"] = int(rng.integers(1, 5))
    hazards = np.append(1, rng.choice([0.5, 1, 2], len(names) - 1))[:, None]
    entry, strata = rng.integers(10, size=(len(names), n)), rng.integers(3, size=(len(names), n))
    times = np.floor(rng.exponential(8 * (1 + strata) / hazards))
    bodies = []
    for day in (4, 12, 25, 60):
        rows = [
            {"stream": names[i], "time": min(float(times[i, k]), float(day - entry[i, k]))}
            | {"event": bool(entry[i, k] + times[i, k] <= day)}
            | ({"stratum": f"site {strata[i, k]}"} if model["stratified"] else {})
            for i, k in np.argwhere(entry <= day)
        ]
        bodies += [{"subjects": rows}] if rows else []
    return design, bodies


def any_case(rng, **options):
    """A case of any procedure that looks at every event, and with no options of any model."""
    kinds = random_case, stepwise_case, *(() if options else (adjusted_case, survival_case))
    return pick(rng, kinds)(rng, **options)
