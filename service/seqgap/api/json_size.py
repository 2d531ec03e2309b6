"""Refusing, before it is parsed, a JSON document that would cost far more than any valid one.

Python's parser lets other threads run only between objects, and each comma or bracket can cost
an object of many times its size. So both are counted first, in pieces, outside of strings.
"""

import numpy as np

from seqgap.errors import InvalidInput, invalid

# The largest design has fewer parts, and no valid list or object has so many items.
MOST_PARTS, MOST_ITEMS = 2_500_000, 250_000
_PIECE_BYTES = 1 << 20


def check(body: bytes) -> None:
    if len(body) <= MOST_ITEMS:
        return
    # Without its escapes, every quote opens or closes a string.
    text = np.frombuffer(body.replace(b"\\\\", b"").replace(b'\\"', b""), np.uint8)
    in_string, parts, last_end = False, 0, 0
    for start in range(0, len(text), _PIECE_BYTES):
        piece = text[start : start + _PIECE_BYTES]
        marks = piece[np.logical_or.reduce([piece == each for each in b'",[{}'])]
        quoted = np.logical_xor.accumulate(np.append(in_string, marks == ord('"')))
        in_string, marks = quoted[-1], marks[~quoted[1:] & (marks != ord('"'))]
        ends = marks == ord("}")
        # The parts before each object's end, and before the piece's.
        counts = parts + np.append(np.cumsum(~ends)[ends], np.count_nonzero(~ends))
        if counts[-1] > MOST_PARTS or np.diff(counts, prepend=last_end).max() > MOST_ITEMS:
            raise too_many_parts()
        parts, last_end = counts[-1], counts[-2] if len(counts) > 1 else last_end


def too_many_parts() -> InvalidInput:
    return invalid("", "the body has too many parts; split it into several requests")
