"""Designs: everything that is fixed before the data. This package only validates."""

from seqgap.design.session import (
    Design,
    ExplicitThresholds,
    Gap,
    GapIntersection,
    Hypotheses,
    Hypothesis,
    parse_design,
)

__all__ = [
    "Design",
    "ExplicitThresholds",
    "Gap",
    "GapIntersection",
    "Hypotheses",
    "Hypothesis",
    "parse_design",
]
