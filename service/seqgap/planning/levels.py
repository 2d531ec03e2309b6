"""What the planner reads off a design's procedure, and its variations of the procedure."""

from seqgap.design import Design, ExplicitThresholds, Gap, GapIntersection
from seqgap.engine.family import Family
from seqgap.engine.rules import build_rule
from seqgap.engine.rules.signal_count import SignalCountRule
from seqgap.engine.rules.thresholds import Weights, signal_range


def levels(design: Design) -> tuple[float, float]:
    """α and β. Under the gap rule the two errors are one event."""
    procedure = design.procedure
    return procedure.alpha, getattr(procedure, "beta", procedure.alpha)


def allowed_signals(design: Design, size: int) -> tuple[int, int]:
    """The fewest and the most signals for which the procedure's bounds hold."""
    procedure = design.procedure
    if isinstance(procedure, Gap | GapIntersection):
        return signal_range(procedure, size)
    return 0, size


def signal_count_rule(design: Design, family: Family, weights: Weights) -> SignalCountRule:
    """The rule of a design that uses one of the paper's two procedures."""
    rule = build_rule(design, family, weights)
    assert isinstance(rule, SignalCountRule)
    return rule


def with_thresholds(design: Design, thresholds: dict[str, float] | None, **more: str) -> Design:
    """`more` are other fields of the procedure. The hypotheses stay behind, in the family."""
    explicit = ExplicitThresholds(**thresholds) if thresholds else None
    procedure = design.procedure.model_copy(update={"thresholds": explicit, **more})
    return design.model_copy(update={"procedure": procedure, "hypotheses": []})
