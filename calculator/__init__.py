"""The epidemic models, and the runner for outside calculators."""

from typing import TYPE_CHECKING

from ..protocol.lazy import lazy_exports

if TYPE_CHECKING:
    from .keys import Real, Whole, key
    from .model import Model
    from .parameters import Parameters
    from .result import Result
    from .solve import simulate

__all__ = ["Model", "Parameters", "Real", "Result", "Whole", "key", "simulate"]

__getattr__ = lazy_exports(
    __name__,
    Model="model",
    Parameters="parameters",
    Real="keys",
    Result="result",
    Whole="keys",
    key="keys",
    simulate="solve",
)
