"""Reading the fields of a form, and errors that name them as the form does."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from decimal import Decimal
from typing import Any

from starlette.datastructures import MultiDict

from seqgap.api import bodies
from seqgap.api.problems import Malformed
from seqgap.errors import Fault, InvalidInput, invalid

_NUMBER = re.compile(r"[-+]?(\d{1,60}\.?\d{0,60}|\.\d{1,60})([eE][-+]?\d{1,2})?", re.ASCII)
_ROWS = {"hypotheses": "Hypothesis", "metrics": "Metric"}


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


def share(text: str, at: str) -> float:
    """A percentage between 0 and 100, as a fraction."""
    if not 0 < (value := needed(text, at, percent=True)) < 1:
        raise invalid(at, "give a percentage above 0 and below 100")
    return float(value)


def rows(form: MultiDict, columns: Sequence[str]) -> Iterator[dict[str, str]]:
    """Fields that repeat, row by row. The first column says how many rows there are."""
    lists = {name: form.getlist(name) for name in columns}
    for row in range(len(lists[columns[0]])):
        yield {name: each[row].strip() if row < len(each) else "" for name, each in lists.items()}


def pasted(form: MultiDict) -> Any:
    """The design that was pasted as JSON, or None."""
    text = form.get("design", "").strip()
    return bodies.load(text.encode()) if text else None


@contextmanager
def in_the_forms_words(form: MultiDict, labels: Mapping[str, str]) -> Iterator[None]:
    """`labels` name the parts of JSON pointers. A pasted design keeps its pointers."""
    try:
        yield
    except Malformed as error:
        raise invalid("", error.detail.replace("the body", "the pasted design")) from None
    except InvalidInput as error:
        if form.get("design", "").strip() or not error.faults:
            raise
        faults = [Fault(_label(at, labels), why) for at, why in error.faults]
        raise InvalidInput(error.code, error.detail, faults) from None


def _label(pointer: str, labels: Mapping[str, str]) -> str:
    # Below these, the parts are the user's own names.
    own = re.match(r".*?/(truth|baselines|shares|where)\b", pointer)
    parts = (own[0] if own else pointer).split("/")
    label = next((labels[each] for each in reversed(parts) if each in labels), "")
    row = re.search(r"/(hypotheses|metrics)/(\d+)", pointer)
    return f"{_ROWS[row[1]]} {int(row[2]) + 1}, {label.lower()}" if row else label
