"""The steps of the particle filter: weighting, resampling, and the random walk of drifting keys.

`filter.py` states the method. Particles are handled in blocks of `SIMD_WIDTH`, one to a lane. Sums
are taken within each lane and then across the lanes in order, so they are the same on any CPU.
"""

import math
from typing import NamedTuple

import numpy as np

from ..kit.arrays import Reals, Wholes
from ..kit.jit import helper, inlined, kernel
from ..kit.random import stream_start
from ..kit.simd.functions import exp, full_like, maximum
from ..kit.simd.random import STREAM_SLOTS, normal, seed_lane
from ..kit.simd.vectors import Block, Lanes, block_of, where
from ..observations.density import LANES, MAX_MEAN, log_density_kernel
from .schedule import ObservationSchedule

SIMD_WIDTH = len(LANES)
FIRST_DRIFTING_ROW = 2
"""Row 0 is the initial state, and the day that leads to row 1 is spent at the keys' own values."""

_MIN_EFFECTIVE_SHARE = 0.5
"""Resampling is due when the effective sample size is below this share of the particles."""
_MIN_LOG_WEIGHT = -300.0
"""A weight this far below the largest counts as 0, so that its square cannot underflow."""

# The purposes of the filter's random streams. Models use lower numbers, so no stream is shared.
_RESAMPLING_STREAM = 100
_DRIFT_STREAM = 101


class RandomWalk(NamedTuple):
    """One drifting key, in all the particles."""

    key: str
    slot: int
    """Where the particles' memory has its logarithm."""
    step_sds: Reals
    """By problem: the standard deviation of a day's step in that logarithm."""
    log_limit: float
    values: Reals
    """By problem and particle: the key's value during the latest day."""


class Particles(NamedTuple):
    """What the filter keeps besides the model's own state. Arrays go by problem first."""

    seeds: Wholes
    memory: Reals
    """By slot and particle: the recent rows that observations read, as the schedule lays them
    out, and then the logarithm of each drifting key. A child inherits its parent's."""
    log_weights: Reals
    """By particle: the sum of its log densities since the last resampling, less a constant that
    has been moved to `log_offsets`."""
    parents: Wholes
    """By particle: the one that it is to be a copy of, numbered through all the problems."""
    log_offsets: Reals
    """The estimate at the last resampling, plus the constants taken out of `log_weights` since."""
    log_likelihoods: Reals
    """The estimate for the observations so far: the offset plus the log of the mean weight."""
    worst_observations: Wholes
    worst_gaps: Reals
    """These two are as in `FilterResult`."""
    scratch: Reals
    """Two rows with a number for each particle, which the problems use in turn."""

    @classmethod
    def new(cls, seeds: Wholes, particle_count: int, slots: int) -> "Particles":
        """Return particles of equal weight for each seed's problem."""
        problems = len(seeds)
        return cls(
            seeds=seeds,
            memory=np.zeros((problems, slots, particle_count)),
            log_weights=np.zeros((problems, particle_count)),
            parents=np.empty((problems, particle_count), np.int64),
            log_offsets=np.zeros(problems),
            log_likelihoods=np.zeros(problems),
            worst_observations=np.zeros(problems, np.int64),
            worst_gaps=np.zeros(problems),
            scratch=np.empty((2, particle_count + SIMD_WIDTH)),
        )


@kernel
def assimilate(
    schedule: ObservationSchedule,
    particles: Particles,
    first_row: int,
    counts: Reals,
    incidence: Reals,
    observed_columns: Wholes,
) -> bool:
    """Take in the runs' new rows, weight the particles, and resample them where that is due.

    Observations may fall due only at the last of the rows. `observed_columns` says where each of
    the schedule's columns is in `counts`. Return whether any problem was resampled, in which case
    the caller must copy the runs as `particles.parents` says.
    """
    particle_count = particles.log_weights.shape[1]
    last_row = first_row + counts.shape[1] - 1
    first_due = np.searchsorted(schedule.rows, last_row)
    end_of_due = np.searchsorted(schedule.rows, last_row + 1)
    # Resampling after the last observation would only add noise to the choice of a trajectory.
    more_to_come = end_of_due < schedule.rows.size
    resampled = False
    for problem in range(particles.seeds.size):
        _remember_rows(schedule, particles, problem, first_row, counts, incidence, observed_columns)
        for particle in range(particle_count):
            particles.parents[problem, particle] = problem * particle_count + particle
        if first_due == end_of_due:
            continue
        for observation in range(first_due, end_of_due):
            _update_log_weights(schedule, particles, problem, observation)
        effective_sample_size = _update_likelihood(particles, problem)
        if more_to_come and effective_sample_size < _MIN_EFFECTIVE_SHARE * particle_count:
            _resample_systematically(particles, problem, last_row)
            resampled = True
    return resampled


@inlined
def _remember_rows(
    schedule: ObservationSchedule,
    particles: Particles,
    problem: int,
    first_row: int,
    counts: Reals,
    incidence: Reals,
    observed_columns: Wholes,
) -> None:
    """Copy the latest rows of each observed column to its ring buffer in the particles' memory."""
    particle_count = particles.log_weights.shape[1]
    runs = slice(problem * particle_count, (problem + 1) * particle_count)
    new_rows = counts.shape[1]
    for column in range(schedule.depths.size):
        depth = schedule.depths[column]
        for step in range(max(new_rows - depth, 0), new_rows):
            if column < observed_columns.size:
                values = counts[runs, step, observed_columns[column]]
            else:
                values = incidence[runs, step]
            slot = schedule.offsets[column] + (first_row + step) % depth
            remembered = particles.memory[problem, slot]
            for particle in range(particle_count):
                remembered[particle] = values[particle]


@inlined
def _sum_remembered_rows(
    schedule: ObservationSchedule, particles: Particles, problem: int, observation: int, sums: Block
) -> None:
    """Fill in each particle's value for an observation, before its scale and weekday factor."""
    blocks = particles.log_weights.shape[1] // SIMD_WIDTH
    row = schedule.rows[observation]
    coefficient_set = min(problem, schedule.coefficients.shape[0] - 1)
    coefficients = schedule.coefficients[coefficient_set, observation]
    for block in range(blocks):
        sums[block] = 0.0
    for column in range(schedule.depths.size):
        offset = schedule.offsets[column]
        depth = schedule.depths[column]
        for age in range(depth):
            coefficient = coefficients[offset + age]
            if coefficient:
                slot = offset + (row - age) % depth
                remembered = block_of(particles.memory[problem, slot], LANES)
                for block in range(blocks):
                    sums[block] += coefficient * remembered[block]


@helper
def _update_log_weights(
    schedule: ObservationSchedule, particles: Particles, problem: int, observation: int
) -> None:
    """Multiply each particle's weight by the density of one observation, given that particle.

    The log density is split in two. That of the saturated model, whose mean is the observed value,
    is the same for all particles and goes to the offset. Only the rest goes to the log weights.
    """
    sums = block_of(particles.scratch[0], LANES)
    _sum_remembered_rows(schedule, particles, problem, observation, sums)
    noise = schedule.noise_codes[observation]
    value = schedule.values[observation]
    spread = schedule.spreads[problem, observation]
    auxiliary = schedule.auxiliaries[problem, observation]
    multiplier = schedule.multipliers[problem, observation]
    series_weight = schedule.series_weights[observation]

    log_weights = block_of(particles.log_weights[problem], LANES)
    best_log_ratio = full_like(sums[0], -math.inf)
    saturated = log_density_kernel(
        noise, value, full_like(best_log_ratio, value), spread, auxiliary
    )
    for block in range(particles.log_weights.shape[1] // SIMD_WIDTH):
        mean = sums[block] * multiplier
        log_ratio = log_density_kernel(noise, value, mean, spread, auxiliary) - saturated
        # A mean that is NaN fails the first comparison too.
        alive = (abs(mean) < MAX_MEAN) & (log_weights[block] > -math.inf)
        log_ratio = where(alive, log_ratio, -math.inf)
        log_weights[block] += series_weight * log_ratio
        best_log_ratio = maximum(log_ratio, best_log_ratio)
    saturated_log_density = schedule.saturated_log_densities[problem, observation]
    particles.log_offsets[problem] += series_weight * saturated_log_density

    gap = -_max_of_lanes(best_log_ratio, sums)
    if gap > particles.worst_gaps[problem]:
        particles.worst_gaps[problem] = gap
        particles.worst_observations[problem] = schedule.original_indices[observation]


@helper
def _update_likelihood(particles: Particles, problem: int) -> float:
    """Bring the likelihood's estimate up to date, and return the effective sample size.

    That size is (Σw)² / Σw² (Kong, Liu and Wong 1994, JASA 89). It is infinite if no particle has
    any weight, since there is then nothing to resample. The weights are scaled so that the largest
    is 1, which keeps them from underflowing, and are left in the first row of the scratch.
    """
    particle_count = particles.log_weights.shape[1]
    blocks = particle_count // SIMD_WIDTH
    log_weights = block_of(particles.log_weights[problem], LANES)
    weights = block_of(particles.scratch[0], LANES)
    scratch = block_of(particles.scratch[1], LANES)

    lane_maxima = log_weights[0]
    for block in range(blocks):
        lane_maxima = maximum(log_weights[block], lane_maxima)
    max_log_weight = _max_of_lanes(lane_maxima, scratch)
    if max_log_weight == -math.inf:
        particles.log_likelihoods[problem] = -math.inf
        return math.inf

    lane_sums = full_like(lane_maxima, 0.0)
    lane_squares = full_like(lane_maxima, 0.0)
    for block in range(blocks):
        log_weights[block] -= max_log_weight
        weight = where(log_weights[block] > _MIN_LOG_WEIGHT, exp(log_weights[block]), 0.0)
        weights[block] = weight
        lane_sums = lane_sums + weight
        lane_squares = lane_squares + weight * weight
    total = _sum_of_lanes(lane_sums, scratch)
    particles.log_offsets[problem] += max_log_weight
    log_mean_weight = math.log(total / particle_count)
    particles.log_likelihoods[problem] = particles.log_offsets[problem] + log_mean_weight
    return total * total / _sum_of_lanes(lane_squares, scratch)


@helper
def _resample_systematically(particles: Particles, problem: int, row: int) -> None:
    """Systematic resampling (Kitagawa 1996, Journal of Computational and Graphical Statistics 5).

    With one uniform number u, and C(i) the share of the weight in particles 0 to i, those particles
    have floor(N C(i) + u) children in all. A particle that has children stays in its place as the
    first of them, and the others take the places of the childless. So copying can be done in place
    (Murray, Lee and Jacob 2016, Journal of Computational and Graphical Statistics 25).

    The weights are those that `_update_likelihood` has left in the scratch.
    """
    particle_count = particles.log_weights.shape[1]
    first_run = problem * particle_count
    weights = particles.scratch[0]
    total = 0.0
    for particle in range(particle_count):
        total += weights[particle]

    # Each particle's number of children overwrites its weight, once that has been read.
    children = particles.scratch[0]
    childless = particles.scratch[1]
    uniform = _resampling_uniform(particles.seeds[problem], row)
    cumulative_weight = 0.0
    children_before = 0
    childless_count = 0
    for particle in range(particle_count):
        cumulative_weight += weights[particle]
        children_so_far = int(cumulative_weight / total * particle_count + uniform)
        children_so_far = min(children_so_far, particle_count)
        children[particle] = children_so_far - children_before
        # Always writing the entry, and only counting it on a condition, compiles to no branch.
        childless[childless_count] = particle
        if children_so_far == children_before:
            childless_count += 1
        children_before = children_so_far
        particles.log_weights[problem, particle] = 0.0

    parents = particles.parents[problem]
    replaced_count = 0
    for particle in range(particle_count):
        for _ in range(int(children[particle]) - 1):
            parents[int(childless[replaced_count])] = first_run + particle
            replaced_count += 1

    for slot in range(particles.memory.shape[1]):
        remembered = particles.memory[problem, slot]
        for index in range(replaced_count):
            # numba does not test an unsigned index for counting from the end.
            child = np.uint64(childless[index])
            remembered[child] = remembered[np.uint64(parents[child] - first_run)]

    # Every weight is now 1, so the offset holds the whole estimate.
    particles.log_offsets[problem] = particles.log_likelihoods[problem]


@kernel
def draw_particle(particles: Particles, problem: int, row: int) -> int:
    """Draw one particle in proportion to its weight. `row` must be after any that was resampled."""
    cumulative_weights = np.cumsum(np.exp(particles.log_weights[problem]))
    target = _resampling_uniform(particles.seeds[problem], row) * cumulative_weights[-1]
    particle = int(np.searchsorted(cumulative_weights, target, "right"))
    return min(particle, cumulative_weights.size - 1)


@inlined
def _resampling_uniform(seed: int, row: int) -> float:
    """Return a uniform number in [0, 1) that depends on the seed and the row alone."""
    return float(stream_start(seed, row, _RESAMPLING_STREAM) >> np.uint64(11)) * 2.0**-53


@inlined
def _sum_of_lanes(lanes: Lanes, scratch: Block) -> float:
    """Add up the lanes in order. The first block of `scratch` is overwritten."""
    scratch[0] = lanes
    total = scratch[0, 0]
    for lane in range(1, SIMD_WIDTH):
        total = total + scratch[0, lane]
    return float(total)


@inlined
def _max_of_lanes(lanes: Lanes, scratch: Block) -> float:
    """Return the largest of the lanes. The first block of `scratch` is overwritten."""
    scratch[0] = lanes
    largest = scratch[0, 0]
    for lane in range(1, SIMD_WIDTH):
        largest = max(largest, scratch[0, lane])
    return float(largest)


def new_drift_streams(seeds: Wholes, particle_count: int) -> Reals:
    """Return a random stream for each particle's random walks, by problem, block, word and lane."""
    streams = np.empty((len(seeds), particle_count // SIMD_WIDTH, STREAM_SLOTS, SIMD_WIDTH))
    _seed_drift_streams(seeds, streams)
    return streams


@kernel
def _seed_drift_streams(seeds: Wholes, streams: Reals) -> None:
    for problem in range(seeds.size):
        for block in range(streams.shape[1]):
            block_streams = block_of(streams[problem, block], LANES)
            for lane in range(SIMD_WIDTH):
                particle = block * SIMD_WIDTH + lane
                seed_lane(block_streams, lane, seeds[problem], particle, _DRIFT_STREAM)


@kernel
def step_random_walk(
    memory: Reals, slot: int, streams: Reals, step_sds: Reals, log_limit: float, values: Reals
) -> None:
    """Take one day's normal step in the logarithm of a drifting key, and fill in its `values`.

    The logarithm is in `slot` of the particles' memory. It is reflected at `log_limit`.
    """
    for problem in range(memory.shape[0]):
        log_values = block_of(memory[problem, slot], LANES)
        new_values = block_of(values[problem], LANES)
        for block in range(streams.shape[1]):
            block_streams = block_of(streams[problem, block], LANES)
            drawing_lanes = log_values[block] < math.inf
            moved = log_values[block] + step_sds[problem] * normal(block_streams, drawing_lanes)
            moved = where(moved > log_limit, 2.0 * log_limit - moved, moved)
            log_values[block] = moved
            new_values[block] = exp(moved)
