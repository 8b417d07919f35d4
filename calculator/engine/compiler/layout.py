"""Where things stand in a run's memory, as the compiler and the kernels agree.

A run's memory is a row of slots, each with one real. Some are carried from day to day,
and the rest are worked out again. A *cell* is one stage of one state in one group. A *channel*
moves people between cells: it is one group's part of a flow, or else the advance from a stage.
"""

from enum import IntEnum
from typing import NamedTuple

from ...kit.arrays import Reals, Wholes

# The random stream has the first four slots.
FAULT, CULPRIT, FAULT_TIME, STRAINED, NEXT_CHANGE, NOW, FIRST_FREE = range(4, 11)
"""`STRAINED` is 1 more than the first day on which a step was too long, or else 0."""

SCRATCH_ROWS = 5
"""For `rk4`: so many times the cells and the counts."""
MOST_HALVINGS = 12
MOST_STOPS = 1000
"""Of the times that events or jumps in time may stop a run in one day."""
MOST_MOVES = 10**7
"""That `exact` makes in one day."""
MOST_PEOPLE = 1e15
COARSE_HAZARD = 0.15
"""From this rate per head and step, `binomial` lengthens a stay by over 7%."""
LOWEST_RATE = -1e-9
"""Down to this, a random method takes a rate for a rounded 0."""


class Fault(IntEnum):
    """Why a run has stopped. Its culprit is a channel, a cell or an event."""

    NONE = 0
    UNUSED = 1
    """The run only fills a block up."""
    RATE_NEGATIVE = 2
    RATE_NOT_FINITE = 3
    STATE_NEGATIVE = 4
    STATE_NOT_FINITE = 5
    TOO_FAST = 6
    TOO_MANY = 7
    ENDLESS = 8


class Map(NamedTuple):
    """First slots and sizes."""

    cells: int
    """The counts of the flows' channels since the last row follow them."""
    cell_count: int
    counted: int
    slopes: int
    """Of the cells. The channels' rates follow them, with those of the flows first."""
    channels: int
    watched: int
    """The events' conditions, and then the switches."""
    watch_count: int
    seen: int
    """Those, as they last were."""
    events: int
    fired: int
    due: int
    cursors: int
    peaks: int
    scratch: int
    incidence: int
    rates_vary: int
    watched_vary: int


class Calls(NamedTuple):
    """The addresses of a system's compiled functions. Each takes a block of runs."""

    start: int
    prepare: int
    """Works out what follows from the parameters alone."""
    rates: int
    """For `rk4`, it gives the slopes too."""
    slopes: int
    """From whatever stands in the place of the rates."""
    watch: int
    effects: int
    """Works out every event's new values, and puts them aside."""
    row: int


class Wiring(NamedTuple):
    """A system's tables."""

    move_starts: Wholes
    """Where each channel's stretch of the next two begins."""
    move_cells: Wholes
    move_counts: Reals
    exits: Wholes
    """Rows of the cell that a channel takes from, or -1, and that channel; in order."""
    sets: Wholes
    """Rows of an event, a slot, the slot of its new value, its stages (0 for a parameter), and the
    distance between those."""
    once: Wholes
    carried: Wholes
    """The slots that a run carries from day to day. The first are those up to `NOW`."""
