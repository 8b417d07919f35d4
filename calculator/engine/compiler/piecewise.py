"""Values that are piecewise constant in time, such as `beta * exp(-effect * (t >= lockdown))`.

A Runge-Kutta step asks for the rates four times, but such a value changes on a few days only. So
all of them are computed together, by the function `PIECEWISE_FUNCTION`, which also notes how long
they hold: from the present time until the next threshold. Any other function that reads one starts
with a "refresh" statement, which calls that function if the time is outside this interval in any
run of the block. The arithmetic is the same, and so are the results.
"""

import math

from ..language.system import LIST, NUMBER
from .layout import NOW
from .lowering import PIECEWISE_CONSTANT, Code, Lowering, SlotAllocator, Statement, Threshold

PIECEWISE_FUNCTION = "piecewise_constants"

_TIME = Code.slot(NOW)


def hoist_piecewise_constants(
    functions: dict[str, list[Statement]], lowering: Lowering, slots: SlotAllocator
) -> dict[str, list[Statement]]:
    """Return a program's functions, with these values moved to a function of their own."""
    hoisted = [
        statement
        for statement in lowering.statements
        if statement.code.dependencies == PIECEWISE_CONSTANT
    ]
    if not hoisted:
        return functions
    valid_from, valid_until = Code.slot(slots.allocate(1)), Code.slot(slots.allocate(1))
    is_stale = Code("or", (Code("<", (_TIME, valid_from)), Code(">=", (_TIME, valid_until))))
    refresh = Statement(0, 0, Code("refresh", (is_stale,)))

    hoisted_slots = {statement.slot for statement in hoisted}
    rewritten = {}
    for name, statements in functions.items():
        kept = [statement for statement in statements if statement.slot not in hoisted_slots]
        rewritten[name] = [refresh, *kept] if len(kept) < len(statements) else kept
    # The constants are computed whenever a parameter changes, and these values may change with it.
    rewritten["constants"].append(Statement(valid_until.value, 1, Code.number(-math.inf)))

    shape = max(threshold.time.shape for threshold in lowering.thresholds)
    size = lowering.size(shape)
    upcoming = Code.slot(slots.allocate(size), shape)
    next_times = [_time_if_upcoming(threshold) for threshold in dict.fromkeys(lowering.thresholds)]
    earliest = Code("least", (upcoming,), size, NUMBER) if shape == LIST else upcoming
    rewritten[PIECEWISE_FUNCTION] = [
        *hoisted,
        Statement(upcoming.value, size, _minimum(next_times)),
        Statement(valid_until.value, 1, earliest),
        Statement(valid_from.value, 1, _TIME),
    ]
    return rewritten


def _time_if_upcoming(threshold: Threshold) -> Code:
    """Return a threshold's time if its comparison has yet to change, and otherwise infinity."""
    is_upcoming = Code("<" if threshold.is_inclusive else "<=", (_TIME, threshold.time))
    return Code("if", (is_upcoming, threshold.time, Code.number(math.inf)))


def _minimum(codes: list[Code]) -> Code:
    """Take the minimum in pairs, which keeps the tree shallow."""
    if len(codes) == 1:
        return codes[0]
    half = len(codes) // 2
    return Code("min", (_minimum(codes[:half]), _minimum(codes[half:])))
