"""How a reporting delay spreads each day's value over later days. Importing this imports numba."""

from ..kit.arrays import Reals
from ..kit.jit import inlined, kernel

NEGLIGIBLE_TAIL = 1e-7
"""A share of the reports that is too small to follow."""


@inlined
def delay_weight(probability: float, lag: int, day: int, remaining: float, is_level: bool) -> float:
    """Return the weight of day `day - lag` in what is reported on `day`.

    `probability` is that of a delay of `lag` days, and `remaining` that of one at least as long.
    There are no events before day 0, but a level, such as the people in hospital, is taken to have
    stood at its first value. So for a level, day 0 also gets the weight of all the days before it.
    """
    if is_level and lag == day and remaining > NEGLIGIBLE_TAIL:
        return remaining
    return probability


@kernel
def convolve_delay(daily: Reals, probabilities: Reals, is_level: bool, reported: Reals) -> None:
    """Fill in what is `reported` each day. Every array has a row for each run.

    If `probabilities` has only one, that serves them all.
    """
    days = daily.shape[1]
    for run in range(daily.shape[0]):
        values, totals = daily[run], reported[run]
        by_lag = probabilities[min(run, len(probabilities) - 1)]
        totals[:] = 0.0
        remaining = 1.0
        # With the lags outermost, no sum waits for another, and the days are done in SIMD.
        for lag in range(min(days, by_lag.size)):
            probability = by_lag[lag]
            totals[lag] += delay_weight(probability, lag, lag, remaining, is_level) * values[0]
            later_totals, later_values = totals[lag + 1 :], values[1:]
            for day in range(later_totals.size):
                later_totals[day] += probability * later_values[day]
            remaining -= probability
