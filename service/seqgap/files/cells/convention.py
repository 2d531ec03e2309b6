"""A way of writing, such as the decimal mark, that only the whole column can settle."""

from collections.abc import Collection, Sequence

from seqgap.files.options import refusal, shown
from seqgap.files.questions import Choice

_READINGS = {
    "point": "The decimal mark is a point",
    "comma": "The decimal mark is a comma",
    "dmy": "The day comes first",
    "mdy": "The month comes first",
    "ymd": "The year comes first",
}


class Convention:
    """Cells rule readings out. Until one is left, doubtful cells get the first that remains."""

    def __init__(self, column: str, flag: str, readings: Sequence[str], given: str | None) -> None:
        self._column, self._flag = column, flag
        self.possible = list(readings) if given is None else [given]
        self._because = f"{flag} {given}"
        self._question: tuple[int, str, str] | None = None
        self._used: set[str] = set()

    def narrow(self, allowed: Collection[str], row: int, text: str) -> None:
        left = [reading for reading in self.possible if reading in allowed]
        if not left:
            detail = f"{shown(text)} does not fit {self._because}. Write the column in one way."
            raise refusal(detail, row, self._column)
        if left != self.possible:
            self.possible, self._because = left, f"{shown(text)} in row {row:,}"

    def presume(self) -> None:
        """A cell got the first reading, which stands unless another cell rules it out."""
        self._used.add(self.possible[0])

    def doubt(self, row: int, text: str, meanings: str) -> None:
        """Like `presume`, but the user is asked unless another cell settles it."""
        self._question = self._question or (row, text, meanings)
        self.presume()

    def settle(self, elsewhere: Collection[str] = ()) -> bool:
        """After the last cell: whether the column must be read again, now that it is settled.

        `elsewhere` has the readings that the file's other columns showed.
        """
        if len(self.possible) > 1 and len(elsewhere) == 1:
            self.possible = list(elsewhere)
        if len(self.possible) > 1 and self._question is not None:
            row, text, meanings = self._question
            option = self._flag.removeprefix("--").replace("-", "_")
            choices = [Choice(_READINGS[each], {option: each}) for each in self.possible]
            raise refusal(f"{shown(text)} could be {meanings}.", row, self._column, choices)
        return bool(self._used - {self.possible[0]})
