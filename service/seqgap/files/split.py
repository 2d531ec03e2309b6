"""Whether the arms' sizes fit the planned split, which is taken to be equal unless it is given."""

import math
import re
from collections.abc import Sequence

import numpy as np

from seqgap.engine.diagnostics.sample_ratio import divergence
from seqgap.engine.family import Family
from seqgap.errors import some
from seqgap.files.options import Report, refusal, shown
from seqgap.files.readers.grid import Ints, fold

_LEVEL = 0.001  # the most often that a table with the planned split gets a note
_SHARE = re.compile(r"(?:(?P<arm>.+?)\s*=\s*)?(?P<share>\d{1,9}(?:\.\d+)?|\.\d+)\s*%?")


def planned_split(texts: Sequence[str], arms: Sequence[str]) -> dict[str, float]:
    """Each arm's share, from "a=60", "a=60,b=40" or, in the order of `arms`, "60/40"."""
    parts = [p for text in texts for p in re.split(r"(?<=[\d%])\s*[,/:]\s*(?=.*[\d%]$)", text)]
    known, shares = {fold(arm): arm for arm in arms}, dict[str, float]()
    for place, part in enumerate(parts):
        if not (match := _SHARE.fullmatch(part.strip())) or not float(match["share"]):
            raise refusal(f"--split takes ARM=SHARE, such as control=60, not {shown(part)}.")
        arm = (
            known.get(fold(match["arm"])) if match["arm"] else [*arms, None][min(place, len(arms))]
        )
        if arm is None or arm in shares:
            raise refusal(f"--split needs one share for each of {some(arms)}, not {shown(part)}.")
        shares[arm] = float(match["share"])
    if parts and (lacking := [arm for arm in arms if arm not in shares]):
        raise refusal(f"--split has no share for {some(lacking)}. Give one for every arm.")
    return shares


def check_split(
    report: Report, family: Family, sizes: Ints, arms: Sequence[str], shares: dict[str, float]
) -> None:
    """`sizes` and `arms` have an item for each stream.

    Two arms are judged on their fullest metric, as another may be blank for a reason.
    """
    pairs: dict[tuple[str, str], tuple[int, int]] = {}
    for own, other in zip(family.treatment.tolist(), family.control.tolist(), strict=True):
        key, both = (arms[own], arms[other]), (int(sizes[own]), int(sizes[other]))
        if key[0] != key[1] and min(both) and sum(both) > sum(pairs.get(key, ())):
            pairs[key] = both
    if shares:
        total = sum(shares.values())
        listed = ", ".join(f"{share / total:.1%} to {shown(arm)}" for arm, share in shares.items())
        report.say(f"The planned split is {listed}.")
    for (arm, control), (first, second) in pairs.items():
        share = shares[arm] / (shares[arm] + shares[control]) if shares else 0.5
        if divergence(*np.array([first, second, share])) < math.log(2 * len(pairs) / _LEVEL):
            continue
        found = f"{shown(arm)} has {first:,} units to {second:,} for {shown(control)}"
        advice = "units were lost or misassigned, and the result cannot be trusted"
        if shares:
            cause = f"{found}, where it should have {share:.1%} of the two. It seems that {advice}."
            report.warn("split_mismatch", cause)
        else:
            report.warn(
                "uneven_split",
                f"{found}, which an equal split would hardly give. If the split was meant to be "
                f"equal, {advice}. If not, give each arm's planned share with --split.",
            )
