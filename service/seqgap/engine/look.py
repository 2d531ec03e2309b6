"""What is special about one look at the data."""

from enum import IntEnum
from typing import NamedTuple

from seqgap.engine.arrays import Codes


class Allowed(IntEnum):
    """The verdicts that a hypothesis may get at a look. A rejection is limited by its direction."""

    ANY = 0
    ACCEPT = 1
    REJECT_BELOW = 2
    REJECT_ABOVE = 3


class Look(NamedTuple):
    """`deadline` marks the last look that the design allows, and `closing` one that a user ends.

    `allowed` has an `Allowed` code for each hypothesis, and None allows everything.
    """

    deadline: bool = False
    allowed: Codes | None = None
    closing: bool = False


ORDINARY = Look()
