"""The epidemic models, and the runner for outside calculators."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .result import Result
    from .solve import simulate

__all__ = ["Result", "simulate"]


def __getattr__(name: str) -> object:
    # Loaded on first use, so that --help does not wait for numpy.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from . import result, solve

    return result.Result if name == "Result" else solve.simulate
