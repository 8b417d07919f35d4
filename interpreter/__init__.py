"""The scoring language, a subset of Mathematica."""

from typing import TYPE_CHECKING

from ..protocol.lazy import lazy_exports
from .errors import ScriptError

if TYPE_CHECKING:
    from .script import evaluate

__all__ = ["ScriptError", "evaluate"]

__getattr__ = lazy_exports(__name__, evaluate="script")
