"""The layout of a run's memory, and the limits, on which the compiler and the kernels agree.

A run's memory is a row of *slots*, each with one real. The persistent ones are kept from day to
day, and the rest are computed again.

- A *compartment* is one stage of one state in one group.
- A *channel* is a reaction channel, in Gillespie's sense: one way in which people move between
  compartments. It is one group's part of a flow, or else the advance from one stage to the next.
- A *switch* is a part of an expression that jumps with time alone, such as `t >= 30`. The solvers
  watch it as they do an event's condition, so that no step straddles the jump.
- A *leg* is what a solver covers in one call: the time between two rows, or if that is over a day,
  an equal part of it that is not. The limits "per day" are counted for each leg.
"""

from enum import IntEnum
from typing import NamedTuple

from ...kit.arrays import Reals, Wholes

# The slots that every system has. The random stream takes the first four.
FAULT = 4
"""A `RunFault`."""
CULPRIT = 5
"""The channel, compartment, event or noise to blame for the fault, or -1."""
FAULT_TIME = 6
LONG_STEP_TIME = 7
"""1 more than the time at which a step was first too long for the rates, or 0 if none was."""
NEXT_CHANGE = 8
"""The time of the next scheduled change of a parameter."""
NOW = 9
"""The time that expressions read as `t`."""
FIRST_FREE = 10

CALL_CACHE_ENTRIES = 4096
"""How many results of C functions a block remembers. It is a power of two."""
CALL_CACHE_REALS = 4 * CALL_CACHE_ENTRIES
"""The cache follows the program's slots. An entry is two arguments, a function, and the result."""
SCRATCH_ROWS = 5
"""How many copies of a run's variables the Runge-Kutta solver needs."""
MAX_HALVINGS = 12
"""How often the Runge-Kutta solver may halve a step."""
MAX_STOPS_PER_DAY = 1000
"""How often events and switches may interrupt a run in one day."""
MAX_TRANSITIONS_PER_DAY = 10**7
"""How many transitions Gillespie's method may make in one day."""
MAX_PEOPLE = 1e15
"""The largest count of a compartment under Euler-multinomial steps. Reals still hold it exactly."""
COARSE_HAZARD = 0.15
"""From this rate per head and step, Euler-multinomial steps lengthen a stay by over 7%."""
MIN_RATE = -1e-9
"""Down to this, a stochastic solver takes a negative rate for 0 with a rounding error."""


class RunFault(IntEnum):
    """Why a run has stopped."""

    NONE = 0
    PADDING = 1
    """The lane holds no run, and only fills up its block."""
    RATE_NEGATIVE = 2
    RATE_NOT_FINITE = 3
    STATE_NEGATIVE = 4
    STATE_NOT_FINITE = 5
    STEP_TOO_SHORT = 6
    """Even the shortest Runge-Kutta step was not accurate."""
    TOO_MANY_TRANSITIONS = 7
    ENDLESS_EVENTS = 8
    NOISE_NOT_ALLOWED = 9
    """An intensity is negative, not finite, or above 0 under a method that has no noise."""


class SlotLayout(NamedTuple):
    """Where a system's arrays are in a run's memory: the first slot of each, and their lengths.

    A run's *variables* are its compartments and then its flow counts, which lie together. So do
    their derivatives, since the derivative of a flow count is that channel's rate.
    """

    compartments: int
    compartment_count: int
    flow_counts: int
    """How many people have taken each channel of a flow since the last row."""
    variable_count: int
    derivatives: int
    rates: int
    """The channels' rates: first those of the flows, and then the advances between stages."""
    channel_count: int
    conditions: int
    """The values of the events' conditions, and then of the switches."""
    condition_count: int
    previous_conditions: int
    """The same, as they were when the events were last handled."""
    event_count: int
    event_fired: int
    """For each event, whether it has ever fired."""
    event_due: int
    """For each event, whether it is about to fire."""
    schedule_cursors: int
    """For each schedule, its first row that is still to come."""
    peaks: int
    """Each compartment's largest count so far, which scales the Runge-Kutta tolerance."""
    scratch: int
    incidence: int
    noise_intensities: int
    """The intensity of the noise on each channel that has any."""
    noise_factors: int
    """What the present step multiplies the rate of each of those by."""
    noise_count: int
    rate_dependencies: int
    """What the rates depend on, as the flags of `Code.dependencies`."""
    condition_dependencies: int


class CompiledFunctions(NamedTuple):
    """The addresses of a system's functions in machine code. Each takes a block of runs."""

    initial_state: int
    constants: int
    """Computes what depends on the parameters alone. Call it whenever one of them changes."""
    rates: int
    """Computes the channels' rates and, for Runge-Kutta, the compartments' derivatives."""
    net_changes: int
    """Computes each compartment's change, from the counts that were drawn in the rates' slots."""
    conditions: int
    event_values: int
    """Computes the new values that every event would set, in slots of their own."""
    outputs: int
    """Computes the columns of the states and the flows, and a row's incidence."""
    value_outputs: int
    """Computes the columns of the values, which a filter seldom reads."""


class SystemTables(NamedTuple):
    """What the kernels look up about a system.

    The first three are its stoichiometry, as a compressed sparse matrix with a row per channel.
    """

    stoichiometry_starts: Wholes
    stoichiometry_compartments: Wholes
    stoichiometry_changes: Reals
    exits: Wholes
    """A row per channel: the compartment that it takes from, or -1, and the channel. Sorted."""
    assignments: Wholes
    """A row per slot that an event sets: the event, the slot, the slot of its new value, the
    number of stages (0 for a parameter), and the distance from one stage to the next."""
    fires_once: Wholes
    """For each event, whether it fires only the first time."""
    persistent_slots: Wholes
    """The slots that a run keeps from day to day. They start with all those before `NOW`."""
