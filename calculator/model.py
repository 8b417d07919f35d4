"""The contract that every built-in model meets."""

from abc import ABC, abstractmethod
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from .parameters import Parameters
from .result import Batch, Problems, Wholes

_P = TypeVar("_P", bound=Parameters)


class Watch(NamedTuple):
    """Memory that a running kernel shares with the thread that watches it."""

    stop: Wholes
    """One flag. Once it is set the kernel returns early, and its results mean nothing."""
    progress: Wholes
    """The realisation and the row that the kernel has reached."""

    @classmethod
    def new(cls) -> "Watch":
        """Make a watch that nobody has stopped."""
        return cls(np.zeros(1, np.int64), np.zeros(2, np.int64))

    def halt(self) -> None:
        """Ask the kernels to stop."""
        self.stop[0] = 1

    def halted(self) -> bool:
        """Tell whether the kernels have been asked to stop."""
        return bool(self.stop[0])

    def child(self) -> "Watch":
        """Make a watch for one more kernel, which stops when this one does."""
        return Watch(self.stop, np.zeros(2, np.int64))


class Figure(NamedTuple):
    """A quantity that follows from a problem's keys, such as R0."""

    name: str
    value: float
    meaning: str


class Model(ABC, Generic[_P]):
    """A simulator. Its results depend on the problem and the seed alone."""

    name: str
    summary: str
    schema: type[_P]
    header: tuple[str, ...]
    """The numeric keys that follow the name in a solution's `problema`."""
    main_column: str
    """The column to show when there is room for only one."""
    size_key: str
    """The key to point at when a problem does not fit in memory."""
    smaller: str
    """The remedy for such a problem."""

    @abstractmethod
    def columns(self, parameters: _P) -> tuple[str, ...]:
        """Name the columns of the result."""

    @abstractmethod
    def engine(self, parameters: _P) -> str:
        """Name the engine that solves this problem."""

    @abstractmethod
    def memory(self, parameters: _P) -> int:
        """Estimate the bytes that solving takes, without allocating them."""

    @abstractmethod
    def figures(self, parameters: _P) -> list[Figure]:
        """Give the quantities that a user wants beside the keys."""

    @abstractmethod
    def run(self, problems: Problems[_P], watch: Watch) -> Batch:
        """Solve checked problems, holding the GIL as little as possible."""

    def counts_people(self, parameters: _P) -> bool:
        """Tell whether the result is made of whole numbers."""
        return parameters.realizaciones == 1
