"""Markov chains that run in rounds, with the rule that says when they have converged.

The kernel is fixed within a round, and is refitted to that round's draws for the next, which is
half as long again. A round that nearly passed is carried into the next as its first two thirds.
Only the last round is kept, so all that came before it is the burn-in.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ....calculator.kit.arrays import Reals
from ...spec.priors import Priors
from .convergence import diagnose
from .mixture import log_sum_exp
from .moves import INDEPENDENCE, INITIAL_STEP_SIZES, MOVES, Kernel, Population, Sweep

CHAINS = 64
MAX_R_HAT = 1.01
MIN_ESS = 400
MAX_DRIFT = 0.025
"""The most that the share of the draws beyond the last round's 5% or 95% point may differ by."""

_R_HAT_TO_CARRY_OVER = 1.05
_OUTLYING_STARTS = 16
_FIRST_ROUND_SWEEPS = 24
_GROWTH = 1.5
_MAX_KEPT_SWEEPS = 320
"""A longer round is thinned to so many draws of each chain."""
_BRIDGE_ITERATIONS = 100


class RoundSummary(NamedTuple):
    """The diagnostics of a round that has ended. Each array has an entry for each unknown."""

    r_hat: Reals
    bulk_ess: Reals
    tail_ess: Reals
    drift: Reals
    """How far the tails have moved since the round before, as a share of the draws."""
    likelihood_r_hat: float
    """Chains in modes of different heights can agree about each unknown, but not about this."""
    log_evidence: float

    @property
    def worst_r_hat(self) -> float:
        """The highest R-hat, of the unknowns' and the log-likelihood's."""
        return max(float(self.r_hat.max()), self.likelihood_r_hat)

    @property
    def least_ess(self) -> float:
        """The lowest effective sample size, of all the bulk and tail ones."""
        return float(min(self.bulk_ess.min(), self.tail_ess.min()))

    @property
    def converged(self) -> bool:
        """The rule for stopping."""
        agree = self.worst_r_hat < MAX_R_HAT and self.least_ess > MIN_ESS
        return agree and bool(self.drift.max() < MAX_DRIFT)

    @property
    def is_past_burn_in(self) -> bool:
        """Whether more draws of the same kind are all that it is likely to need."""
        return self.worst_r_hat < _R_HAT_TO_CARRY_OVER and bool(self.drift.max() < MAX_DRIFT)


@dataclass
class Chains:
    """The chains, part way through a round."""

    prior: Priors
    marginal_priors: Sequence[Priors]
    population: Population
    """Where each chain is now."""
    kernel: Kernel
    counts: Reals
    """Of the moves tried and accepted in this round."""
    earlier_tails: Reals
    """A row of each unknown's 5% point in the draws before this round, and one of its 95%."""
    independence_moves: int = 1
    """In each sweep."""
    rounds: int = 0
    """How many have ended."""
    sweeps: int = 0
    """Made in this round."""
    kept: list[Reals] = field(default_factory=list)
    """For each sweep that is kept, a row for each chain. It has the point, its log-likelihood,
    its log weight under the independence proposal, and that of a fresh proposal."""
    summary: RoundSummary | None = None
    """Of the last round that ended."""

    @classmethod
    def start(
        cls, prior: Priors, marginal_priors: Sequence[Priors], points: Reals, likelihoods: Reals
    ) -> "Chains":
        """Begin from points of a rough sample, with its log-likelihoods."""
        kernel = Kernel.fit(points, marginal_priors, np.array(INITIAL_STEP_SIZES))
        starts = _overdispersed_starts(points)
        population = kernel.adopt(points[starts], likelihoods[starts])
        counts = np.zeros((2, len(MOVES)))
        return cls(prior, marginal_priors, population, kernel, counts, _tails(points))

    @property
    def converged(self) -> bool:
        """Whether the last round passed the rule. Its draws are then still in `kept`."""
        return self.summary is not None and self.summary.converged

    @property
    def thinning(self) -> int:
        """One sweep in so many of this round's is kept."""
        return math.ceil(_FIRST_ROUND_SWEEPS * _GROWTH**self.rounds / _MAX_KEPT_SWEEPS)

    @property
    def round_sweeps(self) -> int:
        """The length of this round."""
        wanted = _FIRST_ROUND_SWEEPS * _GROWTH**self.rounds
        return self.thinning * round(wanted / self.thinning)

    def draws(self) -> Reals:
        """Return the kept points, one chain after another."""
        dimensions = self.population.points.shape[1]
        return np.stack(self.kept, axis=1)[:, :, :dimensions].reshape(-1, dimensions)

    def finish_sweep(self, sweep: Sweep, log_likelihoods: Reals) -> None:
        """Take a sweep's results, and end the round if that is due."""
        moved = sweep.finish(log_likelihoods, self._log_posterior)
        self.population = population = moved.population
        self.counts = self.counts + moved.counts
        self.sweeps += 1
        if self.sweeps % self.thinning == 0:
            weights = moved.log_weights, moved.proposal_log_weights
            self.kept.append(
                np.column_stack([population.points, population.log_likelihoods, *weights])
            )
        if self.sweeps == self.round_sweeps:
            self.summary = self._summarise()
            if not self.summary.converged:
                self._begin_round(carry_over=self.summary.is_past_burn_in)

    def _log_posterior(self, points: Reals, log_likelihoods: Reals) -> Reals:
        return self.prior.log_density(points) + log_likelihoods

    def _summarise(self) -> RoundSummary:
        *unknowns, likelihoods, log_weights, proposal_log_weights = np.transpose(self.kept)
        r_hat, bulk_ess, tail_ess = np.transpose([diagnose(draws) for draws in unknowns])
        points = self.draws()
        below = (points < self.earlier_tails[0]).mean(axis=0)
        above = (points > self.earlier_tails[1]).mean(axis=0)
        # A likelihood that is flat, or has few levels, leaves R-hat nothing to judge.
        varies = len(np.unique(likelihoods)) > CHAINS
        return RoundSummary(
            r_hat=r_hat,
            bulk_ess=bulk_ess,
            tail_ess=tail_ess,
            drift=np.maximum(abs(below - 0.05), abs(above - 0.05)),
            likelihood_r_hat=diagnose(likelihoods).r_hat if varies else 1.0,
            log_evidence=bridge_log_evidence(log_weights.ravel(), proposal_log_weights.ravel()),
        )

    def _begin_round(self, *, carry_over: bool) -> None:
        points = self.draws()
        tried, accepted = self.counts[:, INDEPENDENCE]
        # Independence moves are the cheapest way to mix when they work, and a waste when not.
        self.independence_moves = 2 if accepted > 0.1 * tried else 1
        step_sizes = self.kernel.tuned(self.counts).step_sizes
        self.kernel = Kernel.fit(points, self.marginal_priors, step_sizes)
        self.population = self.kernel.adopt(self.population.points, self.population.log_likelihoods)
        self.counts = np.zeros_like(self.counts)
        self.rounds += 1
        if carry_over:
            count = self.sweeps // self.thinning
            self.kept = [self.kept[index * len(self.kept) // count] for index in range(count)]
        else:
            self.earlier_tails = _tails(points)
            self.kept = []
            self.sweeps = 0


def bridge_log_evidence(posterior_log_weights: Reals, proposal_log_weights: Reals) -> float:
    """Estimate the log evidence by the optimal bridge: Meng and Wong (1996), Statistica Sinica 6.

    A weight is the posterior's unnormalised density over a proposal's. There must be as many at
    draws from the posterior as at draws from the proposal.
    """
    estimate = float(np.median(posterior_log_weights))
    for _ in range(_BRIDGE_ITERATIONS):
        numerator = log_sum_exp(proposal_log_weights - np.logaddexp(proposal_log_weights, estimate))
        denominator = log_sum_exp(-np.logaddexp(posterior_log_weights, estimate))
        previous, estimate = estimate, float(numerator - denominator)
        if abs(estimate - previous) < 1e-6:
            break
    return estimate


def _overdispersed_starts(points: Reals) -> list[int]:
    """Pick most starts evenly through a sample, and each of the rest as far as can be from those.

    So a mode that has only a few of the points still gets a chain, and so do the ends of a ridge.
    """
    count = CHAINS - _OUTLYING_STARTS
    starts: list[int] = ((np.arange(count) + 0.5) / count * len(points)).astype(int).tolist()
    scaled = points / (points.std(axis=0) + 1e-300)
    distances = np.min([((scaled - scaled[start]) ** 2).sum(axis=1) for start in starts], axis=0)
    for _ in range(_OUTLYING_STARTS):
        starts.append(int(distances.argmax()))
        distances = np.minimum(distances, ((scaled - scaled[starts[-1]]) ** 2).sum(axis=1))
    return starts


def _tails(points: Reals) -> Reals:
    return np.asarray(np.quantile(points, [0.05, 0.95], axis=0))
