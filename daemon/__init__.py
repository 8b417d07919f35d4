"""Fitting a model's parameters to data."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .fitting import fit
    from .summary import FitResult

__all__ = ["FitResult", "fit"]


def __getattr__(name: str) -> object:
    # Loaded on first use, so that --help does not wait for numpy.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from . import fitting, summary

    return fitting.fit if name == "fit" else summary.FitResult
