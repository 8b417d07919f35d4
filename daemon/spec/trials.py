"""The evaluations that a fit asks for, the ranges that they come from, and its random numbers.

Each number is a hash of the fit's seed, a purpose and a counter. So there is no generator state to
save, and no draw depends on the order of the work or on the version of numpy.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...calculator.contract.parameters import MAX_SEED
from ...calculator.kit.arrays import Reals, Wholes
from .description import Searched

_GOLDEN_GAMMA = np.uint64(0x9E3779B97F4A7C15)
_MIXING_ROUNDS = (30, np.uint64(0xBF58476D1CE4E5B9)), (27, np.uint64(0x94D049BB133111EB))


class Trial(NamedTuple):
    """One evaluation: its number, its searched values and its seed."""

    number: int
    values: list[float]
    seed: int


@dataclass(frozen=True, slots=True)
class Trials:
    """Evaluations to make."""

    numbers: Wholes
    values: Reals
    seeds: Wholes
    avoid: str = ""
    """A worker that should solve them only if no other can."""

    @classmethod
    def of(cls, trial: Trial) -> "Trials":
        """Wrap one trial."""
        return cls(np.array([trial.number]), np.array([trial.values]), np.array([trial.seed]))

    def __len__(self) -> int:
        return len(self.numbers)

    def one(self, index: int) -> Trial:
        """Return one of the trials."""
        return Trial(int(self.numbers[index]), self.values[index].tolist(), int(self.seeds[index]))

    def cut(self, part: slice | list[int] | Wholes) -> "Trials":
        """Return some of the trials."""
        return Trials(self.numbers[part], self.values[part], self.seeds[part], self.avoid)


class Purpose(IntEnum):
    """Each has a stream of its own. The values are part of what a seed means."""

    EVALUATION = 0
    RERUN = 1
    POSITION = 2
    VELOCITY = 3
    PULL = 4
    PROPOSAL = 5
    CHOICE = 6
    RESAMPLING = 7
    START = 8
    NOISE = 9


class RandomStreams:
    """The random numbers of one seed."""

    def __init__(self, seed: int) -> None:
        self.seed = seed
        root = _split_mix(np.array([seed], np.uint64), 0)
        self._starts = _split_mix(np.arange(len(Purpose), dtype=np.uint64), int(root[0])).tolist()

    def uniform(self, purpose: Purpose, block: int, shape: tuple[int, int]) -> Reals:
        """Return block number `block` of a stream's draws from [0, 1)."""
        return self.uniforms(purpose, block, 1, shape).reshape(shape)

    def uniforms(self, purpose: Purpose, first: int, count: int, shape: tuple[int, int]) -> Reals:
        """Return several blocks in a row, along a first axis."""
        blocks = np.arange(first, first + count, dtype=np.uint64)[:, None] << 32
        counters = np.arange(shape[0] * shape[1], dtype=np.uint64) + blocks
        bits = _split_mix(counters, self._starts[purpose]) >> 11
        return bits.reshape(count, *shape).astype(np.float64) * 2.0**-53

    def generator(self, purpose: Purpose) -> np.random.Generator:
        """Return a generator, for draws that no checkpoint depends on."""
        return np.random.default_rng(self._starts[purpose])

    def seeds(self, purpose: Purpose, numbers: Wholes) -> Wholes:
        """Return the calculator's seed for each evaluation's number."""
        bits = _split_mix(numbers.astype(np.uint64), self._starts[purpose])
        return (bits % MAX_SEED).astype(np.int64) + 1


def _split_mix(counters: NDArray[np.uint64], start: int) -> NDArray[np.uint64]:
    """SplitMix64 (Steele, Lea and Flood, 2014, OOPSLA), at any positions of one stream."""
    bits = counters * _GOLDEN_GAMMA + np.uint64((start + int(_GOLDEN_GAMMA)) % 2**64)
    for shift, factor in _MIXING_ROUNDS:
        bits ^= bits >> shift
        bits *= factor
    bits ^= bits >> 31
    return bits


class UnitBox:
    """The searched ranges as a unit cube, over which the default prior is uniform."""

    def __init__(self, searched: Sequence[Searched]) -> None:
        self._log_columns = np.flatnonzero([parameter.log for parameter in searched])
        self.low, self.high = np.array([_continuous_bounds(parameter) for parameter in searched]).T
        self._start = self._to_search_scale(self.low)
        self._width = self._to_search_scale(self.high) - self._start
        self.free = (self._width > 0) & [parameter.is_free for parameter in searched]
        """Which parameters have room to vary. A lone whole number has a width, but no room."""
        self._divisor = np.where(self._width > 0, self._width, 1.0)

    def to_unit(self, values: Reals) -> Reals:
        """Return where values stand in their ranges, from 0 to 1."""
        return (self._to_search_scale(values) - self._start) / self._divisor

    def from_unit(self, unit: Reals) -> Reals:
        """Return the values at points of the cube."""
        values = self._start + unit * self._width
        if len(self._log_columns):
            values[..., self._log_columns] = np.exp(values[..., self._log_columns])
        return np.asarray(np.minimum(np.maximum(values, self.low), self.high))

    def _to_search_scale(self, values: Reals) -> Reals:
        if len(self._log_columns):
            values = values.copy()
            values[..., self._log_columns] = np.log(values[..., self._log_columns])
        return values


def _continuous_bounds(searched: Searched) -> tuple[float, float]:
    """Widen a whole parameter's range, so that rounding gives its ends their full share."""
    if searched.whole:
        return np.ceil(searched.low) - 0.499, np.floor(searched.high) + 0.499
    return searched.low, searched.high
