"""Numbers and tables as a plan's reports show them."""

from rich import box
from rich.console import Console
from rich.table import Table

from seqgap.planning.results import Chance, Figure

MOST_ROWS = 12


def plain_console() -> Console:
    # Ids are the user's own text, never markup. A pipe is as wide as the tables need.
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = max(console.width, 110)
    return console


def number(value: float | None) -> str:
    if value is None:
        return "–"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"


def percent(share: float) -> str:
    return f"{share:.1%}"


def with_error(estimate: Figure) -> str:
    error = estimate.std_error
    places = 0 if error >= 3 or (error == 0 and estimate.value.is_integer()) else 1
    return f"{estimate.value:,.{places}f} ± {error:,.{places}f}"


def chance(estimate: Chance) -> str:
    if estimate.value == 0:
        return f"< {100 * estimate.upper:.2g}%" if estimate.upper else "0"
    return f"{100 * estimate.value:.3g}% ± {100 * estimate.std_error:.2g}"


def table_of(first: str, *headings: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    table.add_column(first, overflow="fold")
    for heading in headings:
        table.add_column(heading, justify="right", overflow="fold")
    return table


def note_the_rest(table: Table, rows: int) -> None:
    """End a table that shows only the first `MOST_ROWS` of this many rows."""
    if rows > MOST_ROWS:
        table.add_row(f"{rows - MOST_ROWS:,} more in --json")
