"""Fitting a model's parameters to data."""

from typing import TYPE_CHECKING

from ..protocol.lazy import lazy_exports

if TYPE_CHECKING:
    from .evaluating import likelihood
    from .findings.result import FitResult
    from .fitting import fit

__all__ = ["FitResult", "fit", "likelihood"]

__getattr__ = lazy_exports(
    __name__, FitResult="findings.result", fit="fitting", likelihood="evaluating"
)
