"""The contract for models whose runs can be stepped and copied, as a particle filter needs."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from copy import deepcopy
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from ..kit.arrays import Reals, Wholes
from .model import Cancellation, Model, ResultBatch
from .parameters import Parameters
from .result import Problems

_P = TypeVar("_P", bound=Parameters)

# Realisations are averaged in chunks of whole SIMD vectors, within these limits.
_MAX_CHUNK_VALUES = 2**20
_MAX_CHUNK_RUNS = 4096
_SIMD_WIDTH = 16
_MAX_RUNS_FOR_RT = 32


def check_parents(parents: Wholes, count: int) -> None:
    """Guard the kernels that copy runs, which do not check their indices."""
    # Seen as unsigned, a negative index is too large as well.
    if parents.shape != (count,) or parents.view(np.uint64).max() >= count:
        raise ValueError("each run needs one parent among the runs")


class RunOptions(NamedTuple):
    """Which runs to start, and what is wanted of them."""

    columns: tuple[str, ...]
    copies: int = 1
    """The runs of each problem. Copy i has the random stream of realisation `first` + i."""
    first: int = 0
    steered: tuple[str, ...] = ()
    """The keys that `Runs.steer` will set."""
    traced: bool = False
    """Whether the columns are followed by those that `Runs.rt` needs."""


class InterventionRange(NamedTuple):
    """The values that an intervention may give a key in the course of a run."""

    low: float
    high: float
    shape: tuple[int, ...] = ()
    """Of its list or matrix. One number stands for all the entries."""


class Intervention(NamedTuple):
    """A change to a key in the course of a run: factors for it, or else its new value."""

    key: str
    numbers: Reals
    """One, or the entries row by row."""
    multiplies: bool
    allowed: InterventionRange

    def of(self, values: Reals) -> Reals:
        """Return what some values become. The key's entries go along the last axis."""
        if self.multiplies:
            return np.asarray((values * self.numbers).clip(self.allowed.low, self.allowed.high))
        replacements = np.zeros_like(values) + self.numbers
        return np.asarray(replacements.clip(self.allowed.low, self.allowed.high))


class Runs(ABC):
    """Runs in progress: the copies of the first problem, then those of the next.

    No run depends on another. A run's rows are the same however its days are cut into calls.
    """

    width: int
    """How many columns a row has."""

    @abstractmethod
    def advance(self, counts: Reals, incidence: Reals) -> None:
        """Fill in the next rows, by run, row and column. The very first row is that of day 0."""

    @abstractmethod
    def copy(self, parents: Wholes) -> None:
        """Make run i a copy of run `parents[i]`, which is of the same problem and its own parent.

        It keeps its own random stream.
        """

    @abstractmethod
    def steer(self, key: str, values: Reals) -> None:
        """Give a key a new value in each run, from the last row on."""

    @abstractmethod
    def intervene(self, change: Intervention) -> None:
        """Change a key in all runs from the last row on, with any later values that it has."""

    @abstractmethod
    def rt(self, problem: int, rows: Reals) -> Reals:
        """Return Rt, or NaN, for all the rows so far of a traced run or of an ancestral path."""

    def next_rows(self, run_count: int, row_count: int) -> tuple[Reals, Reals]:
        """Do as `advance` does, and return the counts and the incidence in new arrays."""
        counts = np.empty((run_count, row_count, self.width))
        incidence = np.empty((run_count, row_count))
        self.advance(counts, incidence)
        return counts, incidence

    def fork(self) -> "Runs":
        """Return an independent copy of these runs as they stand, random streams included."""
        return deepcopy(self)

    def failed(self) -> Wholes:
        """Return the runs that have failed."""
        return np.empty(0, np.int64)

    def failures(self, runs: list[int] | None = None) -> dict[int, str]:
        """Say why some of the failed runs have failed, or else all. Their rows mean nothing."""
        return {}

    def warnings(self) -> dict[int, str]:
        """Give the warnings about runs that went on all the same."""
        return {}


class Fork(NamedTuple):
    """Runs as they stood at a row, and the one that each problem's trajectory went through."""

    runs: Runs
    ancestors: Wholes


class Stepped(Model[_P], Generic[_P]):
    """A model that has `Runs`."""

    shared_keys: tuple[str, ...] = ("t", "realizaciones")
    """The problems of one `start` must agree on these."""

    @abstractmethod
    def start(
        self, problems: Problems[_P], options: RunOptions, cancellation: Cancellation
    ) -> Runs:
        """Start runs, which have given no row yet."""

    def obstacle(self, parameters: _P) -> str:
        """Say why this problem cannot be stepped after all, with the remedy."""
        return ""

    @abstractmethod
    def steerable(self, parameters: _P) -> dict[str, float]:
        """Return the keys that can be steered, each with its greatest value."""

    @abstractmethod
    def intervention_ranges(
        self, parameters: _P, columns: tuple[str, ...]
    ) -> dict[str, InterventionRange]:
        """Return the keys that `Runs.intervene` takes, if only some columns will be read."""

    def deferred_rt(self, parameters: _P) -> Callable[[], Reals]:
        """Implement `rt`, for a model whose runs have an Rt."""
        copies = min(parameters.realizaciones, _MAX_RUNS_FOR_RT) if self.stochastic else 1
        return lambda: self.mean_rt(Problems.of(parameters), copies)[0]

    def mean_rt(self, problems: Problems[_P], copies: int = 1) -> Reals:
        """Return each problem's Rt by row, as the mean of its first `copies` realisations."""
        means = np.full((len(problems), self.max_result_rows(problems)), np.nan)
        for indices, group in group_by_keys(problems, self.shared_keys):
            runs = self.start(group, RunOptions((), copies, traced=True), Cancellation.new())
            row_count = self.max_result_rows(group)
            traces, _ = runs.next_rows(len(group) * copies, row_count)
            traces[runs.failed()] = np.nan
            by_run = [runs.rt(run // copies, rows) for run, rows in enumerate(traces)]
            means[indices, :row_count] = np.reshape(by_run, (len(group), copies, -1)).mean(axis=1)
        return means

    def run(self, problems: Problems[_P], cancellation: Cancellation) -> ResultBatch:
        batch = ResultBatch.empty(self, problems)
        for indices, group in group_by_keys(problems, self.shared_keys):
            is_only_group = len(indices) == len(problems)
            part = batch if is_only_group else ResultBatch.empty(self, group)
            part.rows[:] = self.max_result_rows(group)
            if group.largest("realizaciones") > 1 and self.stochastic:
                for index in range(len(group)):
                    self._average(part, index, cancellation)
            else:
                runs = self.start(group, RunOptions(self.columns(group.base)), cancellation)
                runs.advance(part.counts, part.incidence)
                part.failures.update(runs.failures())
                part.warnings.update(runs.warnings())
            if not is_only_group:
                batch.put(indices, part)
        return batch

    def _average(self, batch: ResultBatch, index: int, cancellation: Cancellation) -> None:
        """Fill in one problem's mean over its realisations. It fails if any of them does."""
        problem = batch.problems.cut(index, index + 1)
        realisations = problem.largest("realizaciones")
        columns = self.columns(problem.base)
        row_count, column_count = batch.counts.shape[1:]
        chunk = min(_MAX_CHUNK_VALUES // (row_count * column_count), _MAX_CHUNK_RUNS)
        chunk = max(chunk // _SIMD_WIDTH, 1) * _SIMD_WIDTH
        total_counts = np.zeros((row_count, column_count))
        total_incidence = np.zeros(row_count)
        for first in range(0, realisations, chunk):
            copies = min(chunk, realisations - first)
            runs = self.start(problem, RunOptions(columns, copies, first), cancellation)
            counts, incidence = runs.next_rows(copies, row_count)
            if cancellation.cancelled():
                return
            if failures := runs.failures():
                batch.failures[index] = failures[min(failures)]
                return
            if warnings := runs.warnings():
                batch.warnings.setdefault(index, next(iter(warnings.values())))
            total_counts += counts.sum(axis=0)
            total_incidence += incidence.sum(axis=0)
        batch.counts[index] = total_counts / realisations
        batch.incidence[index] = total_incidence / realisations


def group_by_keys(
    problems: Problems[Any], keys: tuple[str, ...]
) -> Iterator[tuple[list[int], Problems[Any]]]:
    """Yield each group of problems that agree on some keys, after the indices of its members."""
    varied_keys = [key for key in keys if key in problems.varied]
    if not varied_keys:
        yield list(range(len(problems))), problems
        return
    groups: dict[tuple[float, ...], list[int]] = {}
    columns = (problems.varied[key].tolist() for key in varied_keys)
    for index, values in enumerate(zip(*columns, strict=True)):
        groups.setdefault(values, []).append(index)
    for values, indices in groups.items():
        base = problems.base.model_copy(update=dict(zip(varied_keys, values, strict=True)))
        still_varied = {
            key: column[indices]
            for key, column in problems.varied.items()
            if key not in varied_keys
        }
        yield indices, Problems(base, still_varied, problems.seeds[indices])
