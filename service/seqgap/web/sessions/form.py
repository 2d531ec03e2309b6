"""The form for a new test, turned into a design. Errors name fields as the form does."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from typing import Any

from starlette.datastructures import MultiDict

from seqgap.api import bodies
from seqgap.api.problems import Malformed
from seqgap.errors import Fault, InvalidInput, invalid

_NUMBER = re.compile(r"[-+]?(\d{1,60}\.?\d{0,60}|\.\d{1,60})([eE][-+]?\d{1,2})?", re.ASCII)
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
_LABELS = {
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
    "error_rate": "Errors to control",
    "hypotheses": "Hypotheses",
    "baseline_rate": "Control’s rate",
    "baseline_mean": "Control’s mean",
    "baseline_sd": "Spread of one observation",
    "truth": "Baseline",
    "observations_per_day": "Observations a day",
}


def number(text: str, at: str, percent: bool = False) -> Decimal | None:
    """None if blank. Decimal, so that 7% more than 1 is 1.07 to the last digit."""
    if not (text := text.strip()):
        return None
    if not _NUMBER.fullmatch(text):
        raise invalid(at, "give a number, such as 2.5")
    return Decimal(text) / (100 if percent else 1)


def needed(text: str, at: str, percent: bool = False) -> Decimal:
    if (value := number(text, at, percent)) is None:
        raise invalid(at, "fill this in")
    return value


def _whole(form: MultiDict, name: str) -> dict[str, int]:
    if (value := number(form.get(name, ""), f"/{name}")) is not None and value != int(value):
        raise invalid(f"/{name}", "give a whole number")
    return {} if value is None else {name: int(value)}


def is_pasted(form: MultiDict) -> bool:
    return bool(form.get("design", "").strip())


def design_document(form: MultiDict) -> Any:
    """As the API takes it, and not yet checked."""
    if is_pasted(form):
        return bodies.load(form["design"].encode())
    model = _model(form, form.get("effect", ""), form.get("direction", ""), "/model")
    return {
        "name": form.get("name", "").strip() or None,
        "procedure": _procedure(form),
        "sampling": form.get("sampling", "as_arrived"),
        "decisions": form.get("decisions", "joint"),
        **_whole(form, "min_observations"),
        **_whole(form, "max_observations"),
        "model": model,
        "hypotheses": _hypotheses(form, model),
    }


def _procedure(form: MultiDict) -> dict[str, Any]:
    def level(name: str) -> dict[str, float]:
        if not 0 < (value := needed(form.get(name, ""), f"/{name}", percent=True)) < 1:
            raise invalid(f"/{name}", "give a percentage above 0 and below 100")
        return {name: float(value)}

    procedure: dict[str, Any] = level("alpha")
    procedure |= {name: form[name] for name in ("error_rate", "dependence") if name in form}
    if form.get("prior") == "exact":
        return procedure | {"type": "gap", **_whole(form, "signals")}
    if form.get("prior") == "range":
        procedure |= _whole(form, "min_signals") | _whole(form, "max_signals")
    return procedure | {"type": "gap_intersection", **level("beta")}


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
    if form["measure"].endswith("ratio") and direction != "up" and size >= 1:
        raise invalid(f"{at}/alternative", "a decrease must be below 100%")
    below, above = float(null - size), float(null + size)
    alternative = {"up": above, "down": below}.get(direction, [below, above])
    return model | {"null": float(null), "alternative": alternative}


def _hypotheses(form: MultiDict, model: dict[str, Any]) -> list[dict[str, Any]]:
    columns = ("id", "weight", "own_effect", "own_direction", "own_control")
    lists = [form.getlist(name) for name in columns]
    hypotheses: list[dict[str, Any]] = []
    for row in range(len(lists[0])):
        name, weight, effect, direction, control = (
            each[row].strip() if row < len(each) else "" for each in lists
        )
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
        hypotheses.append(hypothesis)
    if not hypotheses:
        raise invalid("/hypotheses", "name at least one")
    return hypotheses


@contextmanager
def in_the_forms_words(form: MultiDict) -> Iterator[None]:
    """A pasted design keeps its JSON pointers."""
    try:
        yield
    except Malformed as error:
        raise invalid("", error.detail.replace("the body", "the pasted design")) from None
    except InvalidInput as error:
        if is_pasted(form) or not error.faults:
            raise
        faults = [Fault(_label(at), why) for at, why in error.faults]
        raise InvalidInput(error.code, error.detail, faults) from None


def _label(pointer: str) -> str:
    parts = pointer.split("/")[:3] if pointer.startswith("/truth") else pointer.split("/")
    label = next((_LABELS[each] for each in reversed(parts) if each in _LABELS), "")
    row = re.search(r"/hypotheses/(\d+)", pointer)
    return f"Hypothesis {int(row[1]) + 1}, {label.lower()}" if row else label
