"""Tempered sequential Monte Carlo (SMC), which finds the posterior's modes for the Markov chains.

A population goes from an initial distribution q to the posterior through the targets
q^(1 - b) × (prior × likelihood)^b. At each inverse temperature b it is weighted, resampled and
moved: Del Moral, Doucet and Jasra (2006), Journal of the Royal Statistical Society B 68. On a ridge
it ends too narrow, and its evidence too low, so it gives only starting points.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ....calculator.kit.arrays import Reals
from ...spec.priors import Priors
from ..weights import choose_inverse_temperature, systematic_resample
from .mixture import log_sum_exp
from .moves import INITIAL_STEP_SIZES, MOVES, Kernel, Population, Sweep

INDEPENDENCE_MOVES = 1

_ESS_FRACTION = 0.5
_MIN_SWEEPS, _MAX_SWEEPS = 1, 6
_WANTED_MOVES = 1.5
"""The sweeps at a temperature end once a point has made so many moves, on average."""
_HOPELESS_LOG_EVIDENCE = -1e300
_MAX_TEMPERATURES = 300
"""A likelihood so sharp that it needs more is left to the chains, from wherever the points are."""


@dataclass
class AnnealedPopulation:
    """One population, on its way to the posterior."""

    prior: Priors
    marginal_priors: Sequence[Priors]
    initial: Priors
    population: Population
    kernel: Kernel
    counts: Reals
    """Of the moves tried and accepted at this temperature."""
    inverse_temperature: float = 0.0
    log_evidence: float = 0.0
    temperatures: int = 0
    sweeps: int = 0
    """Made at this temperature."""

    @classmethod
    def start(
        cls,
        prior: Priors,
        marginal_priors: Sequence[Priors],
        initial: Priors,
        points: Reals,
        log_likelihoods: Reals,
        offset: float,
    ) -> "AnnealedPopulation":
        """Begin with draws from `initial`. `offset` is a uniform draw for the resampling."""
        kernel = Kernel.fit(points, marginal_priors, np.array(INITIAL_STEP_SIZES))
        population = kernel.adopt(points, log_likelihoods)
        annealed = cls(prior, marginal_priors, initial, population, kernel, _no_moves())
        annealed._cool(offset)
        return annealed

    @property
    def is_done(self) -> bool:
        """Whether it has made its last moves."""
        is_last = self.inverse_temperature == 1 or self.temperatures >= _MAX_TEMPERATURES
        return is_last and self._has_moved_enough()

    def finish_sweep(self, sweep: Sweep, log_likelihoods: Reals, offset: float) -> None:
        """Take a sweep's results, and go to the next temperature if that is due."""
        moved = sweep.finish(log_likelihoods, partial(self._log_target, self.inverse_temperature))
        self.population = moved.population
        self.counts = self.counts + moved.counts
        self.sweeps += 1
        if self._has_moved_enough() and not self.is_done:
            self._cool(offset)

    def _has_moved_enough(self) -> bool:
        moves = self.counts[1].sum() / len(self.population.points)
        return self.sweeps >= _MAX_SWEEPS or (self.sweeps >= _MIN_SWEEPS and moves >= _WANTED_MOVES)

    def _log_target(self, inverse_temperature: float, points: Reals, likelihoods: Reals) -> Reals:
        log_posteriors = self.prior.log_density(points) + likelihoods
        if inverse_temperature == 1:
            return log_posteriors
        log_initials = self.initial.log_density(points)
        return (1 - inverse_temperature) * log_initials + inverse_temperature * log_posteriors

    def _cool(self, offset: float) -> None:
        """Raise the inverse temperature as far as the weights allow, resample, and refit."""
        points, log_likelihoods = self.population.points, self.population.log_likelihoods
        with np.errstate(invalid="ignore"):
            log_ratios = self._log_target(1, points, log_likelihoods)
            log_ratios = log_ratios - self.initial.log_density(points)
        log_ratios = np.where(log_ratios < np.inf, log_ratios, -np.inf)
        if not np.isfinite(log_ratios).any():
            # None of its runs has worked. It ends soon, and is dropped for its evidence.
            log_ratios = np.zeros(len(points))
            self.log_evidence = _HOPELESS_LOG_EVIDENCE
        remaining = 1 - self.inverse_temperature
        rise = choose_inverse_temperature(log_ratios.max() - log_ratios, _ESS_FRACTION, remaining)
        log_weights = rise * log_ratios
        self.log_evidence += float(log_sum_exp(log_weights)) - math.log(len(points))
        self.inverse_temperature = 1.0 if rise == remaining else self.inverse_temperature + rise

        # A point's copies stay side by side, so the population's halves have few in common.
        picked = systematic_resample(np.exp(log_weights - log_weights.max()), len(points), offset)
        step_sizes = self.kernel.tuned(self.counts).step_sizes
        if len(np.unique(points[picked], axis=0)) > 2 * points.shape[1] + 4:
            self.kernel = Kernel.fit(points[picked], self.marginal_priors, step_sizes)
        else:
            # So few points would give a map that is flat in some direction, and never leave it.
            self.kernel = self.kernel.tuned(self.counts)
        self.population = self.kernel.adopt(points[picked], log_likelihoods[picked])
        self.counts = _no_moves()
        self.sweeps = 0
        self.temperatures += 1


def _no_moves() -> Reals:
    return np.zeros((2, len(MOVES)))
