"""Importance weights: the effective sample size, truncation, tempering and resampling."""

import math
from collections.abc import Sequence

import numpy as np

from ...calculator.kit.arrays import Reals, Wholes

_BISECTIONS = 30


def effective_sample_size(weights: Reals) -> float:
    """Return the effective sample size (ESS) of weights, which need not sum to 1.

    Kong, Liu and Wong (1994), Journal of the American Statistical Association.
    """
    return float(weights.sum() ** 2 / (weights**2).sum())


def weighted_quantiles(points: Reals, weights: Reals, levels: Sequence[float]) -> Reals:
    """Return a row for each level, with each column's quantile."""
    return np.quantile(points, levels, axis=0, weights=weights, method="inverted_cdf")


def truncate_weights(weights: Reals) -> Reals:
    """Cap n weights that sum to 1 at 1 / sqrt(n), and make them sum to 1 again.

    This is truncated importance sampling, which saves much variance for a little bias: Ionides
    (2008), Journal of Computational and Graphical Statistics.
    """
    truncated = np.minimum(weights, 1 / math.sqrt(len(weights)))
    return np.asarray(truncated / truncated.sum())


def choose_inverse_temperature(losses: Reals, ess_fraction: float, limit: float = 1.0) -> float:
    """Return the greatest b, up to `limit`, at which the weights exp(-b × losses) are even enough.

    Their effective sample size must be at least `ess_fraction` of the number of finite losses.
    The least loss should be 0, so that the weights cannot all underflow. This is adaptive
    tempering: Jasra, Stephens, Doucet and Tsagaris (2011), Scandinavian Journal of Statistics.
    """
    target_ess = ess_fraction * np.isfinite(losses).sum()

    def meets_target(inverse_temperature: float) -> bool:
        weights = np.exp(-inverse_temperature * losses)
        return bool(weights.sum() ** 2 >= target_ess * (weights**2).sum())

    if meets_target(limit):
        return limit
    # The answer may be of any order of magnitude, so the bisection is on its logarithm.
    low, high = 1e-300, limit
    for _ in range(_BISECTIONS):
        middle = math.sqrt(low) * math.sqrt(high)
        if meets_target(middle):
            low = middle
        else:
            high = middle
    return low


def systematic_resample(weights: Reals, count: int, offset: float) -> Wholes:
    """Return `count` indices by systematic resampling, from an `offset` between 0 and 1.

    Kitagawa (1996), Journal of Computational and Graphical Statistics.
    """
    cumulative = np.cumsum(weights)
    quantiles = (np.arange(count) + offset) / count
    indices: Wholes = np.searchsorted(cumulative, quantiles * cumulative[-1], "right")
    # Rounding can carry the last quantile past the last draw that has any weight.
    return indices.clip(0, weights.nonzero()[0][-1])


def resample_with_counts(weights: Reals, count: int) -> tuple[Wholes, Wholes]:
    """Resample systematically with a fixed offset, so that no random number is needed.

    Return the distinct indices that are picked, and how many of the `count` picks each has.
    """
    return np.unique(systematic_resample(weights, count, 0.5), return_counts=True)
