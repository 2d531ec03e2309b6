"""Sequential multiple testing with weighted gap and gap-intersection procedures.

The names here are the library's public surface; every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from seqgap.errors import Conflict, InvalidInput, SeqgapError

if TYPE_CHECKING:
    from seqgap.library import SequentialTest
    from seqgap.planning.library import plan

__all__ = ["Conflict", "InvalidInput", "SeqgapError", "SequentialTest", "plan"]


def __getattr__(name: str) -> Any:
    # Deferred so that the command line starts without numpy and pydantic.
    if name == "SequentialTest":
        return import_module("seqgap.library").SequentialTest
    if name == "plan":
        return import_module("seqgap.planning.library").plan
    raise AttributeError(f"module 'seqgap' has no attribute {name!r}")
