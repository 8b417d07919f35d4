"""The scoring language, a subset of Mathematica."""

from typing import TYPE_CHECKING

from .errors import ScriptError

if TYPE_CHECKING:
    from .script import evaluate

__all__ = ["ScriptError", "evaluate"]


def __getattr__(name: str) -> object:
    # Loaded on first use, so that --help does not wait for Lark.
    if name != "evaluate":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from .script import evaluate

    return evaluate
