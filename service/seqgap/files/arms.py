"""The arms that a table's column names, without those that cannot be real ones."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from seqgap.errors import some
from seqgap.files.cells.numbers import Numbers
from seqgap.files.names import NO_ARM
from seqgap.files.options import refusal, shown
from seqgap.files.questions import Choice
from seqgap.files.readers.grid import fold
from seqgap.files.rows import Rows
from seqgap.schema import NAME_PATTERN

MOST_ARMS = 200
_RARE = 0.02  # of the largest arm
_TOO_FEW = 50  # units, in an arm that is also rare
_DATE = re.compile(r"\d{4}-\d\d-\d\d.*|\d\d?[./]\d\d?[./]\d{2,4}|\d\d?-[a-z]{3}(-\d+)?")


def treatments_of(rows: Rows, control: str, counts: int | None = None) -> list[str]:
    """The arms to compare with the control. `rows` is told which others to leave out.

    `counts` is the column that says how many units a row stands for.
    """
    column = rows.options.arm or ""
    arms, sizes = _count(rows, column, control, counts)
    if not arms:
        raise refusal(f"no row has an arm in the column {shown(column)}.")
    if fold(control) not in arms:
        raise refusal(
            f"the control {shown(control)} is not in the column {shown(column)}. "
            f"Give --control one of {some(sorted(arms.values()), 20)}."
        )
    others = sorted(arms.keys() - {fold(control)})
    if not others:
        raise refusal(f"the column {shown(column)} has no arm to compare with the control.")
    if rows.options.treatment:
        tested = _named(rows.options.treatment, others, arms)
    else:
        tested = _real(rows, others, arms, sizes)
    untested = set(others) - set(tested)
    rows.no_arm |= untested & NO_ARM
    rows.untested = untested - NO_ARM
    dates = [arms[key] for key in tested if _DATE.fullmatch(key)]
    if dates and not (rows.options.treatment or _DATE.fullmatch(fold(control))):
        raise refusal(
            f"the column {shown(column)} has dates, such as {shown(dates[0])}, among its arms. "
            "Give the dates a column of their own, as a pivot table's tabular form does."
        )
    _note_alike([control, *(arms[key] for key in tested)], rows)
    return [arms[key] for key in tested]


def _note_alike(names: list[str], rows: Rows) -> None:
    firsts: dict[str, str] = {}
    for name in names:
        letters = re.sub(r"[\s_.,;:'\"*]|(?<=\w)-", "", fold(name))
        if firsts.setdefault(letters, name) != name and not letters.isdecimal():
            rows.report.warn(
                "similar_arms",
                f"{shown(name)} and {shown(firsts[letters])} were taken as different arms. If they "
                "are one, spell them alike.",
            )


def _count(
    rows: Rows, column: str, control: str, counts: int | None
) -> tuple[dict[str, str], Counter[str]]:
    """Each arm's name and size, by its folded name. Spellings that fold alike are one arm."""
    place = rows.header.need(column, "Give --arm one of these")
    arms: dict[str, str] = {}
    sizes: Counter[str] = Counter()
    for block in rows.blocks([place] if counts is None else [place, counts], [fold(control)]):
        texts, which = block.columns[place].distinct()
        weights = None
        if counts is not None:
            name, usual = rows.header.names[counts], rows.grid.point_is_usual
            numbers = Numbers(name, rows.options, usual, whole=True)
            weights = np.nan_to_num(numbers.read(block.columns[counts], block.rows))
        for index, (text, size) in enumerate(zip(texts, np.bincount(which, weights), strict=True)):
            name = " ".join(text.split())
            if rows.is_blank(name):
                continue
            if "\ufffd" in name or not re.match(NAME_PATTERN, name):
                detail = f"{shown(text)} has a broken character. Correct it, or give --encoding."
                raise refusal(detail, int(block.rows[np.argmax(which == index)]), column)
            sizes[fold(name)] += int(size)
            if arms.setdefault(fold(name), name) != name:
                rows.report.warnings["arms_merged"] = (
                    f"{shown(name)} and {shown(arms[fold(name)])} were taken as the same arm."
                )
            if len(arms) > MOST_ARMS:
                raise refusal(
                    f"the column {shown(column)} has over {MOST_ARMS} different values. Give "
                    "--arm the column that names each row's arm, or write a design file."
                )
    return arms, sizes


def _named(names: Sequence[str], others: list[str], arms: dict[str, str]) -> list[str]:
    for name in names:
        if fold(name) not in others:
            listed = some([arms[key] for key in others], 20)
            raise refusal(f"--treatment takes one of {listed}, not {shown(name)}.")
    return [key for key in others if key in set(map(fold, names))]


def _real(rows: Rows, others: list[str], arms: dict[str, str], sizes: Counter[str]) -> list[str]:
    """Without a tool's word for "no arm", and without arms far too small to be one."""
    rare = {key for key in arms if sizes[key] <= _RARE * max(sizes.values())}
    strays = [key for key in others if key in NO_ARM or (key in rare and sizes[key] < _TOO_FEW)]
    tested = [key for key in others if key not in strays]
    if not tested:
        tested, strays = others, []
    if strays:
        listed = ", ".join(f"{shown(arms[key])} ({sizes[key]:,})" for key in strays[:10])
        every = tuple(arms[key] for key in others)
        rows.report.warn(
            "arm_left_out",
            f"Left out as no real arm: {listed}{' and more' * (len(strays) > 10)}.",
            [Choice("Test every arm", {"treatment": every})],
        )
    if small := [arms[key] for key in sorted(rare) if key not in strays]:
        rows.report.warn(
            "rare_arm",
            f"Very few rows have the arm {some(small)}. If that is a slip or a code for "
            "'unknown', correct it, or name the arms to test with --treatment.",
        )
    return tested
