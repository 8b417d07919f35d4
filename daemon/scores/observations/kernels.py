"""The arithmetic of the data scores. Importing this module imports numba.

Each run is worked out alone, so that its score does not depend on the batch that it came in.
"""

import math

from ....calculator.kit.arrays import Reals, Wholes
from ....calculator.kit.jit import helper, kernel
from ....calculator.observations.description import GAUSSIAN, NEGBIN
from .noise import MISFIT, SCALE, SPREAD, Rule

_LOG_SIZES = math.log(0.01), math.log(1e6)
_GOLDEN = (math.sqrt(5) - 1) / 2


@kernel
def gather(
    table: Reals,
    column: int,
    lengths: Wholes,
    lasting: bool,
    starts: Wholes,
    rows: Wholes,
    weights: Reals,
    out: Reals,
) -> None:
    """Give each run's value for each observation. After its end, only `lasting` counts go on."""
    for run in range(out.shape[0]):
        last = lengths[run] - 1
        for index in range(out.shape[1]):
            total = 0.0
            for term in range(starts[index], starts[index + 1]):
                if lasting or rows[term] <= last:
                    total += weights[term] * table[run, min(rows[term], last), column]
            out[run, index] = total


@kernel
def delay(daily: Reals, chances: Reals, lasting: bool, out: Reals) -> None:
    """Spread each day's value over the days after. A `lasting` first value stood before, too."""
    for run in range(daily.shape[0]):
        for day in range(daily.shape[1]):
            total, rest = 0.0, 1.0
            for lag in range(min(day + 1, chances.shape[1])):
                total += chances[run, lag] * daily[run, day - lag]
                rest -= chances[run, lag]
            out[run, day] = total + lasting * rest * daily[run, 0]


@kernel
def judge(simulated: Reals, observed: Reals, rule: Rule, out: Reals) -> None:
    """Write each run's best scale, its negative binomial's size, and its misfit.

    That is the sum of squares, or the negative log-likelihood but for the data's factorials.
    """
    for run in range(simulated.shape[0]):
        values = simulated[run]
        scale, size = _first_scale(values, observed, rule), rule.size
        if rule.kind == NEGBIN:
            for _ in range(1 + (rule.lowest_scale < rule.highest_scale)):
                size = rule.size or _best_size(values, observed, rule, scale)
                scale = _negbin_scale(values, observed, rule, scale, size)
            misfit = _negbin(values, observed, rule, scale, size)
        else:
            misfit = 0.0
            for index in range(values.size):
                mean = scale * values[index]
                if rule.kind == GAUSSIAN:
                    misfit += (mean - observed[index]) ** 2
                else:
                    mean = _floored(mean, rule)
                    misfit += mean - observed[index] * math.log(mean) if observed[index] else mean
        out[run, SCALE], out[run, SPREAD], out[run, MISFIT] = scale, size, misfit


@helper
def _floored(mean: float, rule: Rule) -> float:
    # In this order, NaN stays NaN.
    return rule.least_mean if mean < rule.least_mean else mean


@helper
def _bounded(scale: float, rule: Rule) -> float:
    return min(max(scale, rule.lowest_scale), rule.highest_scale)


@helper
def _first_scale(values: Reals, observed: Reals, rule: Rule) -> float:
    if rule.lowest_scale == rule.highest_scale:
        return rule.lowest_scale
    above, below = 0.0, 0.0
    for index in range(values.size):
        weight = values[index] if rule.kind == GAUSSIAN else 1.0 * (values[index] > 0)
        above += weight * observed[index]
        below += weight * values[index]
    return _bounded(above / below if below > 0 else 0.0, rule)


@helper
def _negbin_scale(values: Reals, observed: Reals, rule: Rule, scale: float, size: float) -> float:
    for _ in range(30 * (rule.lowest_scale < rule.highest_scale)):
        above, below = 0.0, 0.0
        for index in range(values.size):
            if scale * values[index] > rule.least_mean:
                weight = 1 / (size + scale * values[index])
                above += weight * observed[index]
                below += weight * values[index]
        before, scale = scale, _bounded(above / below if below > 0 else scale, rule)
        if abs(scale - before) <= 1e-6 * scale:
            break
    return scale


@helper
def _negbin(values: Reals, observed: Reals, rule: Rule, scale: float, size: float) -> float:
    total, base = 0.0, math.lgamma(size)
    for index in range(values.size):
        ratio, count = _floored(scale * values[index], rule) / size, observed[index]
        total += (count + size) * math.log1p(ratio)
        if count:
            total -= math.lgamma(count + size) - base + count * math.log(ratio)
    return total


@helper
def _best_size(values: Reals, observed: Reals, rule: Rule, scale: float) -> float:
    """Search the logarithm of the size by golden sections."""
    low, high = _LOG_SIZES
    left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
    at_left = _negbin(values, observed, rule, scale, math.exp(left))
    at_right = _negbin(values, observed, rule, scale, math.exp(right))
    for _ in range(16):
        if at_left < at_right:
            high, right, at_right = right, left, at_left
            left = high - _GOLDEN * (high - low)
            at_left = _negbin(values, observed, rule, scale, math.exp(left))
        else:
            low, left, at_left = left, right, at_right
            right = low + _GOLDEN * (high - low)
            at_right = _negbin(values, observed, rule, scale, math.exp(right))
    return math.exp((left + right) / 2)
