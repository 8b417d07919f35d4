"""This machine's cores: threads for a built-in model, and processes for an outside calculator."""

import logging
import math
import time
from collections import deque
from contextlib import ExitStack, closing
from functools import partial
from statistics import median
from typing import Any

from ...calculator.contract.model import Cancellation
from ...calculator.contract.result import Problems
from ...calculator.machine import count_cores, describe_bytes, free_memory
from ...calculator.outside.runner import CalculatorError, Runner
from ...protocol.formats.attachments import on_disk
from ...protocol.formats.numbers import read_whole
from ...protocol.formats.problem import MEMORY_KEY
from ..scores.sheet import SolutionSink
from ..scores.solutions import BatchSolutions, FileSolution
from ..spec.flags import Flags
from ..spec.trials import Trials
from ..spec.workload import ModelProblems, ProblemSource, Workload
from .base import Executor, SharedFolders, ThreadPool, deliver

_log = logging.getLogger(__name__)

_PIECE_SECONDS = 0.01
"""Pieces of this length hide the cost of handing them out, and still share the work evenly."""
_SIMD_PIECE_SECONDS = 0.03
"""A piece for SIMD lanes has many problems, whose times even out, so it can be longer. Scoring one
against a dozen series holds the GIL for a millisecond or two, whatever its size."""
_MAX_PIECE_BYTES = 2**24
_CALIBRATION_ROUNDS = 4
"""So many small parts go first, to measure how long a problem takes."""
_TIMED_BATCHES = 9
_BATCHES_PER_CYCLE = 200


def start_local_executor(workload: Workload, folders: SharedFolders | None = None) -> Executor:
    """Start the built-in model's executor, or an outside calculator's."""
    source = workload.problems
    spec = workload.spec
    jobs = spec.jobs or count_cores()
    if isinstance(source, ModelProblems):
        return BuiltInExecutor(source, jobs, workload.cancellation)
    assert source.command
    return OutsideExecutor(source, source.command, jobs, spec.flags, workload.cancellation)


class _ThreadingTuner:
    """Finds out whether short batches are quicker on one thread than on several.

    On a busy virtual machine, waking a thread can take longer than such a batch does. So each cycle
    of short batches starts by timing a few on all threads and a few on one, and then keeps to the
    quicker way. A long batch starts the cycle again, which means using all threads.
    """

    def __init__(self) -> None:
        self._single_thread_times = deque[float](maxlen=_TIMED_BATCHES)
        self._all_threads_times = deque[float](maxlen=_TIMED_BATCHES)
        self._short_batches_in_a_row = 0

    def use_single_thread(self) -> bool:
        position = self._short_batches_in_a_row % _BATCHES_PER_CYCLE
        if position < _TIMED_BATCHES:
            return False
        if position < 2 * _TIMED_BATCHES:
            return True
        return median(self._single_thread_times) < median(self._all_threads_times)

    def record(self, single_thread: bool, seconds: float, problem_count: int) -> None:
        if single_thread:
            self._single_thread_times.append(seconds / problem_count)
            is_short = seconds < 2 * _PIECE_SECONDS
        else:
            self._all_threads_times.append(seconds / problem_count)
            is_short = seconds < _PIECE_SECONDS
        self._short_batches_in_a_row = self._short_batches_in_a_row + 1 if is_short else 0


class BuiltInExecutor(Executor):
    """Runs a built-in model in this process's threads. Nothing here touches the disk."""

    def __init__(self, source: ModelProblems, jobs: int, cancellation: Cancellation) -> None:
        self._source = source
        self._cancellation = cancellation
        self._model, self._base = source.example()
        max_jobs = max(1, free_memory() // source.memory)
        if max_jobs < jobs:
            _log.warning("There is memory for only %d of the %d jobs.", max_jobs, jobs)
        self._thread_pool = ThreadPool(min(jobs, max_jobs), cancellation)
        self._piece_size = self._clamp_piece_size(1)
        """How many problems go in one call to the model."""
        self._calibration_rounds_left = _CALIBRATION_ROUNDS
        self._tuner = _ThreadingTuner()

    def run(self, trials: Trials, sink: SolutionSink) -> None:
        problems = self._source.problems(self._base, trials)
        start = 0
        while start < len(trials):
            stop = len(trials)
            if self._calibration_rounds_left:
                self._calibration_rounds_left -= 1
                stop = min(start + 2 * self._piece_size * self._thread_pool.size, stop)
            self._run_part(problems, trials, range(start, stop), sink)
            start = stop

    def _run_part(
        self, problems: Problems[Any], trials: Trials, part: range, sink: SolutionSink
    ) -> None:
        """Solve the trials at some indices, and size later pieces by the time that it takes."""
        single_thread = self._tuner.use_single_thread()
        threads = 1 if single_thread else self._thread_pool.size
        problems_per_thread = math.ceil(len(part) / threads)
        boundaries = self._piece_boundaries(part, problems_per_thread)

        def solve(piece: int) -> None:
            start, stop = boundaries[piece : piece + 2]
            batch = self._model.run(problems.cut(start, stop), self._cancellation.child())
            if self._cancellation.cancelled():
                return
            for index, cause in batch.failures.items():
                sink.fail(start + index, CalculatorError(cause))
            for offset, solved in batch.successful_parts():
                first = start + offset
                solved_trials = trials.cut(slice(first, first + len(solved.rows)))
                sink.take(first, BatchSolutions(solved, solved_trials, self._source))

        started = time.perf_counter()
        self._thread_pool.share(solve, range(len(boundaries) - 1), alone=single_thread)
        seconds = time.perf_counter() - started
        self._tuner.record(single_thread, seconds, len(part))
        seconds_per_problem = seconds / problems_per_thread
        piece_seconds = _SIMD_PIECE_SECONDS if self._model.simd_width > 1 else _PIECE_SECONDS
        self._piece_size = self._clamp_piece_size(piece_seconds / seconds_per_problem)

    def _piece_boundaries(self, part: range, problems_per_thread: int) -> list[int]:
        """Cut a part into pieces, and return their starts and the end of the last.

        If several threads each get several large pieces, the later pieces are smaller, so that the
        threads finish together. That is guided self-scheduling (Polychronopoulos and Kuck 1987,
        IEEE Transactions on Computers C-36).
        """
        pieces_per_thread = math.ceil(problems_per_thread / self._piece_size)
        even_size = math.ceil(problems_per_thread / pieces_per_thread)
        min_size = self._clamp_piece_size(self._piece_size / 4)
        one_thread = problems_per_thread == len(part)
        if pieces_per_thread == 1 or one_thread or min_size <= self._model.simd_width:
            return [*part[::even_size], part.stop]
        boundaries = [part.start]
        while remaining := part.stop - boundaries[-1]:
            tapered_size = max(min_size, 2 * remaining // (3 * self._thread_pool.size))
            boundaries.append(boundaries[-1] + min(tapered_size, self._piece_size, remaining))
        return boundaries

    def _clamp_piece_size(self, size: float) -> int:
        """Make a piece fill the model's SIMD lanes, so far as its memory allows."""
        max_size = _MAX_PIECE_BYTES / self._source.memory
        return max(1, int(min(max(size, self._model.simd_width), max_size)))

    def close(self) -> None:
        self._thread_pool.close()


def _jobs_that_fit(source: ProblemSource, jobs: int) -> int:
    """Hold to the memory that the ficha states. It is only an estimate, so one job always runs."""
    if source.stated_memory_kb is None:
        return jobs
    try:
        bytes_per_job = 1024 * read_whole(source.stated_memory_kb)
    except ValueError as error:
        _log.warning("%s does not limit the jobs: %s", MEMORY_KEY, error)
        return jobs
    free = free_memory()
    if bytes_per_job * jobs <= free:
        return jobs
    max_jobs = max(1, free // bytes_per_job)
    _log.warning(
        "%s gives each run %s, and %s is free, so the jobs run %d at a time, not %d.%s",
        MEMORY_KEY,
        describe_bytes(bytes_per_job),
        describe_bytes(free),
        max_jobs,
        jobs,
        " Even one may run out of memory." if bytes_per_job > free else "",
    )
    return max_jobs


class OutsideExecutor(Executor):
    """Starts one process per trial."""

    def __init__(
        self,
        source: ProblemSource,
        command: list[str],
        jobs: int,
        flags: Flags,
        cancellation: Cancellation,
    ) -> None:
        self._source = source
        self._command = command
        self._flags = flags
        self._cancellation = cancellation
        with ExitStack() as stack:
            # Copies, so that an edit during the fit cannot change what its scores mean.
            self._files = stack.enter_context(on_disk(source.files))
            self._runner = stack.enter_context(closing(Runner()))
            self._thread_pool = stack.enter_context(
                closing(ThreadPool(_jobs_that_fit(source, jobs), cancellation))
            )
            self._stack = stack.pop_all()

    def run(self, trials: Trials, sink: SolutionSink) -> None:
        def solve(index: int) -> FileSolution:
            trial = trials.one(index)
            data = self._runner.run(
                self._command,
                self._source.text(trial),
                self._source.name(trial.number),
                self._flags.watchdog,
                self._cancellation.cancelled,
                self._files,
            )
            return FileSolution.checked(data, self._flags.checksum, self._source, trial)

        self._thread_pool.share(
            lambda index: deliver(sink, index, partial(solve, index), self._source),
            range(len(trials)),
        )

    def close(self) -> None:
        self._stack.close()
