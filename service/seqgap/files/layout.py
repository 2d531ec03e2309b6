"""Which columns hold what, and which stream each cell belongs to."""

import difflib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from seqgap.engine.data.summaries import FIGURES
from seqgap.errors import InvalidInput, some
from seqgap.files.options import TableOptions, refusal, shown
from seqgap.files.readers.grid import Ints, fold_header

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

    def streams(self) -> Ints:
        """A row for each route, and a column for each of `values`."""
        return np.array(list(self.routes.values()), np.int64)


def expected_names(streams: Sequence[str], options: TableOptions) -> set[str]:
    """What a header might call its columns."""
    given = (options.arm, options.time, options.id_column, *options.metric)
    given += (options.follow_up_column, options.event_column, options.stratum_column)
    given += ("aval", "cnsr", "paramcd", "usubjid")
    names = {name for name in (*given, *map(options.column, _ROLES)) if name is not None}
    return names.union(streams, (column for each in streams for _, column in _splits(each)))


def choose_layout(
    header: Header, streams: Sequence[str], options: TableOptions, kind: str
) -> Layout:
    """The columns and routes of a table of this kind."""

    def role(name: str) -> int:
        flag = f"Name the column with --{name}-column" if options.can_name(name) else "Add it"
        return header.need(options.column(name), flag)

    def named(flag: str, name: str | None) -> int | None:
        return None if name is None else header.need(name, f"Give {flag} one of these")

    arm, time = named("--arm", options.arm), named("--time", options.time)
    ids = named("--id-column", options.id_column)
    if (kind == "arms" and arm is None) or (kind == "wide" and arm is not None):
        raise refusal("a row for each user needs --arm COLUMN, and a wide table takes no --arm.")
    keys = [] if arm is None else [arm]
    if kind == "totals":
        return _totals(header, streams, options, arm, time)
    if kind in ("arms", "wide"):
        routes, values = _routes(header, streams, options, by_arm=kind == "arms")
        return Layout(kind, keys, routes, values, {}, time, ids)
    if options.metric:
        raise refusal(f"--metric picks columns, but a {kind} table names its streams in rows.")
    keys.append(role("stream"))
    routes = {name: [index] for index, name in enumerate(streams)}
    if kind == "long":
        return Layout(kind, keys, routes, [role("value")], {}, time, ids)
    present = [
        name
        for name in ("look", *FIGURES)
        if name == "count" or options.column(name) != name or header.find(name) is not None
    ]
    figures = {name: role(name) for name in present}
    if options.sd_column is not None:
        figures.pop("variance", None)
        figures["sd"] = role("sd")
    if time is not None and figures.get("look", time) != time:
        raise refusal("--time has no effect, as the column 'look' orders the rows. Leave it out.")
    return Layout(kind, keys, routes, [], figures, figures.pop("look", time), None)


def _totals(
    header: Header, streams: Sequence[str], options: TableOptions, arm: int | None, time: int | None
) -> Layout:
    """Totals in a column for each metric. With a stream column, one column serves them all."""

    def column(name: str | None, flag: str) -> int | None:
        return None if name is None else header.need(name, f"Give {flag} one of these")

    if options.mean_column and options.value_column:
        raise refusal("--mean-column and --value-column do the same job. Leave one out.")
    keys = [
        each for each in (arm, column(options.stream_column, "--stream-column")) if each is not None
    ]
    if not keys:
        keys = [header.need("stream", "Name the column of the arms with --arm")]
    named = options.mean_column or options.value_column
    if keys == [arm]:
        routes, values = _routes(header, streams, replace(options, value_column=named), by_arm=True)
    elif len(metrics := {*options.metric, named} - {None}) > 1:
        raise refusal("with a column of streams, one column holds the totals. Name just that one.")
    else:
        routes = {name: [index] for index, name in enumerate(streams)}
        values = [header.need(next(iter(metrics), None) or "value", "Name it with --value-column")]
    if named is not None and column(named, "--mean-column or --value-column") not in values:
        raise refusal(f"no stream reads {shown(named)}, so naming it has no effect. Leave it out.")
    count = header.need(options.column("count"), "Name the count with --count-column")
    if count in values:
        raise refusal(f"{shown(header.names[count])} cannot be both the count and a metric.")
    look = column(options.look_column, "--look-column")
    figures = {"count": count} | _spread(header, options, values)
    return Layout("totals", keys, routes, values, figures, time if look is None else look, None)


def _spread(header: Header, options: TableOptions, values: list[int]) -> dict[str, int]:
    """The column of the variance or of the standard deviation, if the one metric has either."""
    for role in ("variance", "sd"):
        if (name := getattr(options, f"{role}_column")) is not None:
            if len(values) > 1:
                raise refusal(f"--{role}-column is for one metric. Test the others apart from it.")
            return {role: header.need(name, f"Give --{role}-column one of these")}
    found = {role: place for role in ("variance", "sd") if (place := header.find(role)) is not None}
    return (
        dict([*found.items()][:1]) if len(values) == 1 and values[0] not in found.values() else {}
    )


def kind_of(header: Header, streams: Sequence[str], options: TableOptions) -> str:
    """The layout that the header and the options point to."""

    def has(*roles: str) -> bool:
        return any(options.column(each) != each or header.find(each) is not None for each in roles)

    if options.count_column or options.totals:
        by_arm = options.arm is not None and not has("stream")
        one_column = has("value") and not has("mean", "estimate")
        if options.layout is None and (options.metric or by_arm or one_column):
            return "totals"
        return options.layout or "summaries"
    if options.layout is not None:
        return options.layout
    if not options.metric and has("stream"):
        if has("value"):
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
    # The column of a stream that is named after its arm alone.
    alone = options.value_column or (options.metric[0] if len(chosen) == 1 else "value")
    for index, stream in enumerate(streams):
        ways = [*_splits(stream), (stream, alone)] if by_arm else [("", stream)]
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
    if (
        options.value_column
        and header.need(alone, "Give --value-column one of these") not in values
    ):
        raise refusal(f"no stream reads {shown(alone)}, so naming it has no effect. Leave it out.")
    arms = dict.fromkeys(arm for arm, _ in cells)
    return {arm: [cells.get((arm, place), -1) for place in values] for arm in arms}, values
