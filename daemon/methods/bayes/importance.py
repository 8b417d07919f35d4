"""Tempered adaptive multiple importance sampling, over the unit cube.

Each batch of points is drawn from a proposal q, and a point's importance weight is
prior × likelihood / q. The sampler works in two phases:

1. Searching for a mode. While the effective sample size is small, the last batch's weights are
   tempered (raised to an inverse temperature below 1) and the next proposal is fitted to them, so
   the proposals close in on the posterior. This follows Aufort, Pudlo and Burgarella (2022),
   "Tempered, anti-truncated, multiple importance sampling", arXiv. There may be several searches,
   as one can end at a minor mode.
2. Sampling. The latest batches are pooled, with q the mixture of all their proposals, and the next
   proposal is fitted to the pool. This is adaptive multiple importance sampling (AMIS): Cornuet,
   Marin, Mira and Robert (2012), Scandinavian Journal of Statistics. These proposals go through a
   transport map, and probe past the pool's ends.

The pool only trains the proposals. Its weights look too even, and its tails too short, because the
later proposals were fitted to its earlier points. So the result weighs each batch by its own
proposal alone (Marin, Pudlo and Sedki 2019, Bernoulli 25), and has only those that were drawn since
the ends stopped moving.

A particle filter's estimate serves in place of the exact likelihood, because it is unbiased: Tran,
Scharth, Pitt and Kohn (2013), "Importance sampling squared for Bayesian inference in latent
variable models", arXiv.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ....calculator.kit.arrays import Reals, Wholes, round_to_bits
from ...spec.priors import Priors
from ...spec.trials import Purpose, RandomStreams
from ..weights import choose_inverse_temperature, effective_sample_size, truncate_weights
from .importance_checks import MAX_MASS_PAST_END, SampleSummary, mass_past_ends
from .mixture import StudentMixture, fit_mixture, log_sum_exp, min_ess_per_component
from .proposals import ProbingProposal, fit_probing_proposal

_ESS_FRACTION = 0.25
"""The effective sample size of a batch's tempered weights, as a fraction of its points."""
_UNWEIGHTED_FRACTION = 0.15
"""The part of the tempered weights that is spread evenly, lest the proposal shrink too fast."""
_MAX_POOLED_BATCHES = 12
_MAX_SEARCH_BATCHES = 200
_MAX_EVALUATIONS_TO_RESTART = 40_000
"""After so many evaluations, a search is not repeated from the same initial proposal."""
_MIN_DRAWS_PER_ATTEMPT = 4000
_MAX_ATTEMPTS = 250

Proposal = StudentMixture | ProbingProposal
"""A search's, or one for sampling."""
_DensityCache = dict[tuple[int, int], Reals]
"""Terms of the weights' denominators, by the first numbers of the points' batch and of q's."""


class ImportanceBatch(NamedTuple):
    """Points that were drawn from one proposal, and evaluated."""

    proposal: Proposal | int
    """A number is the index of one of the sampler's initial proposals."""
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


class ImportanceResult(NamedTuple):
    """A sample, which is a posterior only if its summary says that it has converged."""

    sample: PooledSample
    summary: SampleSummary


@dataclass
class ImportanceState:
    """All that the sampler needs to resume."""

    searches_left: int
    """How many searches for a mode are still to end. At 0, the sampling phase has begun."""
    proposal: Proposal | None = None
    """That of the next batch, or None if that batch begins a search."""
    batches: list[ImportanceBatch] = field(default_factory=list)
    """The batches in the pool."""
    mode_batches: list[ImportanceBatch] = field(default_factory=list)
    """The last two batches of each search that has ended, while others remain."""
    batches_drawn: int = 0
    """How many have been drawn in this search, or since the last search ended."""
    inverse_temperature: float = 0.0
    """That of the weights to which the proposal was fitted."""


class ImportanceSampler:
    """Makes a search from each of `initial_proposals`, from the last to the first, then samples.

    `uncorrelated` marks the coordinates that the proposals treat as uncorrelated with all others.
    """

    def __init__(
        self,
        prior: Priors,
        marginal_priors: Sequence[Priors],
        initial_proposals: list[Priors],
        uncorrelated: np.ndarray,
        streams: RandomStreams,
    ) -> None:
        self._prior = prior
        self.marginal_priors = marginal_priors
        self._initial_proposals = initial_proposals
        self._uncorrelated = uncorrelated
        self._streams = streams
        self._dimensions = len(uncorrelated)
        self._min_untempered_ess = min_ess_per_component(self._dimensions)
        self.state = ImportanceState(searches_left=len(initial_proposals))
        self._densities: _DensityCache = {}
        self._pool: PooledSample | None = None
        self._pool_key: list[int] = []
        self._result: ImportanceResult | None = None

    def ask(self, count: int, iteration: int) -> tuple[Reals, float]:
        """Draw up to `count` points from the proposal, rejecting those outside the unit cube.

        Return them, and the fraction of all the draws that fell inside it.
        """
        draws_per_attempt = max(count, _MIN_DRAWS_PER_ATTEMPT)
        shape = draws_per_attempt, self._dimensions + 2
        inside = np.empty((0, self._dimensions))
        for attempt in range(1, _MAX_ATTEMPTS + 1):
            block = iteration * (_MAX_ATTEMPTS + 1) + attempt
            uniforms = self._streams.uniform(Purpose.PROPOSAL, block, shape)
            # The normal quantile of 0 would be infinite.
            points = self._sample_proposal(np.maximum(uniforms, 2.0**-54))
            in_cube = ((points > 0) & (points < 1)).all(axis=1)
            inside = np.vstack([inside, points[in_cube]])
            if len(inside) >= count:
                break
        return _rounded(inside[:count]), len(inside) / (attempt * draws_per_attempt)

    def tell(self, points: Reals, mass_in_cube: float, first_number: int, losses: Reals) -> None:
        """Pool what `ask` gave, with its evaluations' losses, and adapt the proposal."""
        state = self.state
        proposal = state.proposal or state.searches_left - 1
        batch = ImportanceBatch(proposal, mass_in_cube, points, first_number, losses)
        state.batches = [*state.batches, batch][-_MAX_POOLED_BATCHES:]
        state.batches_drawn += 1
        self._result = None
        if state.searches_left and self._search_is_over():
            self.end_search()
        else:
            self._adapt_proposal()

    def end_search(self) -> None:
        """Begin the next search. After the last, begin sampling from the modes of them all."""
        mode_batches = [*self.state.mode_batches, *self.state.batches[-2:]]
        left = self.state.searches_left - 1
        if left:
            is_repeat = self._initial_proposals[left - 1] is self._initial_proposals[left]
            if is_repeat and mode_batches[-1].first_number > _MAX_EVALUATIONS_TO_RESTART:
                left = 0
        if left:
            self.state = ImportanceState(searches_left=left, mode_batches=mode_batches)
        else:
            self.state = ImportanceState(searches_left=0, batches=mode_batches)
            self._adapt_proposal()

    def abandon_search(self) -> None:
        """End a search whose likelihoods are too noisy to find its mode.

        After the last, only the search that has the heaviest point goes on.
        """
        self.end_search()
        if self.state.searches_left:
            return
        pool = self._pooled()
        heaviest = pool.numbers[pool.weights.argmax()]
        up_to_heaviest = [batch for batch in self.state.batches if batch.first_number <= heaviest]
        self.state = ImportanceState(searches_left=1, batches=up_to_heaviest[-1:])
        self._adapt_proposal()

    def discard_batches(self) -> None:
        """Empty the pool, whose likelihoods are too noisy, and search on from the same proposal."""
        self.state.batches = []
        self.state.searches_left = max(self.state.searches_left, 1)

    def result(self) -> ImportanceResult | None:
        """Return the sample and its diagnostics, once a batch has been drawn after the searches."""
        if self.state.searches_left:
            return None
        if self._result is None:
            self._result = self._choose_result()
        return self._result

    def _choose_result(self) -> ImportanceResult | None:
        """Take the latest batches, from whichever one gives the most with settled ends."""
        batches = self.state.batches
        log_weights: list[Reals] = []
        candidates = []
        for count, batch in enumerate(reversed(batches), 1):
            if not isinstance(batch.proposal, ProbingProposal) or count > self.state.batches_drawn:
                break
            own = self._log_weights(batch, [batch], self._densities) + math.log(len(batch.points))
            log_weights.insert(0, own)
            joined = np.concatenate(log_weights)
            sample = _pooled_sample(batches[-count:], joined - math.log(len(joined)))
            past = mass_past_ends(sample.points, sample.weights, batch.proposal.ends)
            rank = past.max() < MAX_MASS_PAST_END, sample.effective_sample_size
            candidates.append((rank, sample, batch.proposal.ends))
        if not candidates:
            return None
        _, sample, ends = max(candidates, key=lambda candidate: candidate[0])
        return ImportanceResult(sample, SampleSummary.of(sample.points, sample.weights, ends))

    def _pooled(self) -> PooledSample:
        """Return the pooled batches as one weighted sample. There must be at least one."""
        key = [batch.first_number for batch in self.state.batches]
        if self._pool is None or self._pool_key != key:
            self._pool = self._weigh_pool(self.state.batches)
            self._pool_key = key
        return self._pool

    def _sample_proposal(self, uniforms: Reals) -> Reals:
        if self.state.proposal:
            return self.state.proposal.sample(uniforms)
        initial = self._initial_proposals[self.state.searches_left - 1]
        return initial.place(uniforms[:, 2:]).clip(1e-300, 1 - 1e-16)

    def _search_is_over(self) -> bool:
        found_mode = self._pooled().effective_sample_size >= self._min_untempered_ess
        return found_mode or self.state.batches_drawn == _MAX_SEARCH_BATCHES

    def _adapt_proposal(self) -> None:
        if self.state.searches_left:
            self._fit_to_tempered_batch(self.state.batches[-1])
            return
        pool = self._pooled()
        self.state.proposal = fit_probing_proposal(
            pool.points, truncate_weights(pool.weights), self.marginal_priors, self._uncorrelated
        )
        self.state.inverse_temperature = 1.0

    def _fit_to_tempered_batch(self, batch: ImportanceBatch) -> None:
        """Fit a proposal for searching, which is nearly normal so that it closes in quickly."""
        log_weights = self._log_weights(batch, [batch], self._densities)
        largest = log_weights.max()
        inverse_temperature = choose_inverse_temperature(largest - log_weights, _ESS_FRACTION)
        tempered = np.exp(inverse_temperature * (log_weights - largest))
        even_weight = _UNWEIGHTED_FRACTION / len(tempered)
        weights = (1 - _UNWEIGHTED_FRACTION) * tempered / tempered.sum() + even_weight
        degrees_of_freedom = 20 * self._dimensions
        self.state.inverse_temperature = inverse_temperature
        self.state.proposal = fit_mixture(
            batch.points, weights, degrees_of_freedom, self._uncorrelated
        )

    def _weigh_pool(self, batches: list[ImportanceBatch]) -> PooledSample:
        # Starting a new cache drops the terms of the batches that have left the pool.
        cached = self._densities
        self._densities = {}
        log_weights = np.concatenate(
            [self._log_weights(batch, batches, cached) for batch in batches]
        )
        return _pooled_sample(batches, log_weights)

    def _log_weights(
        self, batch: ImportanceBatch, pooled: list[ImportanceBatch], cached: _DensityCache
    ) -> Reals:
        """Return the log of prior × likelihood / sum(n × q) at the points of `batch`.

        The sum is over the `pooled` batches, each with n points from the proposal q. These are
        deterministic mixture weights: Owen and Zhou (2000), Journal of the American Statistical
        Association. Their total over the whole pool estimates the evidence.
        """
        log_terms = []
        for other in pooled:
            key = batch.first_number, other.first_number
            log_term = cached.get(key)
            if log_term is None:
                log_term = self._log_sampling_intensity(other, batch.points)
            self._densities[key] = log_term
            log_terms.append(log_term)
        log_posterior = self._prior.log_density(batch.points) - batch.losses
        return np.asarray(log_posterior - log_sum_exp(np.array(log_terms)))

    def _log_sampling_intensity(self, batch: ImportanceBatch, points: Reals) -> Reals:
        """Return log(n × q) at `points`, for a batch of n from q truncated to the cube."""
        if isinstance(batch.proposal, int):
            log_density = self._initial_proposals[batch.proposal].log_density(points)
        else:
            log_density = batch.proposal.log_density(points)
        return log_density + math.log(len(batch.points) / batch.mass_in_cube)


def _rounded(points: Reals) -> Reals:
    """Drop the digits that differ between processors, but keep those beside a prior's pole."""
    return np.where(points < 0.5, round_to_bits(points, 30), 1 - round_to_bits(1 - points, 30))


def _pooled_sample(batches: list[ImportanceBatch], log_weights: Reals) -> PooledSample:
    """Join batches, with weights whose total estimates the evidence."""
    weights = np.exp(log_weights - log_weights.max())
    numbers = [batch.first_number + np.arange(len(batch.points)) for batch in batches]
    return PooledSample(
        points=np.vstack([batch.points for batch in batches]),
        numbers=np.concatenate(numbers),
        weights=weights / weights.sum(),
        log_evidence=float(log_sum_exp(log_weights)),
    )
