"""What the roll-up needs to know of a table of events."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from sqlglot import exp

from seqgap import limits
from seqgap.design.experiment import ExperimentDesign
from seqgap.experiments.rollup.dialects import Dialect, Expression, sql

Run = Callable[[str], Sequence[Sequence[Any]]]


class Steps(NamedTuple):
    """The steps above `after`, up to and including `to`, of one design."""

    design: ExperimentDesign
    after: int
    to: int

    @property
    def last_horizon(self) -> int:
        return self.design.schedule.horizon(self.after)

    @property
    def horizon(self) -> int:
        return self.design.schedule.horizon(self.to)

    @property
    def exposures_until(self) -> int:
        return min(self.design.schedule.end, self.horizon)

    def holding(self, time: int) -> int:
        """The first of these steps whose horizon is past `time`, or else the last."""
        return min(max(self.design.schedule.step_at(time) + 1, self.after + 1), self.to)


class Property(NamedTuple):
    """An event's property as `text` and as a `number`, each NULL where it has none.

    `is_unread` says whether it is there and is no number. It is None if the type rules that out.
    """

    text: Expression
    number: Expression
    is_unread: Expression | None

    @classmethod
    def of_text(cls, text: Expression, dialect: Dialect) -> "Property":
        number = _bounded(dialect.read_number(text))
        is_unread = sql("$x <> '' AND $number IS NULL", x=text, number=number)
        return cls(sql("CAST($x AS TEXT)", x=text), number, is_unread)

    @classmethod
    def of_number(cls, value: Expression, is_integer: bool) -> "Property":
        text, number = (sql(f"CAST($x AS {kind})", x=value) for kind in ("TEXT", "DOUBLE"))
        if is_integer:
            return cls(text, number, None)
        number = _bounded(number)
        return cls(text, number, sql("$x IS NOT NULL AND $number IS NULL", x=value, number=number))


def _bounded(number: Expression) -> Expression:
    """NULL in place of NaN, an infinity or a size that a session would refuse."""
    return sql("CASE WHEN ABS($x) <= $most THEN $x END", x=number, most=limits.LARGEST)


class Source(ABC):
    """A table of events, as one run of the roll-up sees it. Times are Unix microseconds."""

    dialect: Dialect

    def __init__(self, steps: Steps) -> None:
        self.steps = steps

    @abstractmethod
    def exposures(self, spans: Sequence[int]) -> exp.Select:
        """This experiment's exposures before the horizon: `who`, `at_us`, `shown`, `was_known`.

        It may leave out units whose exposures reach none of the ages `spans` in these steps.
        `was_known` says whether the previous step saw the exposure.
        """

    @abstractmethod
    def actions(self, since: int, columns: Sequence[Expression]) -> exp.Select:
        """The events that the metrics name: `who`, `at_us` and `columns`.

        Those before `since` count only for units whose exposures came late.
        """

    def joined(self, rows: exp.Select, alias: str, condition: str) -> Expression:
        """`rows` as the right side of a join with the units on `condition`."""
        return rows.subquery(alias, copy=False)

    @abstractmethod
    def is_named(self, event: str) -> Expression:
        """For the `columns` of `actions`: whether the event has this name."""

    @abstractmethod
    def property(self, name: str) -> Property:
        """For the `columns` of `actions`."""

    @abstractmethod
    def arrivals(self) -> list[exp.Select]:
        """The rows that are new to these steps, whatever they are about.

        Their columns are `who`, `at_us`, `action`, `test` and `shown`: the unit, time, event,
        experiment and variant.
        """
