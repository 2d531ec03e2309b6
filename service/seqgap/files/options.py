"""How to read a table, and what reading it found."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from seqgap.files.questions import Choice, Notice, TableError, plain, with_flags

Progress = Callable[[float], None]  # told the share that is done

# Warnings under which the error guarantee is not to be relied on.
UNSOUND = ("sorted_by_outcome", "repeated_ids", "split_mismatch", "rates_rounded")
_LISTED = 10


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    """How to read a table. Each field is the flag of `seqgap analyze` with the same name."""

    arm: str | None = None
    metric: tuple[str, ...] = ()
    treatment: tuple[str, ...] = ()
    split: tuple[str, ...] = ()
    time: str | None = None
    id_column: str | None = None
    stream_column: str | None = None
    value_column: str | None = None
    look_column: str | None = None
    count_column: str | None = None
    mean_column: str | None = None
    variance_column: str | None = None
    sd_column: str | None = None
    totals: Literal["per-period", "cumulative"] | None = None
    as_numbers: tuple[str, ...] = ()
    # Each item of these is VALUE for every metric, or METRIC=VALUE for one.
    per_unit: tuple[str, ...] = ()
    success: tuple[str, ...] = ()
    blank: tuple[str, ...] = ()
    cap: tuple[str, ...] = ()
    metric_holds: tuple[str, ...] = ()
    covariate_column: tuple[str, ...] = ()
    denominator_column: tuple[str, ...] = ()
    stratum_column: str | None = None
    follow_up_column: str | None = None
    event_column: str | None = None
    event_value: str | None = None
    endpoint_column: str | None = None
    final: bool = False
    layout: Literal["long", "wide", "arms", "summaries"] | None = None
    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal["point", "comma"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    missing: tuple[str, ...] = ()
    skip_row: tuple[int, ...] = ()
    ignore_unknown: bool = False
    restate: bool = False

    def can_name(self, role: str) -> bool:
        return hasattr(self, f"{role}_column")

    def column(self, role: str) -> str:
        """The name of the column that holds the stream, the value, the count and so on."""
        return getattr(self, f"{role}_column", None) or role

    def choosing(self, choice: Choice) -> "TableOptions":
        """These options with a question answered. A repeatable option keeps what it had."""
        changes: dict[str, Any] = {
            name: getattr(self, name) + value if isinstance(value, tuple) else value
            for name, value in choice.options.items()
        }
        return replace(self, **changes)


@dataclass
class Report:
    """What a table held, and how it was read."""

    layout: str = ""
    rows: int = 0
    values: int = 0  # events, summaries or subjects
    observations: int = 0
    meaning: list[str] = field(default_factory=list)  # sentences that say what a row is
    unit: str | None = None  # the column that tells units apart
    arms: list[dict[str, Any]] = field(default_factory=list)  # each stream's size and mean
    missing: Counter[str] = field(default_factory=Counter)  # by column
    left_out: Counter[str] = field(default_factory=Counter)  # rows, by the reason
    warnings: dict[str, str] = field(default_factory=dict)  # a message for each code
    _totals: dict[int, str] = field(default_factory=dict)
    _questions: dict[str, Notice] = field(default_factory=dict)

    def warn(self, code: str, cause: str, choices: Sequence[Choice] = ()) -> None:
        """Add a warning, with the choices that would mend it. The first of each code is kept."""
        if code not in self.warnings:
            self.warnings[code] = with_flags(cause, choices)
            self._questions[code] = Notice(code, plain(cause), tuple(choices))

    def say(self, sentence: str) -> None:
        """Add a sentence on how the table was read."""
        if sentence not in self.meaning:
            self.meaning.append(sentence)

    def note_total(self, row: int, label: str) -> None:
        """Record that a row was left out because it sums up others."""
        self._totals[row] = label
        self.left_out["with totals"] = len(self._totals)
        rows = [f"{at:,} ({shown(self._totals[at])})" for at in sorted(self._totals)[:_LISTED]]
        listed = ", ".join(rows) + " and more" * (len(self._totals) > _LISTED)
        self.warnings["totals_left_out"] = f"Left out as totals, not data: row {listed}."

    def notices(self) -> list[Notice]:
        """The warnings, worded for a page."""
        return [
            self._questions.get(code) or Notice(code, plain(text), ())
            for code, text in self.warnings.items()
        ]

    @property
    def unsound(self) -> list[str]:
        """The codes of the warnings that void the error guarantee."""
        return [code for code in UNSOUND if code in self.warnings]

    def description(self) -> list[str]:
        """How the table was read, in sentences that name no flag."""
        what = {"summaries": "summaries", "totals": "summaries", "subjects": "subjects"}
        read = f"Read {self.values:,} {what.get(self.layout, 'values')} from {self.rows:,} rows"
        lines = [f"{read} ({self.layout} layout)."]
        counts = [f"{count:,} in {shown(column)}" for column, count in self.missing.items()]
        if counts:
            more = f", and more in {len(counts) - _LISTED:,} other columns"
            listed = ", ".join(counts[:_LISTED]) + more * (len(counts) > _LISTED)
            lines.append(f"Missing, and left out: {listed}.")
        if reasons := [f"{count:,} {why}" for why, count in self.left_out.items() if count]:
            lines.append(f"Rows left out: {', '.join(reasons)}.")
        return [*lines, *["Nothing was left out."] * (not counts and not reasons), *self.meaning]

    def as_dict(self) -> dict[str, Any]:
        return {
            "layout": self.layout,
            "rows": self.rows,
            "values": self.values,
            "observations": self.observations,
            "missing": dict(self.missing),
            "unit": self.unit,
            "arms": self.arms,
            "description": self.description(),
            "warnings": [{"code": code, "message": text} for code, text in self.warnings.items()],
        }


def refusal(
    detail: str, row: int | None = None, column: str | None = None, choices: Sequence[Choice] = ()
) -> TableError:
    """An error about a table. Rows are numbered as a spreadsheet shows them."""
    place = [] if row is None else [f"row {row:,}"]
    if column is not None:
        place.append(f"column {shown(column)}")
    return TableError(f"{', '.join(place)}: {detail}" if place else detail, choices)


def shown(text: str) -> str:
    """A cell's text, quoted and short enough for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")
