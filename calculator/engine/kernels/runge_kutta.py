"""The method `rk4`: the differential equations, by the classical fourth-order Runge-Kutta method.

The method is Kutta's (1901, Zeitschrift für Mathematik und Physik 46, 435-453). With the derivative
f, a step of length h from y at time t is

    k1 = f(t, y)                    k3 = f(t + h/2, y + h/2 k2)
    k2 = f(t + h/2, y + h/2 k1)     k4 = f(t + h, y + h k3)
    new y = y + h/6 (k1 + 2 k2 + 2 k3 + k4)

The derivative k5 at the new y is the next step's k1. With k5 in the place of k4, the formula is of
third order, so h/6 |k4 - k5| estimates the error at no extra cost: an embedded "first same as last"
pair (Hairer, Nørsett and Wanner 1993, Solving Ordinary Differential Equations I, section II.4).

A run steps along an even grid, and takes a shorter step for three reasons only:

- to land on a scheduled change of a parameter;
- to land on a crossing, the moment at which an event's condition or a switch changes;
- because the estimated error is too large, or a count or a rate has turned negative.

Each run of a block has its own clock, so it takes the same steps whatever its neighbours do.
"""

import math

from ...kit.jit import helper, inlined
from ...kit.simd.functions import full_like, isfinite, maximum, minimum, next_down, next_up
from ...kit.simd.vectors import Block, Lanes, Mask, call_compiled, mask_bits, where
from ..compiler.layout import (
    CULPRIT,
    LONG_STEP_TIME,
    MAX_HALVINGS,
    MAX_STOPS_PER_DAY,
    NEXT_CHANGE,
    NOW,
    SCRATCH_ROWS,
    CompiledFunctions,
    RunFault,
    SlotLayout,
)
from ..compiler.lowering import DEPENDS_ON_STATE, JUMPS_WITH_STATE
from .context import SolverContext, check_rates, fail, leg_start, running
from .events import conditions_changed, handle_events

_TOLERANCE = 1e-4
"""The error that one step may make in a compartment, relative to its count plus its error floor."""
_WARNING_FACTOR = 100.0
"""A step of the grid that exceeds the tolerance by this factor draws the warning that h is long."""
_STEP_GROWTH = 1.19
"""After an accepted step. It is the fourth root of 2, so four good steps undo one halving."""
_UNLIMITED_STEP = 2.0
"""A limit on the step that has no effect, being longer than a day."""
_MAX_COUNT = 1e100

# The rows of the scratch space, each with a slot per variable.
_START, _K1, _K2_PLUS_K3, _K4, _ERROR_FLOOR = range(SCRATCH_ROWS)
_ERROR = _K2_PLUS_K3
"""Once a step has been tried, its estimated error takes over this row."""


@inlined
def _scratch_row(layout: SlotLayout, row: int) -> int:
    """Return the first slot of a row of the scratch space."""
    return layout.scratch + row * layout.variable_count


def runge_kutta_leg(memory: Block, context: SolverContext, leg: int) -> None:
    """Integrate a block of runs from the start of a leg to its end."""
    layout, functions, steps_per_day = context.layout, context.functions, context.steps_per_day
    start_time, end_time = leg_start(context, leg), leg_start(context, leg + 1)
    min_step = 2.0**-MAX_HALVINGS / steps_per_day

    zero = full_like(memory[NOW], 0.0)
    time = zero + start_time
    next_grid_index = zero + (leg * context.steps_per_leg + 1)
    step_limit = zero + _UNLIMITED_STEP
    stops = zero
    # A crossing is found by bisection on the end of the step. It lies between `low` and `high`,
    # and `probe` is the end to try next. `probes` is 0 in a run that is not bisecting.
    low = high = probe = probes = zero

    conditions_read_states = layout.condition_dependencies & DEPENDS_ON_STATE
    population = _set_error_floors(memory, layout)
    _restart(memory, layout, functions, running(memory), time)
    while not context.cancelled[0]:
        active = running(memory) & (time < end_time)
        if not mask_bits(active):
            break

        grid_time = next_grid_index / steps_per_day
        goal = minimum(grid_time, memory[NEXT_CHANGE])
        # The step may exceed its limit by 1%, so as not to leave a sliver before the goal.
        step_end = where(time + 1.01 * step_limit < goal, time + step_limit, goal)
        bisecting = probes > 0.0
        step_end = where(bisecting, probe, step_end)
        step_end = where(active, step_end, time)

        crossed = failed = active & ~active  # No lane.
        if layout.condition_count and not conditions_read_states:
            # The time alone tells of a crossing, so a mere probe needs no step.
            memory[NOW] = step_end
            crossed = active & conditions_changed(memory, layout, functions)
            if not mask_bits(active & _is_decisive(crossed, bisecting, time, step_end, low)):
                low, high, probe = _narrow(crossed, time, step_end, low, high, probes)
                probes = where(active, probes + 1.0, 0.0)
                continue

        accurate, min_rate, valid = _try_step(memory, layout, functions, time, step_end, population)
        memory[NOW] = step_end
        if conditions_read_states:
            crossed = active & conditions_changed(memory, layout, functions)
        accepted = active & accurate & valid

        # Most steps are accepted in every run and cross nothing, and so skip this.
        if mask_bits((active & (bisecting | ~accepted)) | crossed):
            decided = active & _is_decisive(crossed, bisecting, time, step_end, low)
            low, high, probe = _narrow(crossed, time, step_end, low, high, probes)
            probes = where(active & ~decided, probes + 1.0, 0.0)
            accepted &= decided
            rejected = decided & ~accepted
            if mask_bits(rejected):
                first_rejection = rejected & (step_limit > 1.0)
                _note_long_step(memory, layout, first_rejection, start_time, steps_per_day, time)
                step_limit = where(rejected, 0.5 * (step_end - time), step_limit)
                failed = rejected & (step_limit < 0.5 * min_step)

        _accept_step(memory, layout, accepted)
        if mask_bits(failed):
            _diagnose_failure(memory, layout, functions, failed, accurate, min_rate, time, step_end)
        time = where(accepted, step_end, time)
        step_limit = where(accepted, _STEP_GROWTH * step_limit, step_limit)
        next_grid_index = where(time >= grid_time, next_grid_index + 1.0, next_grid_index)

        interrupted = accepted & (crossed | (time >= memory[NEXT_CHANGE]))
        if mask_bits(interrupted):
            _restore_accepted(memory, layout, time)
            handle_events(memory, context, interrupted)
            _restart(memory, layout, functions, interrupted, time)
            stops = where(interrupted & crossed, stops + 1.0, stops)
            fail(memory, stops > MAX_STOPS_PER_DAY, RunFault.ENDLESS_EVENTS, memory[CULPRIT])
    _restore_accepted(memory, layout, zero + end_time)


@inlined
def _is_decisive(crossed: Mask, bisecting: Mask, time: Lanes, step_end: Lanes, low: Lanes) -> Mask:
    """Tell in which runs a step stands or falls by its error, and is no mere probe.

    It must plainly cross nothing, or end on the first real at which a condition has changed.
    """
    on_crossing = crossed & (next_down(step_end) <= where(bisecting, low, time))
    return on_crossing | ~(crossed | bisecting)


@inlined
def _narrow(
    crossed: Mask, time: Lanes, step_end: Lanes, low: Lanes, high: Lanes, probes: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """Return the new `low`, `high` and `probe` of a bisection, after a step has been tried."""
    low = where(crossed, where(probes > 0.0, low, time), step_end)
    high = where(crossed, step_end, high)
    return low, high, _next_probe(low, high, probes)


@inlined
def _next_probe(low: Lanes, high: Lanes, probes: Lanes) -> Lanes:
    """Return the next time to try for a crossing that is after `low` and no later than `high`.

    A crossing is most often at one end of the step, as with `t >= 30` or `t > 30`. So the first
    probe is just before the end, the second just after the start, and only the rest bisect.
    """
    probe = where(probes == 1.0, next_up(low), 0.5 * (low + high))
    probe = where(probes > 0.0, probe, next_down(high))
    # When no real is left between the two, the crossing is at `high`.
    return where(next_down(high) <= low, high, probe)


@helper
def _set_error_floors(memory: Block, layout: SlotLayout) -> Lanes:
    """Set each compartment's error floor for the leg, and return the whole population.

    The floor is the count below which the tolerance is absolute and no longer relative: a hundredth
    of the compartment's peak so far, plus a millionth of the population.
    """
    floors = _scratch_row(layout, _ERROR_FLOOR)
    population = memory[layout.compartments]
    for index in range(1, layout.compartment_count):
        population += memory[layout.compartments + index]
    for index in range(layout.compartment_count):
        count = memory[layout.compartments + index]
        # A count that dies away would turn subnormal, and such arithmetic is very slow.
        count = where(abs(count) < 1e-200, 0.0, count)
        peak = maximum(count, memory[layout.peaks + index])
        memory[layout.compartments + index] = count
        memory[layout.peaks + index] = peak
        memory[floors + index] = 1e-2 * peak + 1e-6 * maximum(population, 1.0)
    return population


@helper
def _restart(
    memory: Block, layout: SlotLayout, functions: CompiledFunctions, mask: Mask, time: Lanes
) -> None:
    """Take the variables as the start of the next step, and compute k1 anew in `mask`."""
    memory[NOW] = time
    call_compiled(functions.rates, memory)
    start, k1 = _scratch_row(layout, _START), _scratch_row(layout, _K1)
    for index in range(layout.variable_count):
        memory[start + index] = memory[layout.compartments + index]
        memory[k1 + index] = where(mask, memory[layout.derivatives + index], memory[k1 + index])


@inlined
def _restore_accepted(memory: Block, layout: SlotLayout, time: Lanes) -> None:
    """Put the variables back to the end of the last accepted step, which was at `time`."""
    memory[NOW] = time
    start = _scratch_row(layout, _START)
    for index in range(layout.variable_count):
        memory[layout.compartments + index] = memory[start + index]


@inlined
def _try_step(
    memory: Block,
    layout: SlotLayout,
    functions: CompiledFunctions,
    time: Lanes,
    step_end: Lanes,
    population: Lanes,
) -> tuple[Mask, Lanes, Mask]:
    """Take one step, which leaves the new variables and their derivatives, k5, in their slots.

    Return what `_check_step` does.
    """
    variables, derivatives = layout.compartments, layout.derivatives
    start = _scratch_row(layout, _START)
    k1 = _scratch_row(layout, _K1)
    k2_plus_k3 = _scratch_row(layout, _K2_PLUS_K3)
    k4 = _scratch_row(layout, _K4)
    h = step_end - time
    half, sixth = 0.5 * h, h * (1 / 6)

    for index in range(layout.compartment_count):
        memory[variables + index] = memory[start + index] + half * memory[k1 + index]
    memory[NOW] = minimum(time + half, next_down(step_end))
    call_compiled(functions.rates, memory)

    for index in range(layout.variable_count):
        k2 = memory[derivatives + index]
        memory[k2_plus_k3 + index] = k2
        memory[variables + index] = memory[start + index] + half * k2
    call_compiled(functions.rates, memory)

    for index in range(layout.variable_count):
        k3 = memory[derivatives + index]
        memory[k2_plus_k3 + index] += k3
        memory[variables + index] = memory[start + index] + h * k3
    # A rate that jumps at the very end of this step must do so only in the next.
    memory[NOW] = next_down(step_end)
    call_compiled(functions.rates, memory)

    for index in range(layout.variable_count):
        derivative = memory[derivatives + index]
        memory[k4 + index] = derivative
        weighted_sum = memory[k1 + index] + 2.0 * memory[k2_plus_k3 + index] + derivative
        memory[variables + index] = memory[start + index] + sixth * weighted_sum
    call_compiled(functions.rates, memory)
    return _check_step(memory, layout, h, population)


@inlined
def _check_step(
    memory: Block, layout: SlotLayout, h: Lanes, population: Lanes
) -> tuple[Mask, Lanes, Mask]:
    """Judge the step that has just been tried, and leave its error in the row `_ERROR`.

    Return whether the error is within the tolerance; the lowest rate that rounding can explain;
    and whether the step is valid, with every count and rate finite and not truly negative.
    """
    k1 = _scratch_row(layout, _K1)
    k2_plus_k3 = _scratch_row(layout, _K2_PLUS_K3)
    k4 = _scratch_row(layout, _K4)
    errors = _scratch_row(layout, _ERROR)
    floors = _scratch_row(layout, _ERROR_FLOOR)
    sixth = h * (1 / 6)
    # k4 and k5 are for the same time, so the embedded estimate is blind to a rate that varies with
    # time alone, and it can miss a jump. The second difference k1 - k2 - k3 + k4 shows both. It
    # counts in full where a rate can jump, and otherwise only as a guard against gross errors.
    curvature_weight = h if layout.rate_dependencies & JUMPS_WITH_STATE else 0.01 * h

    accurate = valid = h >= 0.0  # Every lane.
    any_negative = h < 0.0  # No lane.
    for index in range(layout.compartment_count):
        count = memory[layout.compartments + index]
        floor = memory[floors + index]
        second_difference = memory[k1 + index] - memory[k2_plus_k3 + index] + memory[k4 + index]
        embedded_error = sixth * abs(memory[k4 + index] - memory[layout.derivatives + index])
        error = maximum(curvature_weight * abs(second_difference), embedded_error)
        memory[errors + index] = error
        accurate &= error <= _TOLERANCE * (minimum(abs(count), _MAX_COUNT) + floor)
        valid &= (count >= -_TOLERANCE * floor) & (count < _MAX_COUNT)
        any_negative |= count < 0.0

    # A count that is just below 0, within the tolerance, makes its rates negative in proportion.
    min_rate = -1e-12 * population
    if mask_bits(any_negative):
        for index in range(layout.compartment_count):
            min_rate += 1e3 * minimum(0.0, memory[layout.compartments + index])
    for slot in range(layout.rates, layout.rates + layout.channel_count):
        valid &= (memory[slot] >= min_rate) & (memory[slot] < math.inf)
    return accurate, min_rate, valid


@inlined
def _accept_step(memory: Block, layout: SlotLayout, mask: Mask) -> None:
    """Make the end of the step that was tried the start of the next, and its k5 the next k1."""
    start, k1 = _scratch_row(layout, _START), _scratch_row(layout, _K1)
    for index in range(layout.variable_count):
        variable = memory[layout.compartments + index]
        memory[start + index] = where(mask, variable, memory[start + index])
        memory[k1 + index] = where(mask, memory[layout.derivatives + index], memory[k1 + index])


@helper
def _note_long_step(
    memory: Block, layout: SlotLayout, rejected: Mask, day: float, steps_per_day: float, time: Lanes
) -> None:
    """Note the first day on which a step of the grid missed the tolerance by far."""
    # Where a rate can jump, a large error comes from the jump, and a lower h would not help.
    if layout.rate_dependencies & JUMPS_WITH_STATE:
        return
    # The very first step is excused: a state that fills from 0 has a large relative error then,
    # however short the step is.
    past_first_step = time * steps_per_day > 0.5
    mask = rejected & (memory[LONG_STEP_TIME] == 0.0) & past_first_step
    start = _scratch_row(layout, _START)
    errors = _scratch_row(layout, _ERROR)
    floors = _scratch_row(layout, _ERROR_FLOOR)
    for index in range(layout.compartment_count):
        # A hundred floors are about the compartment's peak.
        scale = abs(memory[start + index]) + 100.0 * memory[floors + index]
        far_off = memory[errors + index] > _WARNING_FACTOR * _TOLERANCE * scale
        memory[LONG_STEP_TIME] = where(mask & far_off, day + 1.0, memory[LONG_STEP_TIME])


@helper
def _diagnose_failure(
    memory: Block,
    layout: SlotLayout,
    functions: CompiledFunctions,
    mask: Mask,
    accurate: Mask,
    min_rate: Lanes,
    time: Lanes,
    step_end: Lanes,
) -> None:
    """Stop the runs in which even the shortest step was rejected, with the first cause found."""
    start = _scratch_row(layout, _START)
    k1 = _scratch_row(layout, _K1)
    floors = _scratch_row(layout, _ERROR_FLOOR)

    # If the step was accurate, an impossible count or rate at its end is the model's own.
    fastest_compartment = highest_speed = full_like(time, 0.0)
    for index in range(layout.compartment_count):
        count = memory[layout.compartments + index]
        culprit = where(mask, index, 0.0)
        negative = count < -_TOLERANCE * memory[floors + index]
        fail(memory, mask & accurate & negative, RunFault.STATE_NEGATIVE, culprit)
        fail(memory, mask & accurate & (count >= _MAX_COUNT), RunFault.STATE_NOT_FINITE, culprit)
        speed = abs(memory[k1 + index]) / (abs(memory[start + index]) + memory[floors + index])
        fastest_compartment = where(speed > highest_speed, culprit, fastest_compartment)
        highest_speed = maximum(speed, highest_speed)
    check_rates(memory, layout, mask & accurate, min_rate)

    # Within a step, one rate that is NaN spreads to all the others. To blame the right one, look
    # at the start of the step, and then at its end as one Euler step reaches it.
    _restore_accepted(memory, layout, time)
    call_compiled(functions.rates, memory)
    check_rates(memory, layout, mask, where(isfinite(min_rate), minimum(min_rate, 0.0), -math.inf))
    for index in range(layout.compartment_count):
        memory[layout.compartments + index] += (step_end - time) * memory[k1 + index]
    memory[NOW] = step_end
    call_compiled(functions.rates, memory)
    check_rates(memory, layout, mask, where(mask, -math.inf, 0.0))

    fail(memory, mask, RunFault.STEP_TOO_SHORT, fastest_compartment)
