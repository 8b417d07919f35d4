"""The checks that an importance sample must pass before it is called a posterior."""

import math
from typing import NamedTuple

import numpy as np

from ....calculator.kit.arrays import Reals
from ..weights import effective_sample_size, weighted_quantiles

MIN_ESS = 300
MAX_PARETO_K = 0.7
MAX_MASS_PAST_END = 0.02

_TAIL = 0.05
_PRIOR_SHAPE, _PRIOR_WEIGHT = 0.5, 10
"""Pareto k is drawn towards this shape, as if by so many more points."""


class SampleSummary(NamedTuple):
    """The diagnostics of a weighted sample. Each array has an entry for each unknown."""

    ess: float
    tail_ess: Reals
    pareto_k: float
    mass_past_ends: Reals
    """The greater of the weights below and above the ends that were known before it was drawn."""

    @classmethod
    def of(cls, points: Reals, weights: Reals, earlier_ends: Reals) -> "SampleSummary":
        """Diagnose points whose weights sum to 1."""
        return cls(
            ess=effective_sample_size(weights),
            tail_ess=tail_ess(points, weights),
            pareto_k=pareto_k(weights),
            mass_past_ends=mass_past_ends(points, weights, earlier_ends),
        )

    @property
    def least_ess(self) -> float:
        """The lowest effective sample size, of the weights' and the tails'."""
        return min(self.ess, float(self.tail_ess.min()))

    @property
    def ends_have_settled(self) -> bool:
        """Whether the probes found little past the ends."""
        return bool(self.mass_past_ends.max() < MAX_MASS_PAST_END)

    @property
    def converged(self) -> bool:
        """The rule for stopping."""
        is_whole = self.ends_have_settled and self.pareto_k < MAX_PARETO_K
        return is_whole and self.least_ess >= MIN_ESS


def mass_past_ends(points: Reals, weights: Reals, ends: Reals) -> Reals:
    """Return for each unknown the greater of the weights below `ends[0]` and above `ends[1]`."""
    return np.asarray(np.maximum(weights @ (points < ends[0]), weights @ (points > ends[1])))


def tail_ess(points: Reals, weights: Reals) -> Reals:
    """Return how many independent draws would place each unknown's 5% and 95% points as well.

    The variance of a tail's weight is by the delta method: Owen (2013), Monte Carlo Theory, Methods
    and Examples, section 9.2. It is large if a tail rests on a few heavy points, as it does where
    the proposal thins out sooner than the posterior.
    """
    low, high = weighted_quantiles(points, weights, [_TAIL, 1 - _TAIL])
    variances = [weights**2 @ (in_tail - _TAIL) ** 2 for in_tail in (points <= low, points >= high)]
    return np.asarray(_TAIL * (1 - _TAIL) / np.maximum(*variances))


def pareto_k(weights: Reals) -> float:
    """Fit a generalised Pareto distribution to the largest weights, and return its shape.

    Above 0.7, no affordable sample is reliable: Vehtari, Simpson, Gelman, Yao and Gabry (2024),
    Journal of Machine Learning Research 25. The estimator is that of Zhang and Stephens (2009),
    Technometrics 51. Too few distinct weights to fit give infinity.
    """
    count = int(min(len(weights) / 5, 3 * math.sqrt(len(weights))))
    largest = np.sort(weights)[-count - 1 :]
    excesses = largest[1:] - largest[0]
    if count < 5 or not excesses[count // 4] > 1e-100 * excesses[-1]:
        return math.inf
    excesses /= excesses[-1]
    grid_size = 30 + int(math.sqrt(count))
    steps = 1 - np.sqrt(grid_size / (np.arange(grid_size) + 0.5))
    rates = 1 + steps / (3 * excesses[count // 4])
    shapes = np.log1p(-rates[:, None] * excesses).mean(axis=1)
    profile = count * (np.log(-rates / shapes) - shapes - 1)
    rate = np.average(rates, weights=np.exp(profile - profile.max()))
    shape = float(np.log1p(-rate * excesses).mean())
    return (count * shape + _PRIOR_WEIGHT * _PRIOR_SHAPE) / (count + _PRIOR_WEIGHT)
