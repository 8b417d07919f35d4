"""The rules that both engines share: stays in a state, births and deaths."""

import math
from typing import Any, TypeAlias

import numpy as np

from ..jit import helper
from ..result import Reals
from .parameters import MAX_MEAN_DAYS

Record: TypeAlias = Any

PROBLEM = np.dtype(
    [(name, np.int64) for name in ("generador", "realizaciones", "t", "nodos")]
    + [(name, np.int64) for name in ("phi", "L_phi", "I_phi")]
    + [(name, np.float64) for name in ("k", "nu", "d", "beta", "om", "ro")]
)
"""A problem as kernels take it."""

CENSUS = np.dtype([("living", np.int64), ("deaths_owed", np.float64), ("births_owed", np.float64)])

MAX_STAY = MAX_MEAN_DAYS + 100
"""More days than anyone stays exposed or infectious."""

# The purposes that have a random stream of their own.
EPIDEMIC, LINKS, TURNOVER, NEWBORN_DEGREES, PLACEMENT = range(5)


@helper
def fill_exits(exits: Reals, mean: float) -> None:
    """Set `exits[a]` to the chance of leaving a state for one who has stayed `a` days in it.

    That is the Poisson probability of at most a + 1. The table ends at a 1, once the chance of
    having stayed so long is below 1e-18.
    """
    mass = math.exp(-mean)
    chance, staying = mass, 1.0
    for age in range(MAX_STAY - 1):
        mass *= mean / (age + 1)
        chance += mass
        staying *= 1.0 - chance
        exits[age] = chance if staying > 1e-18 else 1.0
        if exits[age] == 1.0:
            return


@helper
def turn_over(census: Record, problem: Record) -> tuple[int, int]:
    """Return a day's deaths and births. Fractions of a person are carried to the next day."""
    census.deaths_owed += problem.d / 1000 * census.living / 365
    deaths = min(int(census.deaths_owed), census.living)
    census.deaths_owed -= deaths
    census.living -= deaths
    census.births_owed += problem.nu / 1000 * census.living / 365
    births = int(census.births_owed)
    census.births_owed -= births
    census.living += births
    return deaths, births
