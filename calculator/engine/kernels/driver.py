"""The kernels that Python calls: to advance an ensemble, a block at a time, and to copy runs."""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from ...contract.model import Cancellation
from ...kit.arrays import Reals, Wholes
from ...kit.jit import HELPER_OPTIONS, helper, kernel
from ...kit.simd.random import STREAM_SLOTS, seed_lane
from ...kit.simd.vectors import Block, block_of, call_compiled, mask_bits
from ..compiler.layout import CULPRIT, FAULT, NOW, RunFault
from .context import SolverContext, check_noise, leg_start, running
from .euler_multinomial import euler_multinomial_leg
from .events import initialise
from .gillespie import gillespie_leg
from .runge_kutta import runge_kutta_leg

# Numba compiles a kernel once for each type of its arguments. So a method is given as a type, and
# the number of SIMD lanes as the length of a tuple: each kernel then holds one solver at one width.


class RungeKutta(NamedTuple):
    """Selects the Runge-Kutta solver."""

    lanes: tuple[int, ...]


class EulerMultinomial(NamedTuple):
    """Selects Euler-multinomial steps."""

    lanes: tuple[int, ...]


class Gillespie(NamedTuple):
    """Selects Gillespie's direct method."""

    lanes: tuple[int, ...]


METHODS = {"rk4": RungeKutta, "binomial": EulerMultinomial, "exact": Gillespie}
_SOLVERS = {
    RungeKutta: runge_kutta_leg,
    EulerMultinomial: euler_multinomial_leg,
    Gillespie: gillespie_leg,
}


class Ensemble(NamedTuple):
    """Runs that advance together: `copies` of the first problem, then as many of the next."""

    inputs: Reals
    """A row for each problem, with a number for each of `input_slots`."""
    input_slots: Wholes
    seeds: Wholes
    copies: int
    first_realisation: int
    """The number of each problem's first copy. With the seed, it selects the random stream."""
    state: Reals
    """The runs' persistent slots, by block, slot and lane."""


class OutputRows(NamedTuple):
    """Where the results go. The arrays are by run and row."""

    first_row: int
    column_slots: Wholes
    counts: Reals
    incidence: Reals


class KernelRuns(NamedTuple):
    """All that another kernel needs, to call `advance` on some runs."""

    context: SolverContext
    ensemble: Ensemble
    column_slots: Wholes
    workspace: Reals
    cancellation: Cancellation


def _solve_leg(memory: Block, context: SolverContext, leg: int) -> None:
    """Take a block through one leg. Numba replaces this with the solver of the context's method."""


@overload(_solve_leg, jit_options=HELPER_OPTIONS)  # type: ignore[untyped-decorator]
def _select_solver(memory: Block, context: SolverContext, leg: int) -> Any:
    # This runs at compile time, and its arguments are numba's types of the real ones.
    field_types: Any = context
    return _SOLVERS[field_types[0].instance_class]


@kernel
def advance(
    context: SolverContext,
    ensemble: Ensemble,
    output: OutputRows,
    workspace: Reals,
    cancellation: Cancellation,
) -> None:
    """Advance every run, and fill in its rows. `workspace` is the memory of one block."""
    memory = block_of(workspace, context.method.lanes)
    state = block_of(ensemble.state, context.method.lanes)
    layout, persistent = context.layout, context.tables.persistent_slots
    resuming = output.first_row > 0
    # The problem whose inputs are in every lane of the workspace, or -1.
    loaded_problem = -1
    for block in range(ensemble.state.shape[0]):
        first_run = block * len(memory)
        run_count = min(len(memory), output.counts.shape[0] - first_run)
        first_problem = first_run // ensemble.copies
        last_problem = (first_run + run_count - 1) // ensemble.copies
        if not (resuming and loaded_problem == first_problem == last_problem):
            _load_inputs(memory, persistent, ensemble, first_run, run_count)
            loaded_problem = first_problem if first_problem == last_problem else -1
        if resuming:
            for index in range(persistent.size):
                memory[persistent[index]] = state[block * persistent.size + index]
            call_compiled(context.functions.constants, memory)

        for row in range(output.counts.shape[1]):
            if context.cancelled[0]:
                return
            end_leg = (output.first_row + row) * context.legs_per_row
            first_leg = max(end_leg - context.legs_per_row, 0)
            cancellation.progress[0] = ensemble.first_realisation + first_run % ensemble.copies
            cancellation.progress[1] = output.first_row + row
            for slot in range(layout.flow_counts, layout.compartments + layout.variable_count):
                memory[slot] = 0.0
            memory[NOW] = leg_start(context, first_leg)
            if end_leg == 0:
                initialise(memory, context)
            for leg in range(first_leg, end_leg):
                check_noise(memory, context)
                if mask_bits(running(memory)):
                    _solve_leg(memory, context, leg)
            call_compiled(context.functions.outputs, memory)
            if context.reports_values:
                call_compiled(context.functions.value_outputs, memory)
            for lane in range(run_count):
                run = first_run + lane
                output.incidence[run, row] = memory[layout.incidence, lane]
                for column in range(output.column_slots.size):
                    output.counts[run, row, column] = memory[output.column_slots[column], lane]

        for index in range(persistent.size):
            state[block * persistent.size + index] = memory[persistent[index]]


@helper
def _load_inputs(
    memory: Block, persistent: Wholes, ensemble: Ensemble, first_run: int, run_count: int
) -> None:
    """Clear a block, and give it its runs' inputs and random streams, as before day 0."""
    for index in range(persistent.size):
        memory[persistent[index]] = 0.0
    memory[CULPRIT] = -1.0
    for lane in range(len(memory)):
        # Spare lanes repeat the last run's inputs, so that their arithmetic stays ordinary.
        problem, copy = divmod(first_run + min(lane, run_count - 1), ensemble.copies)
        for index in range(ensemble.input_slots.size):
            memory[ensemble.input_slots[index], lane] = ensemble.inputs[problem, index]
        seed_lane(memory, lane, ensemble.seeds[problem], ensemble.first_realisation + copy, 0)
        if lane >= run_count:
            memory[FAULT, lane] = RunFault.PADDING.value


@kernel
def copy_runs(state: Reals, parents: Wholes) -> None:
    """Give each run its parent's part of `Ensemble.state`, but for the random stream."""
    lanes = np.uint64(state.shape[2])
    for run in range(parents.size):
        if parents[run] != run:
            block, lane = divmod(np.uint64(run), lanes)
            parent_block, parent_lane = divmod(np.uint64(parents[run]), lanes)
            for slot in range(np.uint64(STREAM_SLOTS), np.uint64(state.shape[1])):
                state[block, slot, lane] = state[parent_block, slot, parent_lane]
