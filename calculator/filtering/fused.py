"""A whole filter in one kernel, for runs of the engine. Importing this imports numba.

It takes the steps of `ParticleFilter`, by the same kernels, and so gives the same result. But it
never returns to Python between them. That would take as long as a day of a thousand particles
does, and threads would wait for each other's turn at the interpreter.
"""

import math
from typing import NamedTuple

import numpy as np

from ..engine.compiler.layout import FAULT
from ..engine.kernels.driver import KernelRuns, OutputRows, advance, copy_runs
from ..engine.runs import SystemRuns
from ..kit.arrays import Reals, Wholes
from ..kit.calls import address_of, call_predicate, call_procedure
from ..kit.jit import helper, kernel
from .kernels import FIRST_DRIFTING_ROW, Particles, RandomWalk, assimilate, step_random_walk
from .schedule import ObservationSchedule


class FilterState(NamedTuple):
    """What the steps read and change, besides the runs and their random walks."""

    schedule: ObservationSchedule
    particles: Particles
    observed_columns: Wholes
    drift_streams: Reals
    failed_shares: Reals


class _Walks(NamedTuple):
    """The `RandomWalk`s, in arrays that go by drifting key."""

    slots: Wholes
    step_sds: Reals
    log_limits: Reals
    steered_slots: Wholes
    """The first and the end of the key's slots in the runs' state."""


class _Addresses(NamedTuple):
    step_random_walk: int
    advance: int
    assimilate: int


def filter_in_one_call(
    runs: SystemRuns, state: FilterState, walks: list[RandomWalk], boundaries: list[int]
) -> None:
    """Take fresh runs through the steps between `boundaries`. They cannot be advanced further."""
    kernel_runs = runs.for_kernels()
    steered = [runs.state_slots_of(walk.key) for walk in walks]
    problem_count = len(state.failed_shares)
    walk_arrays = _Walks(
        slots=np.array([walk.slot for walk in walks], np.int64),
        step_sds=np.array([walk.step_sds for walk in walks]).reshape(-1, problem_count),
        log_limits=np.array([walk.log_limit for walk in walks]),
        steered_slots=np.array([(at.start, at.stop) for at in steered], np.int64).reshape(-1, 2),
    )
    addresses = _find_addresses(kernel_runs, state, has_walks=bool(walks))
    _take_steps(kernel_runs, state, walk_arrays, np.array(boundaries, np.int64), addresses)


def _find_addresses(runs: KernelRuns, state: FilterState, has_walks: bool) -> _Addresses:
    """The arguments here must have the types of those in `_take_steps` and `_drift`."""
    vector, matrix, table = np.empty(0), np.empty((0, 0)), np.empty((0, 0, 0))
    output = OutputRows(0, runs.column_slots, table, matrix)
    to_drift = table, 0, state.drift_streams, vector, 0.0, matrix
    to_advance = runs.context, runs.ensemble, output, runs.workspace, runs.cancellation
    to_assimilate = state.schedule, state.particles, 0, table, matrix, state.observed_columns
    return _Addresses(
        step_random_walk=address_of(step_random_walk, *to_drift) if has_walks else 0,
        advance=address_of(advance, *to_advance),
        assimilate=address_of(assimilate, *to_assimilate),
    )


@kernel
def _take_steps(
    runs: KernelRuns, state: FilterState, walks: _Walks, boundaries: Wholes, addresses: _Addresses
) -> None:
    schedule, particles = state.schedule, state.particles
    run_count = particles.log_weights.size
    drifting_values = np.empty(particles.log_weights.shape)
    for step in range(boundaries.size - 1):
        first_row = boundaries[step]
        if first_row >= FIRST_DRIFTING_ROW:
            _drift(runs.ensemble.state, state, walks, drifting_values, addresses.step_random_walk)

        row_count = boundaries[step + 1] - first_row
        counts = np.empty((run_count, row_count, runs.column_slots.size))
        incidence = np.empty((run_count, row_count))
        output = OutputRows(first_row, runs.column_slots, counts, incidence)
        to_advance = runs.context, runs.ensemble, output, runs.workspace, runs.cancellation
        call_procedure(addresses.advance, to_advance)
        if runs.context.cancelled[0]:
            return
        _discard_failed_runs(runs.ensemble.state, particles.log_weights, state.failed_shares)

        to_assimilate = schedule, particles, first_row, counts, incidence, state.observed_columns
        if call_predicate(addresses.assimilate, to_assimilate):
            copy_runs(runs.ensemble.state, particles.parents.reshape(run_count))


@helper
def _drift(
    run_states: Reals, state: FilterState, walks: _Walks, values: Reals, address: int
) -> None:
    """Take a day's step in each random walk, and give the runs its `values`."""
    block_count, _, lanes = run_states.shape
    memory, streams = state.particles.memory, state.drift_streams
    for walk in range(walks.slots.size):
        step_sds, log_limit = walks.step_sds[walk], walks.log_limits[walk]
        call_procedure(address, (memory, walks.slots[walk], streams, step_sds, log_limit, values))
        for slot in range(walks.steered_slots[walk, 0], walks.steered_slots[walk, 1]):
            for block in range(block_count):
                for lane in range(lanes):
                    run_states[block, slot, lane] = values.flat[block * lanes + lane]


@helper
def _discard_failed_runs(run_states: Reals, log_weights: Reals, failed_shares: Reals) -> None:
    """Give a weight of 0 to the runs that have gone wrong, and count each of them once."""
    problem_count, particle_count = log_weights.shape
    lanes = run_states.shape[2]
    blocks_per_problem = particle_count // lanes
    for problem in range(problem_count):
        newly_failed = 0
        for block in range(blocks_per_problem):
            faults = run_states[problem * blocks_per_problem + block, FAULT]
            for lane in range(lanes):
                if faults[lane]:
                    particle = block * lanes + lane
                    if math.isfinite(log_weights[problem, particle]):
                        newly_failed += 1
                    log_weights[problem, particle] = -math.inf
        failed_shares[problem] += newly_failed / particle_count
