"""Making the commands' text safe where the locale is not UTF-8."""

import codecs
import functools
import io
import json
import os
import sys
from collections.abc import Mapping, Sequence

_SPELLED = {
    **dict.fromkeys("−–—", "-"),
    **dict.fromkeys("‘’", "'"),
    **dict.fromkeys("“”", '"'),
    **{"α": "alpha", "β": "beta", "η": "eta", "θ": "theta", "κ": "kappa", "λ": "lambda"},
    **{"≤": "<=", "≥": ">=", "±": "+/-", "×": "x", "·": "*", "…": "...", "→": "->"},
    **{"∞": "inf", "√": "sqrt", "²": "^2", "≈": "~"},
}


def _replace(known: Mapping[str, str], error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    lacking = error.object[error.start : error.end]
    return "".join(known.get(each) or json.dumps(each)[1:-1] for each in lacking), error.end


codecs.register_error("seqgap.spell", functools.partial(_replace, _SPELLED))
codecs.register_error("seqgap.escape", functools.partial(_replace, {}))


def prepare_output(arguments: Sequence[str]) -> None:
    """Never fail on a character that the output's encoding lacks.

    Text for people spells it out or escapes it. Text for programs must keep its meaning, so JSON
    escapes it and SQL is written as UTF-8.
    """
    for stream in (sys.stdout, sys.stderr):
        if not isinstance(stream, io.TextIOWrapper) or _is(stream.encoding, "utf-8"):
            continue
        options = {each.partition("=")[0] for each in arguments} if stream is sys.stdout else ()
        if "--print-sql" in options:
            stream.reconfigure(encoding="utf-8")
        else:
            stream.reconfigure(errors="seqgap.escape" if "--json" in options else "seqgap.spell")


def restart_in_utf8_if_ascii() -> None:
    """Under an ASCII locale, Python misreads any other character in an argument or a file name."""
    if (
        os.name == "posix"
        and _is(sys.getfilesystemencoding(), "ascii")
        and "utf8" not in sys._xoptions
    ):
        os.execv(sys.executable, [sys.executable, "-X", "utf8", *sys.orig_argv[1:]])


def _is(encoding: str, name: str) -> bool:
    return codecs.lookup(encoding).name == name
