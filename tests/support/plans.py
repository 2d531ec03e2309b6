"""Plans for tests."""

from seqgap.design import parse_design
from seqgap.planning.planner import Planner
from seqgap.planning.request import Truth
from seqgap.planning.scenario import Scenario

NORMAL = {"type": "normal", "alternative": 0.5}


def design_of(weights, model=NORMAL, control=None, **options):
    """Hypotheses h0, h1 and so on. `weights` may be just their number."""
    weights = [1] * weights if isinstance(weights, int) else weights
    extra = {"control": control} if control else {}
    hypotheses = [{"id": f"h{j}", "weight": w, **extra} for j, w in enumerate(weights)]
    return {"model": model, "hypotheses": hypotheses, **options}


def gap(signals, **more):
    return {"type": "gap", "signals": signals, **more}


def first(count):
    return [f"h{j}" for j in range(count)]


def world_of(design, **truth):
    return Scenario(parse_design(design), Truth(**truth))


def planned(design, truth=None, **options):
    return Planner({"design": design, "truth": truth or {}, **options}).run()


def agree(one, other, errors=4):
    """Two independent estimates, or an estimate and a known number."""
    value, error = (other.value, other.std_error) if hasattr(other, "value") else (other, 0)
    return abs(one.value - value) <= errors * (one.std_error**2 + error**2) ** 0.5
