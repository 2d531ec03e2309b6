"""Designs: everything that is fixed before the data. This package only validates."""

from seqgap.design.hypotheses import Hypotheses, Hypothesis
from seqgap.design.procedures import (
    ExplicitThresholds,
    Gap,
    GapIntersection,
    GroupSequential,
    Stepwise,
)
from seqgap.design.session import Design, parse_design

__all__ = [
    "Design",
    "ExplicitThresholds",
    "Gap",
    "GapIntersection",
    "GroupSequential",
    "Hypotheses",
    "Hypothesis",
    "Stepwise",
    "parse_design",
]
