"""The epidemic models, and the runner for outside calculators."""

from typing import TYPE_CHECKING

from ..protocol.lazy import lazy_exports

if TYPE_CHECKING:
    from .result import Result
    from .solve import simulate

__all__ = ["Result", "simulate"]

__getattr__ = lazy_exports(__name__, Result="result", simulate="solve")
