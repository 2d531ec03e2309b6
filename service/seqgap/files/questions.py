"""Refusals and warnings about a table, worded for the command line and for a page."""

import re
import shlex
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from seqgap.errors import InvalidInput

# What a form calls each option.
LABELS = {
    "arm": "Variant column",
    "control": "Control",
    "treatment": "Variants to test",
    "metric": "Metrics",
    "lift": "Smallest lift",
    "difference": "Smallest difference",
    "hazard_ratio": "Hazard ratio",
    "id_column": "User id column",
    "time": "Time column",
    "per_unit": "One value for each user",
    "success": "Value that means yes",
    "as_numbers": "Keep as numbers",
    "blank": "Blank cells",
    "cap": "Cap",
    "split": "Planned split",
    "totals": "Totals",
    "metric_holds": "The metric holds",
    "sd_column": "Standard deviation column",
    "follow_up_column": "Follow-up column",
    **{
        f"{role}_column": f"{role.capitalize()} column"
        for role in (
            *("stream", "value", "look", "count", "mean", "variance"),
            *("stratum", "covariate", "denominator", "event", "endpoint"),
        )
    },
    "event_value": "Value that means an event",
    "final": "Final analysis",
    "layout": "Layout",
    "sheet": "Sheet",
    "encoding": "Encoding",
    "delimiter": "Cell separator",
    "decimal": "Decimal mark",
    "date_order": "Dates",
    "missing": "Also missing",
    "skip_row": "Leave out rows",
    "ignore_unknown": "Leave out unknown variants",
    "restate": "Allow corrections",
    "upload_name": "Upload name",
}
# A quoted name is the user's own text, and is passed over.
_FLAG = re.compile(
    r"""(?<!\w)(?:'[^']*'|"[^"]*")|\b(?P<give>[Gg]ive )?--(?P<flag>[a-z-]+)|--(?P<bare>[a-z-]+)"""
)
_PLACEHOLDER = re.compile(r"” (COLUMN|NAME|TEXT|VALUE|ARM|SIZE)\b")


class Choice(NamedTuple):
    """One answer to a question: what it means, and the fields of `TableOptions` that give it."""

    label: str
    options: Mapping[str, Any]

    def flags(self) -> str:
        words = []
        for name, given in self.options.items():
            for value in given if isinstance(given, tuple) else (given,):
                words += [flag(name)] if value is True else [flag(name), shlex.quote(str(value))]
        return " ".join(words)


class Notice(NamedTuple):
    """A warning for a page: its text names no flag, and its choices would mend the cause."""

    code: str
    plain: str
    choices: tuple[Choice, ...]


class TableError(InvalidInput):
    """A refused table. `detail` names flags, and `plain` with `choices` says the same without."""

    def __init__(self, cause: str, choices: Sequence[Choice] = ()) -> None:
        super().__init__("invalid_table", with_flags(cause, choices))
        self.plain, self.choices = plain(cause), tuple(choices)


def flag(option: str) -> str:
    return "--" + option.replace("_", "-")


def with_flags(cause: str, choices: Sequence[Choice]) -> str:
    """The cause, followed by the flags that give each choice."""
    if not choices:
        return cause
    ways = [f"{each.flags()} ({each.label[0].lower()}{each.label[1:]})" for each in choices]
    return f"{cause} Give {', or '.join(ways)}."


def plain(text: str) -> str:
    """The text with each flag replaced by its label on a form."""

    def labelled(match: re.Match[str]) -> str:
        label = LABELS.get((match["flag"] or match["bare"] or "").replace("-", "_"))
        if label is None:
            return match[0]
        return {"give ": "use ", "Give ": "Use ", None: ""}[match["give"]] + f"“{label}”"

    return _PLACEHOLDER.sub("”", _FLAG.sub(labelled, text))
