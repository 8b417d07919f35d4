"""The importance sampler's searches for the posterior's modes.

In a search, each batch's weights are tempered (raised to an inverse temperature below 1) and the
next proposal is fitted to them, so the proposals close in on one mode. This follows Aufort, Pudlo
and Burgarella (2022), "Tempered, anti-truncated, multiple importance sampling", arXiv.

Searches from the prior all tend to the same mode, which is the widest. So the later ones restart at
a good point that is far from any better one, as that marks another basin. This is nearest-better
clustering: Preuss (2010), Genetic and Evolutionary Computation Conference.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ....calculator.kit.arrays import Reals, round_to_bits
from ..weights import choose_inverse_temperature
from .batches import MAX_POOLED_BATCHES, ImportanceBatch, Proposal, Weigher
from .mixture import StudentMixture, fit_mixture, min_ess_per_component

RESTARTS = 2

_ESS_FRACTION = 0.25
"""The effective sample size of a batch's tempered weights, as a fraction of its points."""
_UNWEIGHTED_FRACTION = 0.15
"""The part of the tempered weights that is spread evenly, lest the proposal shrink too fast."""
_DEGREES_OF_FREEDOM_PER_UNKNOWN = 20
"""A search's proposal is nearly normal, so that it closes in quickly."""
_MAX_BATCHES = 200
_MAX_EVALUATIONS_TO_RESTART = 40_000
_EXPLORING_BATCHES = 4
"""So many of each search's first batches are wide enough to show other basins."""
_RESTART_WIDTH = 0.2
"""A restart's standard deviation, as a share of the distance to the nearest better point."""
_NEGLIGIBLE_LOG_WEIGHT, _HOPELESS_LOG_WEIGHT = 10, 30
_SAME_MODE_DISTANCE = 3
"""Two searches have found one mode if their centres are within so many standard deviations."""


@dataclass
class SearchState:
    """All that the searches need to resume."""

    proposal: Proposal
    """That of the next batch."""
    waiting: list[Proposal]
    """The first proposals of the searches that follow, before any restarts."""
    restarts_left: int = RESTARTS
    batches: list[ImportanceBatch] = field(default_factory=list)
    """The latest of the present search."""
    batches_drawn: int = 0
    inverse_temperature: float = 0.0
    """That of the weights to which the proposal was fitted."""
    explored: list[ImportanceBatch] = field(default_factory=list)
    """The first batches of every search."""
    ends: list[list[ImportanceBatch]] = field(default_factory=list)
    """The last two batches of each search that has ended."""
    abandoned: list[int] = field(default_factory=list)
    """The indices among `ends` of the searches that were abandoned."""
    is_refining: bool = False
    """Whether these are the best of some abandoned searches, which now go on to their modes."""

    @property
    def searches_left(self) -> int:
        """How many are still to end, with the present one."""
        return 1 + len(self.waiting) + self.restarts_left


class FoundModes(NamedTuple):
    """What the searches found."""

    batches: list[ImportanceBatch]
    modes: StudentMixture
    """A component for each separate mode that is not negligible."""


class ModeSearch:
    """Searches once from each initial proposal, and then restarts.

    `uncorrelated` marks the coordinates that the proposals treat as uncorrelated with all others.
    """

    def __init__(self, weigher: Weigher, uncorrelated: np.ndarray) -> None:
        self._weigher = weigher
        self._uncorrelated = uncorrelated
        self._freedom = _DEGREES_OF_FREEDOM_PER_UNKNOWN * len(uncorrelated)
        self.state = SearchState(0, list(range(1, len(weigher.initial_proposals))))

    def tell(self, batch: ImportanceBatch) -> FoundModes | None:
        """Take a batch from `state.proposal`. Return the modes if that ends the last search."""
        state = self.state
        state.batches = [*state.batches, batch][-MAX_POOLED_BATCHES:]
        state.batches_drawn += 1
        if state.batches_drawn <= _EXPLORING_BATCHES and not state.is_refining:
            state.explored.append(batch)
        ess = self._weigher.pool(state.batches).effective_sample_size
        has_found_mode = ess >= min_ess_per_component(len(self._uncorrelated))
        if has_found_mode or state.batches_drawn >= _MAX_BATCHES:
            state.ends.append(state.batches[-2:])
            return self._next_search()
        state.proposal, state.inverse_temperature = self._fit_to_tempered(batch)
        return None

    def may_abandon(self) -> bool:
        """Tell whether a search that is too noisy should end, rather than get more particles.

        One that is being refined should only if it is far below a mode that needed no more.
        """
        state = self.state
        if not state.is_refining:
            return True
        heights = [self._weigher.log_weights(end[-1]).max() for end in state.ends]
        height = self._weigher.log_weights(state.batches[-1]).max()
        return bool(height < max(heights, default=-np.inf) - _HOPELESS_LOG_WEIGHT)

    def abandon(self) -> FoundModes | None:
        """End a search that is too noisy. Return the modes if none is left to search or refine."""
        if not self.state.is_refining:
            self.state.abandoned.append(len(self.state.ends))
            self.state.ends.append(self.state.batches[-2:])
        return self._next_search()

    def _next_search(self) -> FoundModes | None:
        state = self.state
        if state.batches[-1].first_number > _MAX_EVALUATIONS_TO_RESTART:
            state.restarts_left = 0
        if state.waiting:
            state.proposal = state.waiting.pop(0)
        elif state.restarts_left:
            state.restarts_left -= 1
            state.proposal = self._restart()
        else:
            return self._compare_searches()
        state.batches, state.batches_drawn, state.inverse_temperature = [], 0, 0.0
        return None

    def _compare_searches(self) -> FoundModes | None:
        """Keep one search for each mode that matters. If one was abandoned, they all go on."""
        ends, abandoned = self.state.ends, self.state.abandoned
        log_weights = [self._weigher.log_weights(end[-1]) for end in ends]
        heights = np.array([each.max() for each in log_weights])
        # A search that is noisy, or still climbing, has uneven weights. It may gain as much again.
        hopes = 2 * heights - [_upper_quartile(each) for each in log_weights]
        is_rival = hopes >= heights.max() - _NEGLIGIBLE_LOG_WEIGHT
        rivals = sorted(np.flatnonzero(is_rival).tolist(), key=lambda index: -heights[index])
        # Of several searches that found one mode, one that got all the way stands for it.
        rivals.sort(key=lambda index: index in abandoned)
        modes: list[StudentMixture] = []
        needs_refining = False
        for index in rivals:
            mode, _ = self._fit_to_tempered(ends[index][-1])
            if not any(_overlap(mode, other) for other in modes):
                modes.append(mode)
                needs_refining = index in abandoned
        if needs_refining:
            self.state = SearchState(modes[0], [*modes[1:]], restarts_left=0, is_refining=True)
            return None
        means, covariances = zip(*map(_moments, modes), strict=True)
        together = StudentMixture(
            np.full(len(modes), 1 / len(modes)),
            round_to_bits(np.array(means)),
            round_to_bits(np.linalg.cholesky(np.array(covariances))),
            self._freedom,
        )
        return FoundModes([batch for index in rivals for batch in ends[index]], together)

    def _fit_to_tempered(self, batch: ImportanceBatch) -> tuple[StudentMixture, float]:
        """Return a proposal, and the inverse temperature of the weights that it fits."""
        log_weights = self._weigher.log_weights(batch)
        losses = log_weights.max() - log_weights
        inverse_temperature = choose_inverse_temperature(losses, _ESS_FRACTION)
        tempered = np.exp(-inverse_temperature * losses)
        even_weight = _UNWEIGHTED_FRACTION / len(tempered)
        weights = (1 - _UNWEIGHTED_FRACTION) * tempered / tempered.sum() + even_weight
        mixture = fit_mixture(batch.points, weights, self._freedom, self._uncorrelated)
        return mixture, inverse_temperature

    def _restart(self) -> StudentMixture:
        """Centre a proposal on the good point that is the farthest from any better one."""
        explored = self.state.explored
        batches = [*explored, *(batch for end in self.state.ends for batch in end)]
        points = np.vstack([batch.points for batch in batches])
        losses = np.hstack([batch.losses for batch in batches])
        is_good = np.hstack([-each.losses >= _upper_quartile(-each.losses) for each in explored])
        candidates = np.flatnonzero(is_good)

        # Distances are in units of the first batch's spread, and leave the uncorrelated aside.
        sds = explored[0].points.std(axis=0) + 1e-9
        counted = ~self._uncorrelated | self._uncorrelated.all()
        scaled = (points / sds)[:, counted]
        distances = cdist(scaled[candidates], scaled)
        distances[losses >= losses[candidates, None]] = np.inf
        # The best point of all has no better one, and is in a basin that is known.
        to_better = np.nan_to_num(distances.min(axis=1), posinf=0.0).round(9)
        chosen = to_better.argmax()
        width = np.clip(_RESTART_WIDTH * to_better[chosen], 1e-3, 1)
        factor = np.diag(round_to_bits(np.where(counted, width, 1) * sds))
        centre = points[candidates[chosen]]
        return StudentMixture(np.ones(1), centre[None], factor[None], self._freedom)


def _upper_quartile(values: Reals) -> float:
    """Return that of the finite values."""
    return float(np.quantile(values[np.isfinite(values)], 0.75))


def _moments(mixture: StudentMixture) -> tuple[Reals, Reals]:
    """Return the mean and the covariance of a mixture whose components are nearly normal."""
    mean = mixture.weights @ mixture.means
    offsets = (mixture.means - mean)[:, :, None]
    factors = mixture.cholesky_factors
    scatters = factors @ factors.swapaxes(1, 2) + offsets @ offsets.swapaxes(1, 2)
    return mean, np.tensordot(mixture.weights, scatters, 1)


def _overlap(first: StudentMixture, second: StudentMixture) -> bool:
    first_mean, first_covariance = _moments(first)
    second_mean, second_covariance = _moments(second)
    gap = first_mean - second_mean
    squared_distance = gap @ np.linalg.solve(first_covariance + second_covariance, gap)
    return bool(squared_distance < _SAME_MODE_DISTANCE**2)
