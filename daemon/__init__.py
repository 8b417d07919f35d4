"""Fitting a model's parameters to data."""

from typing import TYPE_CHECKING

from ..protocol.lazy import lazy_exports

if TYPE_CHECKING:
    from .fitting import fit
    from .summary import FitResult

__all__ = ["FitResult", "fit"]

__getattr__ = lazy_exports(__name__, FitResult="summary", fit="fitting")
