"""The evidence against the boundaries, from a history in the API's shape."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, MaxNLocator

Series = Sequence[Mapping[str, Any]]

_LONGEST_NAME = 36
_MARKERS = {"rejected": "^", "accepted": "v"}
# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")


def draw(history: Mapping[str, Any], result: Mapping[str, Any], path: Path) -> None:
    # A name with two dollar signs is not a formula, and one in another script is not an error.
    with rc_context({"text.parse_math": False}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        gaps, procedure = history["gaps"], result["design"]["procedure"]["type"]
        heights = [3.5, 3.5] if procedure == "stepwise" else [5] + [2] * len(gaps)
        figure = Figure(figsize=(10, sum(heights)), layout="constrained")
        panels = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)
        if procedure == "stepwise":
            lines = _scores(panels[0, 0], history["series"], "effect", "rejected")
            _scores(panels[1, 0], history["series"], "no_effect", "accepted")
        elif procedure == "group_sequential":
            lines = _analyses(panels[0, 0], history["series"], result)
        else:
            lines = _evidence(panels[0, 0], history)
        _caption(panels[0, 0], lines, history["series"], result)
        for axes, gap in zip(panels[1:, 0], gaps, strict=False):
            name, rank = gap["threshold"], gap["rank"]
            axes.plot(gap["observations"], gap["gap"], color="#444444")
            axes.set_ylabel(f"gap between\nranks {rank} and {rank + 1}")
            _boundary(axes, history["thresholds"][name], f"wide enough: {name}", "bottom")
        for axes in panels[:, 0]:
            axes.spines[["top", "right"]].set_visible(False)
            axes.grid(alpha=0.25)
            axes.margins(x=0.02, y=0.12)
        if procedure != "group_sequential":
            axes.set_xlabel("observations, over all streams")
            axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, steps=[1, 2, 5, 10]))
            axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        figure.savefig(path, dpi=110)


def _coloured(series: Series) -> Iterator[tuple[Any, Mapping[str, Any]]]:
    few = len(series) <= len(_COLOURS)
    for place, each in enumerate(series):
        yield _COLOURS[place] if few else colormaps["tab20"](place % 20), each


def _until_verdict(each: Mapping[str, Any]) -> int:
    """A line ends at its verdict: evidence that runs on would flatten the others."""
    times: list[int] = each["observations"]
    return len(times) if each["decided_at"] is None else times.index(each["decided_at"]) + 1


def _evidence(axes: Axes, history: Mapping[str, Any]) -> list[Line2D]:
    lines, thresholds = [], history["thresholds"]
    for colour, each in _coloured(history["series"]):
        end, marker = _until_verdict(each), _MARKERS.get(each["verdict"], "")
        points = each["observations"][:end], each["weighted_llr"][:end]
        lines += axes.plot(*points, color=colour, marker=marker, markevery=[end - 1], ms=8)
    if thresholds["b"] is not None:
        _boundary(axes, thresholds["b"], "reject the null: b", "bottom")
        _boundary(axes, -thresholds["a"], "accept the null: −a", "top")
    axes.set_ylabel("evidence (weighted log-likelihood ratio)")
    return lines


def _scores(axes: Axes, series: Series, score: str, verdict: str) -> list[Line2D]:
    """One of the stepwise procedure's two scores, under a bar that steps down as verdicts come."""
    lines, highest = [], 1.0
    for colour, each in _coloured(series):
        end, marker = _until_verdict(each), _MARKERS[verdict] * (each["verdict"] == verdict)
        times, bars = each["observations"][:end], each["bars"][score][:end]
        axes.step(times, bars, where="post", color="#444444", linestyle="--", linewidth=1)
        values, highest = each[score][:end], max(highest, *bars)
        lines += axes.plot(times, values, color=colour, marker=marker, markevery=[end - 1], ms=8)
    axes.set_ylim(bottom=max(axes.get_ylim()[0], -4 * highest))
    axes.set_ylabel(
        f"evidence of {'an' if score == 'effect' else 'no'} effect\n(dashed: {verdict})"
    )
    return lines


def _analyses(axes: Axes, series: Series, result: Mapping[str, Any]) -> list[Line2D]:
    """A trial's z at each analysis, against its boundaries."""
    lines, analyses = [], {each["id"]: each["analyses"] for each in result["hypotheses"]}
    for colour, each in _coloured(series):
        fractions, z, bounds = (
            np.array([analysis[key] for analysis in analyses[each["id"]]], np.float64)
            for key in ("information_fraction", "z", "boundary")
        )
        axes.plot(fractions, bounds, color=colour, linestyle="--", linewidth=1, marker="_", ms=14)
        lines += axes.plot(fractions, z, color=colour, marker="o")
    axes.set(xlabel="information fraction", ylabel="z (dashed: the boundary)")
    return lines


def _caption(axes: Axes, lines: list[Line2D], series: Series, result: Mapping[str, Any]) -> None:
    labels = []
    for each in series:
        name = each["id"]
        name = name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"
        labels.append(f" {name}: {each['verdict']}")  # the space keeps a leading _ from hiding it
    total = sum(result["counts"].values())
    some = f"{len(series)} of {total:,}, nearest a boundary" if len(series) < total else None
    axes.legend(
        lines,
        labels,
        title=some,
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize=9,
    )
    state = f"{result['status']} after {result['observations']:,} observations"
    axes.set_title(f"{result['name'][:60]}: {state}" if result["name"] else state.capitalize())


def _boundary(axes: Axes, height: float, label: str, side: str) -> None:
    axes.axhline(height, color="#444444", linestyle="--", linewidth=1)
    axes.annotate(
        f"{label} = {height:.2f}".replace("-", "−"),
        (0.01, height),
        (0, 3 if side == "bottom" else -3),
        xycoords=axes.get_yaxis_transform(),
        textcoords="offset points",
        va=side,
        bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.7, "pad": 0.5},
        fontsize=9,
    )
