"""Adds up summaries of separate units, by their centred moments (Pébay, 2008)."""

import numpy as np

from seqgap.engine.data.summaries import AUXILIARY_FIGURES, FIGURES
from seqgap.files.readers.grid import Floats, Ints
from seqgap.files.spool import Records, Spool

# A covariate's or a denominator's figures.
AUXILIARY = tuple(f"x_{name}" for name in AUXILIARY_FIGURES)
SUMMARY = np.dtype(
    [
        *(("row", "i8"), ("stream", "i4"), ("stratum", "i4"), ("time", "f8")),
        *((name, "f8") for name in (*FIGURES, *AUXILIARY)),
    ]
)
_STRATA = 1 << 31


def blank_summaries(size: int) -> Records:
    records = np.zeros(size, SUMMARY)
    for name in (*FIGURES, *AUXILIARY):
        records[name] = np.nan
    return records


def cells_of(records: Records) -> Ints:
    """A number for each stream and stratum."""
    cells: Ints = records["stream"].astype(np.int64) * _STRATA + records["stratum"] + 1
    return cells


@np.errstate(all="ignore")
def pooled(records: Records, keys: Ints) -> Records:
    """One summary for each key, in their order. It has the row and the time of its last part."""
    records, keys = records[records["count"] > 0], keys[records["count"] > 0]
    _, last, group = np.unique(keys[::-1], return_index=True, return_inverse=True)
    merged, group, n = records[::-1][last], group[::-1], records["count"]

    def total(terms: Floats) -> Floats:
        return np.bincount(group, terms, len(merged)).astype(np.float64)

    def squares(name: str) -> Floats:
        return np.where(n > 1, records[name] * (n - 1), 0.0)

    merged["count"] = count = total(n)
    merged["mean"], merged["x_mean"] = (total(n * records[k]) / count for k in ("mean", "x_mean"))
    dy, dx = (records[name] - merged[name][group] for name in ("mean", "x_mean"))
    m2 = squares("variance")
    m3 = np.where(m2 > 0, records["skewness"] * m2**1.5 / np.sqrt(n), 0.0)
    for name, between in (
        ("variance", dy * dy),
        ("x_variance", dx * dx),
        ("x_covariance", dx * dy),
    ):
        merged[name] = total(squares(name) + n * between) / np.maximum(count - 1, 1)
    spread = merged["variance"] * (count - 1)
    third = total(m3 + 3 * dy * m2 + n * dy**3)
    merged["skewness"] = np.where(spread == 0, 0.0, np.sqrt(count) * third / spread**1.5)
    return merged


def accumulate(spool: Spool) -> None:
    """Turn summaries of separate periods, which are in order of time, into cumulative ones."""
    so_far = blank_summaries(0)

    def cumulative(records: Records) -> Records:
        nonlocal so_far
        looks = []
        for period in np.split(records, np.flatnonzero(np.diff(records["time"])) + 1):
            again = np.isin(cells_of(so_far), cells_of(period[period["count"] > 0]))
            both = np.concatenate([so_far[again], period])
            look = pooled(both, cells_of(both))
            so_far = np.concatenate([so_far[~again], look])
            looks.append(look[np.argsort(look["row"], kind="stable")])
        return np.concatenate(looks)

    spool.rewrite(cumulative, "time")
