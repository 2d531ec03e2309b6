"""Endpoints of a trial of a drug against a placebo."""


def survival_endpoint(name, hazard_ratio, **fields):
    model = {"type": "survival", "alternative": hazard_ratio}
    streams = {"stream": f"drug/{name}", "control": f"placebo/{name}"}
    return {"id": name, **streams, "model": model, **fields}
