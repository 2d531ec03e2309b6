"""The common design, built from the table: each arm against a control, on each metric."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from seqgap import limits
from seqgap.design import Design, parse_design
from seqgap.errors import some
from seqgap.files.options import refusal, shown
from seqgap.files.profile import Profile
from seqgap.files.readers.grid import fold
from seqgap.files.rows import Rows
from seqgap.schema import NAME_PATTERN

_MOST_ARMS = 200
_RARE = 0.02  # of the largest arm


class Effect(NamedTuple):
    """The smallest change that matters, up or down: a share of the control's mean, or in units."""

    size: float
    relative: bool


@dataclass(frozen=True)
class Comparison:
    control: str
    effects: Mapping[str, Effect]  # for each metric's column
    alpha: float = 0.05
    beta: float = 0.2

    def treatments(self, rows: Rows) -> list[str]:
        """The arms other than the control. Spellings that differ only in case are one arm."""
        column = rows.options.arm or ""
        place = rows.header.need(column, "Give --arm one of these")
        arms: dict[str, str] = {}
        counts: Counter[str] = Counter()
        for block in rows.blocks([place], [fold(self.control)]):
            texts, which = block.columns[place].distinct()
            for index, (text, count) in enumerate(zip(texts, np.bincount(which), strict=True)):
                name = " ".join(text.split())
                if rows.is_blank(name):
                    continue
                if "\ufffd" in name or not re.match(NAME_PATTERN, name):
                    detail = (
                        f"{shown(text)} has a broken character. Correct it, or give --encoding."
                    )
                    raise refusal(detail, int(block.rows[np.argmax(which == index)]), column)
                counts[fold(name)] += int(count)
                if arms.setdefault(fold(name), name) != name:
                    rows.report.warnings["arms_merged"] = (
                        f"{shown(name)} and {shown(arms[fold(name)])} were taken as the same arm."
                    )
                if len(arms) > _MOST_ARMS:
                    raise refusal(
                        f"the column {shown(column)} has over {_MOST_ARMS} different values. Give "
                        "--arm the column that names each row's arm, or write a design file."
                    )
        if rare := [arms[key] for key in arms if counts[key] <= _RARE * max(counts.values())]:
            rows.report.warnings["rare_arm"] = (
                f"Very few rows have the arm {some(rare)}. If that is a slip or a code for "
                "'unknown', correct it or leave it out with --missing."
            )
        if not arms:
            raise refusal(f"no row has an arm in the column {shown(column)}.")
        if arms.pop(fold(self.control), None) is None:
            raise refusal(
                f"the control {shown(self.control)} is not in the column {shown(column)}. "
                f"Give --control one of {some(sorted(arms.values()), 20)}."
            )
        if not arms:
            raise refusal(f"the column {shown(column)} has no arm to compare with the control.")
        return [arms[key] for key in sorted(arms)]

    def streams(self, treatments: Sequence[str]) -> list[str]:
        """In the order that the design will have them."""
        arms = [treatments[0], self.control, *treatments[1:]]
        return [f"{arm}/{metric}" for metric in self.effects for arm in arms]

    def design(self, treatments: Sequence[str], profile: Profile) -> Design:
        binary, negative = (
            marks.reshape(len(self.effects), -1) for marks in (profile.binary, profile.negative)
        )
        if long := [name for name in self.streams(treatments) if len(name) > limits.NAME_LENGTH]:
            raise refusal(f"{shown(long[0])} is over {limits.NAME_LENGTH} characters. Shorten it.")
        hypotheses = [
            {
                "id": f"{arm}/{metric}",
                "control": f"{self.control}/{metric}",
                "model": _model(metric, effect, all(binary[place]), any(negative[place])),
            }
            for place, (metric, effect) in enumerate(self.effects.items())
            for arm in treatments
        ]
        # One user's metrics move together, and the arms share their control.
        procedure = {"alpha": self.alpha, "beta": self.beta, "dependence": "arbitrary"}
        return parse_design(
            {"procedure": procedure, "decisions": "per_stream", "hypotheses": hypotheses}
        )


def _model(metric: str, effect: Effect, binary: bool, negative: bool) -> dict[str, Any]:
    kind, size = "proportions" if binary else "means", effect.size
    if not effect.relative:
        if binary and size >= 1:
            raise refusal(f"{shown(metric)} is a rate, so its --difference must be below 1.")
        return {"type": kind, "scale": "difference", "alternative": [-size, size]}
    if negative:
        raise refusal(
            f"{shown(metric)} has negative values, so a relative lift means nothing. Give the "
            f"smallest change in its own units, with --difference {shown(metric + '=SIZE')}."
        )
    return {"type": kind, "alternative": [round(1 - size, 15), round(1 + size, 15)]}
