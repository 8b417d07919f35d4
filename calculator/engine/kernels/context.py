"""What every solver is given, and how it stops a run that has gone wrong."""

from typing import Any, NamedTuple

from ...kit.arrays import Reals, Wholes
from ...kit.jit import helper, inlined
from ...kit.simd.functions import isfinite
from ...kit.simd.vectors import Block, Lanes, Mask, mask_bits, where
from ..compiler.layout import (
    CULPRIT,
    FAULT,
    FAULT_TIME,
    NOW,
    CompiledFunctions,
    RunFault,
    SlotLayout,
    SystemTables,
)


class SolverContext(NamedTuple):
    """All that the runs of an ensemble share."""

    method: Any
    """An instance of one of `driver.METHODS`."""
    layout: SlotLayout
    functions: CompiledFunctions
    tables: SystemTables
    schedules: Wholes
    """A row for each parameter that changes on given days: its first slot and its number of slots;
    the start, rows and columns of its table of changes; and whether that table is in `series`,
    as against the run's own memory. A row of such a table is a time and then the new values."""
    series: Reals
    """The tables of changes that all the runs share, one after another."""
    steps_per_day: float
    """Step n ends at the time n / `steps_per_day`."""
    steps_per_leg: int
    legs_per_row: int
    max_noise_intensity: float
    whole_people: bool
    reports_values: bool
    """Whether any of the columns that are asked for is one of the system's values."""
    cancelled: Wholes
    """One flag, which another thread may set."""


@inlined
def running(memory: Block) -> Mask:
    """Tell which runs have had no fault."""
    return memory[FAULT] == 0.0


@inlined
def leg_start(context: SolverContext, leg: int) -> float:
    """Return the time at which a leg starts, and the one before it ends."""
    return leg * context.steps_per_leg / context.steps_per_day


@helper
def fail(memory: Block, mask: Mask, fault: RunFault, culprit: Lanes) -> None:
    """Stop some runs. One that has stopped already keeps its first fault."""
    mask &= running(memory)
    memory[FAULT] = where(mask, fault.value, memory[FAULT])
    memory[CULPRIT] = where(mask, culprit, memory[CULPRIT])
    memory[FAULT_TIME] = where(mask, memory[NOW], memory[FAULT_TIME])


@helper
def check_rates(memory: Block, layout: SlotLayout, mask: Mask, min_rate: Lanes) -> None:
    """Stop the runs in `mask` that have a rate below `min_rate`, or one that is not finite."""
    for channel in range(layout.channel_count):
        rate = memory[layout.rates + channel]
        culprit = where(mask, channel, 0.0)
        fail(memory, mask & ~isfinite(rate), RunFault.RATE_NOT_FINITE, culprit)
        fail(memory, mask & (rate < min_rate), RunFault.RATE_NEGATIVE, culprit)


@inlined
def check_noise(memory: Block, context: SolverContext) -> None:
    """Stop the runs that have an intensity of noise which their method cannot take."""
    for index in range(context.layout.noise_count):
        intensity = memory[context.layout.noise_intensities + index]
        refused = ~((intensity >= 0.0) & (intensity <= context.max_noise_intensity))
        if mask_bits(refused):
            fail(memory, refused, RunFault.NOISE_NOT_ALLOWED, where(refused, index, 0.0))
