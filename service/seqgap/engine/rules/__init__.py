"""The stopping rules. Each is a `Rule`, and `build_rule` picks the one that a design names."""

from typing import TYPE_CHECKING

from seqgap.engine.family import Family
from seqgap.engine.rules import thresholds
from seqgap.engine.rules.base import Rule
from seqgap.engine.rules.group_sequential import GroupSequentialRule
from seqgap.engine.rules.stepwise import StepwiseRule

if TYPE_CHECKING:
    from seqgap.design import Design


def build_rule(design: "Design", family: Family, weights: thresholds.Weights) -> Rule:
    """Weights with leading axes give a rule for each of as many simulated runs."""
    procedure = design.procedure
    if procedure.type == "stepwise":
        return StepwiseRule.of(design, procedure, family, weights.log)
    if procedure.type == "group_sequential":
        return GroupSequentialRule(procedure, design.hypotheses, family)
    return thresholds.build_rule(procedure, family, weights, design.decisions == "per_stream")
