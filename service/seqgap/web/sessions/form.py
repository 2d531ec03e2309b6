"""The form for a new session, turned into a design."""

from decimal import Decimal
from typing import Any

from starlette.datastructures import MultiDict

from seqgap.errors import invalid
from seqgap.web.forms import needed, number, pasted, rows, share

# For each choice of measure: the model, and whether its figures are typed as percentages.
_MODELS: dict[str, tuple[dict[str, str], bool]] = {
    "rate_ratio": ({"type": "proportions"}, True),
    "rate_difference": ({"type": "proportions", "scale": "difference"}, True),
    "mean_ratio": ({"type": "means"}, True),
    "mean_difference": ({"type": "means", "scale": "difference"}, False),
    "bernoulli": ({"type": "bernoulli"}, True),
    **{
        name: ({"type": name}, False)
        for name in ("normal", "poisson", "exponential", "estimate", "llr")
    },
}
# The last part of a pointer, and the label of the field that it comes from.
LABELS = {
    "name": "Name",
    "id": "Name",
    "weight": "Weight",
    "control": "Control group",
    "alternative": "Effect to look for",
    "null": "Value with no effect",
    "sd": "Standard deviation",
    "alpha": "Risk of a false finding",
    "beta": "Risk of a missed effect",
    "signals": "Exactly",
    "min_signals": "At least",
    "max_signals": "At most",
    "min_observations": "No verdict before",
    "max_observations": "End at",
    "max_looks": "Number of looks",
    "error_rate": "Errors to control",
    "hypotheses": "Hypotheses",
    "baseline_rate": "Control’s rate",
    "baseline_mean": "Control’s mean",
    "baseline_sd": "Spread of one observation",
    "truth": "Baseline",
    "observations_per_day": "Observations a day",
}


def _whole(form: MultiDict, name: str) -> dict[str, int]:
    if (value := number(form.get(name, ""), f"/{name}")) is not None and value != int(value):
        raise invalid(f"/{name}", "give a whole number")
    return {} if value is None else {name: int(value)}


def design_document(form: MultiDict) -> Any:
    """As the API takes it, and not yet checked."""
    if (document := pasted(form)) is not None:
        return document
    model = _model(form, form.get("effect", ""), form.get("direction", ""), "/model")
    return {
        "name": form.get("name", "").strip() or None,
        "procedure": _procedure(form),
        "sampling": form.get("sampling", "as_arrived"),
        "decisions": form.get("decisions", "per_stream"),
        **_whole(form, "min_observations"),
        **_whole(form, "max_observations"),
        **_whole(form, "max_looks"),
        "model": model,
        "hypotheses": _hypotheses(form, model),
    }


def _procedure(form: MultiDict) -> dict[str, Any]:
    procedure: dict[str, Any] = {"alpha": share(form.get("alpha", ""), "/alpha")}
    procedure |= {name: form[name] for name in ("error_rate", "dependence") if name in form}
    if form.get("prior") == "exact":
        return procedure | {"type": "gap", **_whole(form, "signals")}
    procedure["beta"] = share(form.get("beta", ""), "/beta")
    if form.get("prior") == "range":
        counts = _whole(form, "min_signals") | _whole(form, "max_signals")
        return procedure | {"type": "gap_intersection", **counts}
    return procedure | {"type": "stepwise"}


def _model(form: MultiDict, effect: str, direction: str, at: str) -> dict[str, Any]:
    if form.get("measure") not in _MODELS:
        raise invalid("", "choose what you measure")
    given, percent = _MODELS[form["measure"]]
    model: dict[str, Any] = dict(given)
    if model["type"] == "llr":
        return model
    if model["type"] in ("proportions", "means"):
        null = Decimal("scale" not in model)
    else:
        null = needed(form.get("null", ""), "/null", percent)
    if model["type"] == "normal":
        model["sd"] = float(needed(form.get("sd", ""), "/sd"))
    if (size := needed(effect, f"{at}/alternative", percent)) <= 0:
        raise invalid(f"{at}/alternative", "give a size above 0, and choose its direction")
    falls = direction not in ("up", "not_higher")
    if form["measure"].endswith("ratio") and falls and size >= 1:
        raise invalid(f"{at}/alternative", "a decrease must be below 100%")
    below, above = float(null - size), float(null + size)
    if direction in ("not_lower", "not_higher"):
        return model | {"null": below if falls else above, "alternative": float(null)}
    alternative = {"up": above, "down": below}.get(direction, [below, above])
    return model | {"null": float(null), "alternative": alternative}


def _hypotheses(form: MultiDict, model: dict[str, Any]) -> list[dict[str, Any]]:
    hypotheses: list[dict[str, Any]] = []
    columns = ("id", "weight", "own_effect", "own_direction", "own_better", "own_control")
    for row in rows(form, columns):
        name, weight, effect, direction, better, control = row.values()
        if not name:
            continue
        at = f"/hypotheses/{len(hypotheses)}"
        given = number(weight, f"{at}/weight")
        hypothesis: dict[str, Any] = {"id": name, "weight": 1.0 if given is None else float(given)}
        if model["type"] in ("proportions", "means"):
            hypothesis["control"] = control or form.get("control", "").strip()
        if effect or direction:
            size, side = effect or form.get("effect", ""), direction or form.get("direction", "")
            hypothesis["model"] = _model(form, size, side, at)
        if (better := better or form.get("better", "")) in ("higher", "lower"):
            hypothesis["better"] = better
        hypotheses.append(hypothesis)
    if not hypotheses:
        raise invalid("/hypotheses", "name at least one")
    return hypotheses
