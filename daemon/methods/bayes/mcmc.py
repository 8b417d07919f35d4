"""The sampler for a likelihood that is computed directly: annealed populations, and then chains."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ....calculator.kit.arrays import Reals
from ...spec.priors import Priors
from ...spec.trials import Purpose, RandomStreams
from . import annealing
from .annealing import AnnealedPopulation
from .blas import single_threaded_blas
from .chains import CHAINS, Chains
from .moves import Sweep, uniforms_per_point

_NEGLIGIBLE_LOG_EVIDENCE = 10
"""A population is dropped if its log evidence is below the best by this, and one for each unknown.
Annealing misjudges the evidence by more, the more unknowns there are."""


class FinishedPopulation(NamedTuple):
    """A population that has reached the posterior, or a mode of it."""

    points: Reals
    log_likelihoods: Reals
    log_evidence: float


@dataclass
class MarkovState:
    """All that the sampler needs to resume."""

    finished: list[FinishedPopulation] = field(default_factory=list)
    """Those that wait for the others, before the chains start."""
    annealed: AnnealedPopulation | None = None
    chains: Chains | None = None


class MarkovSampler:
    """Anneals one population from each of `initial_proposals`, and starts chains from them all."""

    def __init__(
        self,
        prior: Priors,
        marginal_priors: Sequence[Priors],
        initial_proposals: Sequence[Priors],
        population_size: int,
        streams: RandomStreams,
    ) -> None:
        self.prior = prior
        self.marginal_priors = marginal_priors
        self.initial_proposals = initial_proposals
        self._population_size = population_size
        self._streams = streams
        self.state = MarkovState()

    def max_batch_size(self) -> int:
        """Return the most points that `ask` may now give."""
        if chains := self.state.chains:
            return CHAINS * (1 + chains.independence_moves)
        if self.state.annealed:
            return self._population_size * (1 + annealing.INDEPENDENCE_MOVES)
        return self._population_size

    @single_threaded_blas()
    def ask(self, batch: int) -> Reals:
        """Return the points of the unit cube to evaluate next. This does not change `state`.

        `batch` counts the batches so far, and picks this one's random numbers.
        """
        state, dimensions = self.state, len(self.marginal_priors)
        stage = state.chains or state.annealed
        if stage is None:
            shape = self._population_size, dimensions
            uniforms = self._streams.uniform(Purpose.PROPOSAL, batch, shape)
            initial = self.initial_proposals[len(state.finished)]
            self._initial_points = initial.place(uniforms).clip(1e-300, 1 - 1e-16)
            return self._initial_points
        moves = state.chains.independence_moves if state.chains else annealing.INDEPENDENCE_MOVES
        shape = len(stage.population.points), uniforms_per_point(dimensions, moves)
        uniforms = self._streams.uniform(Purpose.PROPOSAL, batch, shape)
        self._sweep = Sweep(stage.kernel, stage.population, uniforms)
        # A batch cannot be empty, so if every proposal left the cube, a point is evaluated again.
        return self._sweep.points if len(self._sweep.points) else stage.population.points[:1]

    @single_threaded_blas()
    def tell(self, batch: int, log_likelihoods: Reals) -> None:
        """Take the log-likelihoods of what `ask` gave. One of the very first must be finite."""
        state = self.state
        offset = float(self._streams.uniform(Purpose.RESAMPLING, batch, (1, 1))[0, 0])
        if state.chains:
            state.chains.finish_sweep(self._sweep, log_likelihoods[: len(self._sweep.points)])
        elif state.annealed:
            evaluated = log_likelihoods[: len(self._sweep.points)]
            state.annealed.finish_sweep(self._sweep, evaluated, offset)
            if state.annealed.is_done:
                self._end_population(state.annealed)
        else:
            state.annealed = AnnealedPopulation.start(
                self.prior,
                self.marginal_priors,
                self.initial_proposals[len(state.finished)],
                self._initial_points,
                log_likelihoods,
                offset,
            )

    def _end_population(self, annealed: AnnealedPopulation) -> None:
        state, population = self.state, annealed.population
        state.finished.append(
            FinishedPopulation(population.points, population.log_likelihoods, annealed.log_evidence)
        )
        state.annealed = None
        if len(state.finished) < len(self.initial_proposals):
            return
        best = max(each.log_evidence for each in state.finished)
        margin = _NEGLIGIBLE_LOG_EVIDENCE + len(self.marginal_priors)
        rivals = [each for each in state.finished if each.log_evidence >= best - margin]
        # Each half of the sample gets half of every population, as they may be in different modes.
        halves = [slice(self._population_size // 2), slice(self._population_size // 2, None)]
        points = np.vstack([each.points[half] for half in halves for each in rivals])
        likelihoods = np.hstack([each.log_likelihoods[half] for half in halves for each in rivals])
        state.chains = Chains.start(self.prior, self.marginal_priors, points, likelihoods)
        state.finished = []
