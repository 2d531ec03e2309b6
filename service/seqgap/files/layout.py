"""Which columns hold what, and which stream each cell belongs to."""

import difflib
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from seqgap.engine.data.summaries import FIGURES
from seqgap.errors import InvalidInput, some
from seqgap.files.options import TableOptions, refusal, shown
from seqgap.files.readers.grid import fold_header

_ROLES = ("stream", "value", "look", *FIGURES)
_LISTED = 12


class Header:
    """Finds a column by its exact name, or else whatever its case and spacing."""

    def __init__(self, cells: Sequence[str]) -> None:
        self.names = [cell.strip() for cell in cells]
        self._places: dict[str, list[int]] = defaultdict(list)
        for place, name in enumerate(self.names):
            self._places[fold_header(name)].append(place)

    def find(self, name: str) -> int | None:
        alike = self._places.get(fold_header(name), [])
        places = [place for place in alike if self.names[place] == name.strip()] or alike
        if len(places) > 1:
            first, second = (place + 1 for place in places[:2])
            raise refusal(f"columns {first} and {second} are both {shown(name)}. Rename one.")
        return places[0] if places else None

    def need(self, name: str, mend: str) -> int:
        place = self.find(name)
        if place is None:
            raise self.lacks(f"there is no column {shown(name)}", mend, name)
        return place

    def lacks(self, cause: str, mend: str, name: str = "") -> InvalidInput:
        close = difflib.get_close_matches(name, self.names[:1000], n=1)
        hint = f" (did you mean {shown(close[0])}?)" if name and close else ""
        return refusal(f"{cause}{hint}. The header has {some(self.names, _LISTED)}. {mend}.")


class Layout(NamedTuple):
    """A row's `keys` cells, joined by slashes, name its route.

    A route has the stream of each of the `values` columns, or -1. Summaries have one stream a row,
    and `figures` instead.
    """

    kind: str
    keys: list[int]
    routes: dict[str, list[int]]
    values: list[int]
    figures: dict[str, int]
    time: int | None
    ids: int | None


def expected_names(streams: Sequence[str], options: TableOptions) -> set[str]:
    """What a header might call its columns."""
    given = (options.arm, options.time, options.id_column, *options.metric)
    names = {name for name in (*given, *map(options.column, _ROLES)) if name is not None}
    return names.union(streams, (column for each in streams for _, column in _splits(each)))


def choose_layout(header: Header, streams: Sequence[str], options: TableOptions) -> Layout:
    def role(name: str) -> int:
        flag = f"Name the column with --{name}-column" if options.can_name(name) else "Add it"
        return header.need(options.column(name), flag)

    def named(flag: str, name: str | None) -> int | None:
        return None if name is None else header.need(name, f"Give {flag} one of these")

    kind = options.layout or _kind(header, streams, options)
    arm, time = named("--arm", options.arm), named("--time", options.time)
    ids = named("--id-column", options.id_column)
    if (kind == "arms" and arm is None) or (kind == "wide" and arm is not None):
        raise refusal("a row for each user needs --arm COLUMN, and a wide table takes no --arm.")
    keys = [] if arm is None else [arm]
    if kind in ("arms", "wide"):
        routes, values = _routes(header, streams, options, by_arm=kind == "arms")
        return Layout(kind, keys, routes, values, {}, time, ids)
    if options.metric:
        raise refusal(f"--metric picks columns, but a {kind} table names its streams in rows.")
    keys.append(role("stream"))
    routes = {name: [index] for index, name in enumerate(streams)}
    if kind == "long":
        return Layout(kind, keys, routes, [role("value")], {}, time, ids)
    if ids is not None:
        raise refusal("summaries have no ids. Leave out --id-column.")
    present = [
        name
        for name in ("look", *FIGURES)
        if name == "count" or options.column(name) != name or header.find(name) is not None
    ]
    figures = {name: role(name) for name in present}
    return Layout(kind, keys, routes, [], figures, figures.pop("look", time), None)


def _kind(header: Header, streams: Sequence[str], options: TableOptions) -> str:
    def has(*roles: str) -> bool:
        return any(options.column(each) != each or header.find(each) is not None for each in roles)

    if not options.metric and has("stream"):
        if has("value") and options.count_column is None:
            return "long"
        if has("look", *FIGURES):
            return "summaries"
    if options.arm is not None:
        return "arms"
    if options.metric or any(header.find(name) is not None for name in streams):
        return "wide"
    if has("stream", "value"):
        return "long"
    if has(*FIGURES):
        return "summaries"
    raise header.lacks(
        f"no column is called 'stream', or after a stream of the design ({some(streams)})",
        "For a row for each user, give --arm COLUMN. For a row for each value, give "
        "--stream-column and --value-column",
    )


def _splits(stream: str) -> list[tuple[str, str]]:
    """The ways to read a stream's name as <arm>/<column>."""
    return [(stream[:at], stream[at + 1 :]) for at, letter in enumerate(stream) if letter == "/"]


def _routes(
    header: Header, streams: Sequence[str], options: TableOptions, by_arm: bool
) -> tuple[dict[str, list[int]], list[int]]:
    """Columns are read in the design's order, so their order in the file does not matter."""
    chosen = {
        header.need(name, "Give --metric one of these, and repeat it for more")
        for name in options.metric
    }
    cells: dict[tuple[str, int], int] = {}
    for index, stream in enumerate(streams):
        ways = [*_splits(stream), (stream, options.column("value"))] if by_arm else [("", stream)]
        if by_arm and "/" in stream and options.value_column is None:
            ways.pop()
        found = [(arm, place) for arm, name in ways if (place := header.find(name)) is not None]
        found = [cell for cell in found if not chosen or cell[1] in chosen]
        if not found and not chosen:
            mend = "Add it, or list the columns to read with --metric"
            if by_arm and "/" not in stream:
                mend = "Call the stream <arm>/<column>, or name its column with --value-column"
            cause = f"there is no column {shown(ways[0][1])} for the stream {shown(stream)}"
            raise header.lacks(cause, mend, ways[0][1])
        if found and (other := cells.setdefault(found[0], index)) != index:
            raise refusal(
                f"the streams {shown(streams[other])} and {shown(stream)} would both read the "
                f"column {shown(header.names[found[0][1]])}. Give each a column of its exact name."
            )
    values = list(dict.fromkeys(place for _, place in cells))
    if unread := [header.names[place] for place in sorted(chosen.difference(values))]:
        raise refusal(f"no stream of the design reads {some(unread)}. It has {some(streams)}.")
    arms = dict.fromkeys(arm for arm, _ in cells)
    return {arm: [cells.get((arm, place), -1) for place in values] for arm in arms}, values
