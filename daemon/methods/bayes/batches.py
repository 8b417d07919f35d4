"""The importance sampler's batches of evaluated points, and their weights."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....calculator.kit.arrays import Reals, Wholes
from ...spec.priors import Priors
from ..weights import effective_sample_size
from .mixture import StudentMixture, log_sum_exp
from .proposals import ProbingProposal

MAX_POOLED_BATCHES = 12

Proposal = int | StudentMixture | ProbingProposal
"""The index of one of the initial proposals, a search's proposal, or one for sampling."""


class ImportanceBatch(NamedTuple):
    """Points that were drawn from one proposal, and evaluated."""

    proposal: Proposal
    mass_in_cube: float
    """The proposal's estimated probability of the unit cube, to which it is truncated."""
    points: Reals
    first_number: int
    """The number of the first point's evaluation. The others follow it in order."""
    losses: Reals
    """The negative log-likelihoods."""


class PooledSample(NamedTuple):
    """The points of several batches, with importance weights that sum to 1."""

    points: Reals
    numbers: Wholes
    weights: Reals
    log_evidence: float

    @property
    def effective_sample_size(self) -> float:
        """The effective sample size of the weights, before any truncation."""
        return effective_sample_size(self.weights)


class Weigher:
    """Gives batches their importance weights."""

    def __init__(self, prior: Priors, initial_proposals: Sequence[Priors]) -> None:
        self._prior = prior
        self.initial_proposals = initial_proposals
        self._intensities: dict[tuple[int, int], Reals] = {}
        """Terms of the weights' denominators, by the first numbers of the points' batch and q's."""

    def log_weights(self, batch: ImportanceBatch) -> Reals:
        """Return the log of prior × likelihood / q, with q the batch's own proposal."""
        return self._log_weights(batch, [batch]) + math.log(len(batch.points))

    def join(self, batches: Sequence[ImportanceBatch]) -> PooledSample:
        """Return one sample in which each batch is weighted by its own proposal."""
        log_weights = np.concatenate([self.log_weights(batch) for batch in batches])
        return _pooled_sample(batches, log_weights - math.log(len(log_weights)))

    def pool(self, batches: Sequence[ImportanceBatch]) -> PooledSample:
        """Return one sample that is weighted by the mixture of all the batches' proposals.

        These are deterministic mixture weights: Owen and Zhou (2000), Journal of the American
        Statistical Association.
        """
        in_pool = {batch.first_number for batch in batches}
        cached = self._intensities.items()
        self._intensities = {key: terms for key, terms in cached if in_pool.issuperset(key)}
        log_weights = [self._log_weights(batch, batches) for batch in batches]
        return _pooled_sample(batches, np.concatenate(log_weights))

    def _log_weights(self, batch: ImportanceBatch, pooled: Sequence[ImportanceBatch]) -> Reals:
        """Divide by the sum of n × q over the `pooled` batches, each of n points from q."""
        log_terms = []
        for other in pooled:
            key = batch.first_number, other.first_number
            if key not in self._intensities:
                self._intensities[key] = self._log_sampling_intensity(other, batch.points)
            log_terms.append(self._intensities[key])
        log_posterior = self._prior.log_density(batch.points) - batch.losses
        return np.asarray(log_posterior - log_sum_exp(np.array(log_terms)))

    def _log_sampling_intensity(self, batch: ImportanceBatch, points: Reals) -> Reals:
        """Return log(n × q) at `points`, for a batch of n from q truncated to the cube."""
        if isinstance(batch.proposal, int):
            log_density = self.initial_proposals[batch.proposal].log_density(points)
        else:
            log_density = batch.proposal.log_density(points)
        return log_density + math.log(len(batch.points) / batch.mass_in_cube)


def _pooled_sample(batches: Sequence[ImportanceBatch], log_weights: Reals) -> PooledSample:
    """Join batches, with weights whose total estimates the evidence."""
    weights = np.exp(log_weights - log_weights.max())
    numbers = [batch.first_number + np.arange(len(batch.points)) for batch in batches]
    return PooledSample(
        points=np.vstack([batch.points for batch in batches]),
        numbers=np.concatenate(numbers),
        weights=weights / weights.sum(),
        log_evidence=float(log_sum_exp(log_weights)),
    )
