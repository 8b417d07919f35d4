"""A system's runs, under the contract of `contract/stepping.py`."""

import math
import sys
from collections.abc import Mapping
from copy import copy
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..contract.model import Cancellation
from ..contract.stepping import Intervention, RunOptions, Runs, check_parents
from ..kit.arrays import Reals, Wholes
from .compiler.layout import CALL_CACHE_REALS, CULPRIT, FAULT, FAULT_TIME, LONG_STEP_TIME, RunFault
from .compiler.program import SystemProgram
from .faults import describe_fault, describe_long_step
from .next_generation import effective_reproduction_numbers, has_next_generation_matrix

if TYPE_CHECKING:
    from .kernels.driver import KernelRuns

_SIMD_LANES = {"rk4": 8, "binomial": 16, "exact": 1}
_MIN_RUNS_FOR_LANES = 3
_MIN_GROUPS_TO_FILL_A_VECTOR = 8
_MAX_GROUPS_FOR_LANES = 16
"""With more, a block of several runs outgrows the processor's first cache."""
_MIN_GROUPED_RUNS_FOR_LANES = 16
_REALS_PER_CACHE_LINE = 8


class RunInputs(NamedTuple):
    """A program, and the numbers of some problems to run it on."""

    program: SystemProgram
    values: Mapping[str, Reals]
    """Each parameter at the start, by problem."""
    changes: Mapping[str, Reals]
    """A parameter's later values, as pairs of a time and a value, by problem."""
    series: Mapping[str, Reals]
    """A parameter's later values that all the problems share, as rows of a time and its values."""
    seeds: Wholes
    h: float
    """The longest step, in days."""
    interval: float = 1.0
    """The time between two rows, in the system's unit."""
    time_unit: float = 1.0
    """The days in the system's unit of time, which is the kernels' "day"."""


def steps_in(days: float, h: float) -> int:
    """Return how many steps, none longer than `h`, fill so many days."""
    # The allowance is for an h that was rounded down: whoever writes 0.0833 means a twelfth.
    return max(math.ceil(days / h - 0.01), 1)


class StepGrid(NamedTuple):
    """How the time between two rows is cut into legs, and those into steps."""

    legs_per_row: int
    steps_per_leg: int
    steps_per_day: float

    @classmethod
    def of(cls, interval: float, h: float, time_unit: float = 1.0) -> "StepGrid":
        """Make the grid for these fields of `RunInputs`."""
        legs_per_row = math.ceil(interval)
        steps_per_leg = steps_in(time_unit * interval / legs_per_row, h)
        steps_per_day = legs_per_row * steps_per_leg / interval
        # An interval such as 1/24 has been rounded, and its steps must still land on whole days.
        if math.isclose(steps_per_day, round(steps_per_day), rel_tol=1e-12):
            steps_per_day = float(round(steps_per_day))
        return cls(legs_per_row, steps_per_leg, steps_per_day)


class SystemRuns(Runs):
    """Runs of a compiled system."""

    def __init__(
        self, run_inputs: RunInputs, options: RunOptions, cancellation: Cancellation
    ) -> None:
        # These import llvmlite and numba, which only a run needs.
        from .compiler.emitter import compile_program
        from .kernels import driver
        from .kernels.context import SolverContext

        program = run_inputs.program
        method = program.key.method
        self._run_inputs = run_inputs
        self._cancellation = cancellation
        self._driver = driver
        self._run_count = len(run_inputs.seeds) * options.copies
        self._next_row = 0

        self._traced_slots = program.time_varying_slots() if options.traced else {}
        column_slots = [program.columns[column] for column in options.columns]
        for slots in self._traced_slots.values():
            column_slots += slots
        self._column_slots = np.array(column_slots, np.int64)
        self.width = len(column_slots)

        lanes = _lane_count(method, self._run_count, program.system.width)
        # The functions' addresses are good only while the machine code is referred to.
        functions, self._machine_code = compile_program(program, lanes)
        cache_slots = CALL_CACHE_REALS // lanes if program.caches_calls else 0
        first_free_slot = program.size + cache_slots
        inputs, input_slots, schedules, series = _pack_inputs(run_inputs, first_free_slot)
        grid = StepGrid.of(run_inputs.interval, run_inputs.h, run_inputs.time_unit)
        self._context = SolverContext(
            method=driver.METHODS[method]((0,) * lanes),
            layout=program.layout,
            functions=functions,
            tables=program.tables,
            schedules=schedules,
            series=series,
            steps_per_day=grid.steps_per_day,
            steps_per_leg=grid.steps_per_leg,
            legs_per_row=grid.legs_per_row,
            max_noise_intensity=sys.float_info.max if method == "binomial" else 0.0,
            whole_people=method != "rk4",
            reports_values=not program.value_columns.isdisjoint(options.columns),
            cancelled=cancellation.stop,
        )
        block_count = math.ceil(self._run_count / lanes)
        self._ensemble = driver.Ensemble(
            inputs=inputs,
            input_slots=input_slots,
            seeds=np.ascontiguousarray(run_inputs.seeds),
            copies=options.copies,
            first_realisation=options.first,
            state=_aligned_zeros(block_count, len(program.tables.persistent_slots), lanes),
        )
        slot_count = max(first_free_slot, int(input_slots.max(initial=0)) + 1)
        self._workspace = _aligned_zeros(slot_count, lanes)

    def advance(self, counts: Reals, incidence: Reals) -> None:
        row_count = incidence.shape[1]
        expected_shape = (self._run_count, row_count, len(self._column_slots))
        if counts.shape != expected_shape or len(incidence) != self._run_count:
            raise ValueError("the arrays do not fit the runs")
        output = self._driver.OutputRows(self._next_row, self._column_slots, counts, incidence)
        self._driver.advance(
            self._context, self._ensemble, output, self._workspace, self._cancellation
        )
        self._next_row += row_count

    def copy(self, parents: Wholes) -> None:
        check_parents(parents, self._run_count)
        self._driver.copy_runs(self._ensemble.state, parents)

    def rt(self, problem: int, rows: Reals) -> Reals:
        system = self._run_inputs.program.system
        if not has_next_generation_matrix(system):
            return np.full(len(rows), np.nan)
        values = self.states_and_parameters(rows, slice(problem, problem + 1))
        return effective_reproduction_numbers(system, values, self.times_of(np.arange(len(rows))))

    def times_of(self, rows: Wholes) -> Reals:
        """Return the system's time at the rows of these numbers."""
        context = self._context
        return rows * (context.legs_per_row * context.steps_per_leg) / context.steps_per_day

    def states_and_parameters(self, rows: Reals, problems: slice) -> dict[str, Reals]:
        """Return what the next-generation matrix needs, for some rows of traced runs.

        The rows are all of the one problem in `problems`, or else one of each problem in it.
        """
        values = {}
        for name, by_problem in self._run_inputs.values.items():
            chosen = by_problem[problems]
            values[name] = chosen.reshape(len(chosen), -1)
        ends = np.cumsum([len(slots) for slots in self._traced_slots.values()])
        traced_columns = np.hsplit(rows[:, -ends[-1] :], ends[:-1])
        values.update(zip(self._traced_slots, traced_columns, strict=True))
        return values

    def failed(self) -> Wholes:
        return np.flatnonzero(self._read_slot(FAULT))

    def steer(self, key: str, values: Reals) -> None:
        state = self._ensemble.state
        block_count, _, lanes = state.shape
        if values.size == block_count * lanes:
            by_lane = values.reshape(block_count, lanes)
        else:
            by_lane = np.resize(values, (block_count, lanes))
        state[:, self.state_slots_of(key)] = by_lane[:, None]

    def state_slots_of(self, key: str) -> slice:
        """Return where a steered key is among the slots of `Ensemble.state`."""
        program = self._run_inputs.program
        slots = program.slots_of(key)
        first = program.tables.persistent_slots.tolist().index(slots[0])
        return slice(first, first + len(slots))

    def for_kernels(self) -> "KernelRuns":
        """Return these runs as a kernel takes them. That is good only while they are kept."""
        return self._driver.KernelRuns(
            self._context, self._ensemble, self._column_slots, self._workspace, self._cancellation
        )

    def fork(self) -> "SystemRuns":
        state = _aligned_zeros(*self._ensemble.state.shape)
        state[:] = self._ensemble.state
        fork = copy(self)
        fork._ensemble = self._ensemble._replace(inputs=self._ensemble.inputs.copy(), state=state)
        fork._context = self._context._replace(series=self._context.series.copy())
        fork._workspace = _aligned_zeros(*self._workspace.shape)
        return fork

    def intervene(self, change: Intervention) -> None:
        program, ensemble, context = self._run_inputs.program, self._ensemble, self._context
        slots = program.slots_of(change.key)

        # A parameter that can change during a run has its present value in the run's state.
        persistent = program.tables.persistent_slots.tolist()
        if slots[0] in persistent:
            indices = [persistent.index(slot) for slot in slots]
            by_run = ensemble.state.transpose(0, 2, 1)
            by_run[..., indices] = change.of(by_run[..., indices])

        # Its later values are in the shared series, or else among each problem's inputs.
        changed_inputs = list(slots)
        for first_slot, _, start, rows, columns, in_series in context.schedules.tolist():
            if first_slot != slots[0]:
                continue
            end = start + rows * columns
            if in_series:
                later_values = context.series[start:end].reshape(rows, columns)[:, 1:]
                later_values[:] = change.of(later_values)
            else:
                changed_inputs += range(start + 1, end, columns)

        input_slots = ensemble.input_slots.tolist()
        indices = [input_slots.index(slot) for slot in changed_inputs]
        ensemble.inputs[:, indices] = change.of(ensemble.inputs[:, indices])

    def failures(self, runs: list[int] | None = None) -> dict[int, str]:
        failed = self.failed().tolist() if runs is None else runs
        if not failed:
            return {}
        run_inputs = self._run_inputs
        faults = self._read_slot(FAULT)
        culprits = self._read_slot(CULPRIT)
        days = self._read_slot(FAULT_TIME) * run_inputs.time_unit
        return {
            run: describe_fault(
                run_inputs.program,
                RunFault(faults[run]),
                int(culprits[run]),
                days[run],
                run_inputs.h,
            )
            for run in failed
        }

    def warnings(self) -> dict[int, str]:
        run_inputs = self._run_inputs
        method = run_inputs.program.key.method
        times = self._read_slot(LONG_STEP_TIME)
        return {
            run: describe_long_step(method, run_inputs.h, (times[run] - 1) * run_inputs.time_unit)
            for run in np.flatnonzero(times).tolist()
        }

    def _read_slot(self, slot: int) -> Reals:
        """Return each run's value of a slot before `NOW`. Those keep their numbers in the state."""
        return self._ensemble.state[:, slot].ravel()[: self._run_count]


def _lane_count(method: str, run_count: int, group_count: int) -> int:
    """Return how many runs go side by side in a block."""
    # With one lane, the compiled rates are vectorised over the groups and not over the runs.
    if method == "rk4":
        fills_a_vector = group_count >= _MIN_GROUPS_TO_FILL_A_VECTOR
        min_runs = _MIN_GROUPED_RUNS_FOR_LANES if fills_a_vector else _MIN_RUNS_FOR_LANES
        if run_count < min_runs or group_count > _MAX_GROUPS_FOR_LANES:
            return 1
    return _SIMD_LANES[method]


def _pack_inputs(
    run_inputs: RunInputs, first_free_slot: int
) -> tuple[Reals, Wholes, Wholes, Reals]:
    """Return an ensemble's `inputs` and `input_slots`, and a context's `schedules` and `series`."""
    program = run_inputs.program
    problem_count = len(run_inputs.seeds)
    parts = [np.empty((problem_count, 0))]
    parts += [run_inputs.values[name].reshape(problem_count, -1) for name in program.parameters]
    input_slots = list(program.parameter_slots)

    schedules = []
    series = np.empty(0)
    # A problem's own tables of changes go in its memory, after all else.
    next_free_slot = first_free_slot
    for name in program.key.scheduled:
        slots = program.slots_of(name)
        if name in run_inputs.series:
            rows, columns = run_inputs.series[name].shape
            schedules.append((slots[0], len(slots), len(series), rows, columns, True))
            series = np.append(series, run_inputs.series[name])
        else:
            _, rows, columns = run_inputs.changes[name].shape
            schedules.append((slots[0], len(slots), next_free_slot, rows, columns, False))
            parts.append(run_inputs.changes[name].reshape(problem_count, -1))
            input_slots += range(next_free_slot, next_free_slot + rows * columns)
            next_free_slot += rows * columns

    inputs = np.concatenate(parts, axis=1)
    if inputs.shape[1] != len(input_slots):
        raise ValueError("the values do not have the shapes that were compiled for")
    schedule_table = np.array(schedules, np.int64).reshape(-1, 6)
    return inputs, np.array(input_slots, np.int64), schedule_table, series


def _aligned_zeros(*shape: int) -> Reals:
    """Return zeros that start on a cache line, so that no SIMD vector straddles two."""
    size = math.prod(shape)
    padded = np.zeros(size + _REALS_PER_CACHE_LINE)
    address = padded.__array_interface__["data"][0]
    first = (-address // padded.itemsize) % _REALS_PER_CACHE_LINE
    return padded[first : first + size].reshape(shape)
