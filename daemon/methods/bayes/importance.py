"""Adaptive multiple importance sampling (AMIS) over the unit cube, after searches for the modes.

Each batch of points is drawn from a proposal q, and a point's importance weight is
prior × likelihood / q. The latest batches are pooled, and the next proposal is fitted to the pool:
Cornuet, Marin, Mira and Robert (2012), Scandinavian Journal of Statistics. These proposals go
through a transport map, and probe past the pool's ends.

The pool only trains the proposals. Its weights look too even, and its tails too short, because the
later proposals were fitted to its earlier points. So the result weighs each batch by its own
proposal alone (Marin, Pudlo and Sedki 2019, Bernoulli 25), and has only those that were drawn since
the ends stopped moving.

A particle filter's estimate serves in place of the exact likelihood, because it is unbiased: Tran,
Scharth, Pitt and Kohn (2013), "Importance sampling squared for Bayesian inference in latent
variable models", arXiv.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....calculator.kit.arrays import Reals, round_to_bits
from ...spec.priors import Priors
from ...spec.trials import Purpose, RandomStreams
from ..weights import truncate_weights
from .batches import MAX_POOLED_BATCHES, ImportanceBatch, PooledSample, Proposal, Weigher
from .blas import single_threaded_blas
from .importance_checks import MAX_MASS_PAST_END, SampleSummary, mass_past_ends
from .mixture import StudentMixture
from .proposals import ProbingProposal, fit_probing_proposal
from .searching import ModeSearch, SearchState

_MIN_DRAWS_PER_ATTEMPT = 4000
_MAX_ATTEMPTS = 250


class ImportanceResult(NamedTuple):
    """A sample, which is a posterior only if its summary says that it has converged."""

    sample: PooledSample
    summary: SampleSummary


@dataclass
class SamplingState:
    """All that the sampler needs to resume, once the searches have ended."""

    proposal: Proposal
    """That of the next batch."""
    batches: list[ImportanceBatch]
    """The pool."""
    modes: StudentMixture
    batches_drawn: int = 0
    """How many of the latest may be in the result."""


class ImportanceSampler:
    """`uncorrelated` marks the coordinates that proposals treat as uncorrelated with all others."""

    def __init__(
        self,
        prior: Priors,
        marginal_priors: Sequence[Priors],
        initial_proposals: Sequence[Priors],
        uncorrelated: np.ndarray,
        streams: RandomStreams,
    ) -> None:
        self.marginal_priors = marginal_priors
        self._uncorrelated = uncorrelated
        self._streams = streams
        self._dimensions = len(uncorrelated)
        self._weigher = Weigher(prior, initial_proposals)
        self._search = ModeSearch(self._weigher, uncorrelated)
        self._sampling: SamplingState | None = None
        self._result: ImportanceResult | None = None

    @property
    def state(self) -> SearchState | SamplingState:
        """All that it needs to resume."""
        return self._sampling or self._search.state

    @state.setter
    def state(self, state: SearchState | SamplingState) -> None:
        if isinstance(state, SearchState):
            self._search.state = state
        else:
            self._sampling = state

    @single_threaded_blas()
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

    @single_threaded_blas()
    def tell(self, points: Reals, mass_in_cube: float, first_number: int, losses: Reals) -> None:
        """Take what `ask` gave, with its evaluations' losses, and adapt the proposal."""
        batch = ImportanceBatch(self.state.proposal, mass_in_cube, points, first_number, losses)
        self._result = None
        if state := self._sampling:
            state.batches = [*state.batches, batch][-MAX_POOLED_BATCHES:]
            state.batches_drawn += 1
            state.proposal = self._fit_proposal(state.batches, state.modes)
        elif found := self._search.tell(batch):
            self._sampling = SamplingState(self._fit_proposal(*found), *found)

    @single_threaded_blas()
    def abandon_search(self) -> bool:
        """End a search whose likelihoods are too noisy, unless it needs better ones. Say which."""
        if self._sampling or not self._search.may_abandon():
            return False
        if found := self._search.abandon():
            self._sampling = SamplingState(self._fit_proposal(*found), *found)
        return True

    def discard_batches(self) -> None:
        """Keep the batches so far out of any result, as the filters are about to change."""
        self._result = None
        if self._sampling:
            self._sampling.batches_drawn = 0
        else:
            self._search.state.batches = []

    def result(self) -> ImportanceResult | None:
        """Return the sample and its diagnostics, once a batch has been drawn after the searches."""
        if self._result is None and self._sampling and self._sampling.batches_drawn:
            self._result = self._choose_result(self._sampling)
        return self._result

    @single_threaded_blas()
    def _choose_result(self, state: SamplingState) -> ImportanceResult:
        """Take the latest batches, from whichever one gives the most with settled ends."""
        batches = state.batches[-state.batches_drawn :]
        candidates = []
        for start, first in enumerate(batches):
            assert isinstance(first.proposal, ProbingProposal)
            sample = self._weigher.join(batches[start:])
            past = mass_past_ends(sample.points, sample.weights, first.proposal.ends)
            rank = past.max() < MAX_MASS_PAST_END, sample.effective_sample_size
            candidates.append((rank, sample, first.proposal.ends))
        _, sample, ends = max(candidates, key=lambda candidate: candidate[0])
        return ImportanceResult(sample, SampleSummary.of(sample.points, sample.weights, ends))

    def _fit_proposal(self, batches: list[ImportanceBatch], modes: StudentMixture) -> Proposal:
        pool = self._weigher.pool(batches)
        return fit_probing_proposal(
            pool.points,
            truncate_weights(pool.weights),
            modes,
            self.marginal_priors,
            self._uncorrelated,
        )

    def _sample_proposal(self, uniforms: Reals) -> Reals:
        proposal = self.state.proposal
        if isinstance(proposal, int):
            initial = self._weigher.initial_proposals[proposal]
            return initial.place(uniforms[:, 2:]).clip(1e-300, 1 - 1e-16)
        return proposal.sample(uniforms)


def _rounded(points: Reals) -> Reals:
    """Drop the digits that differ between processors, but keep those beside a prior's pole."""
    return np.where(points < 0.5, round_to_bits(points, 30), 1 - round_to_bits(1 - points, 30))
