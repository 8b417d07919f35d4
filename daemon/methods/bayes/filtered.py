"""`bayes` by particle filters: its batches' sizes, its filters' particles, and convergence."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ....calculator.filtering.task import MAX_PARTICLES, round_up_particles
from ....calculator.kit.arrays import Reals
from ...scores.sheet import Scoresheet, SearchStatus
from ...spec.trials import RandomStreams, Trials
from ..base import Diagnostics, IterationStats, MethodContext, Posterior, ResumedFit
from .base import GO_ON, STILL_SEARCHING, PosteriorSampler, describe_convergence
from .importance import ImportanceSampler
from .importance_checkpoint import ImportanceCheckpoint
from .importance_checks import MAX_PARETO_K, MIN_ESS, SampleSummary
from .searching import SearchState

_DEFAULT_BUDGET = 100_000
_MAX_REPORTED_PARETO_K = 99.0
"""That of a few weights is infinite, which JSON cannot hold."""
_INITIAL_PARTICLES = 64
_MAX_FILTER_NOISE = 1.4
"""The standard deviation of a filter's log-likelihood above which it gets more particles.

About 1 costs the least: Pitt, Silva, Giordani and Kohn (2012), Journal of Econometrics.
"""
_TEMPERED_NOISE = 0.8
_MIN_FILTER_NOISE = 0.6
"""Below this, half the particles would do."""
_TROUBLESOME_FILTER_NOISE, _HOPELESS_FILTER_NOISE = 2.8, 9.8
_SD_PER_MEAN_GAP = 0.886
"""A normal's standard deviation, over the mean gap between two of its draws. It is sqrt(pi) / 2."""
_REPLICATES_PER_BATCH = 8
"""How many points are filtered twice with each batch, to measure the filter's noise."""
_GAPS_WHILE_SEARCHING = 2 * _REPLICATES_PER_BATCH
_GAPS_WHILE_SAMPLING = 32
_DEFAULT_PARTICLE_DAYS = 4 * 10**9
"""With no budget given, the limit on particles times days simulated, over all the filters."""


class FilteredBayes(PosteriorSampler):
    """An iteration is one batch of the importance sampler."""

    checkpoint_schema = ImportanceCheckpoint

    def __init__(self, context: MethodContext) -> None:
        super().__init__(context)
        search = context.search
        assert context.comparison
        self._min_batch_size = search.particles or max(96, 16 * len(self._unknowns))
        self._filter_particles = round_up_particles(search.filter_particles or _INITIAL_PARTICLES)
        self._days = context.comparison.data.span
        self._replicate_gaps: list[float] = []
        """Absolute differences between two log-likelihoods of one point, with today's particles."""
        self._particle_days = 0
        """The work that the filters have done so far."""
        self._set_budget(_DEFAULT_BUDGET, 2 * self._min_batch_size)

    def start(self, streams: RandomStreams) -> None:
        super().start(streams)
        # A parameter that can be guessed from the data alone has little to do with the others.
        uncorrelated = np.array(
            [parameter.initial_estimate is not None for parameter in self._unknowns.parameters]
        )
        self._sampler = ImportanceSampler(
            self._unknowns.prior,
            self._unknowns.marginal_priors,
            list(dict.fromkeys(self._unknowns.initial_proposals())),
            uncorrelated,
            streams,
        )

    def resume(self, resumed: ResumedFit, status: SearchStatus) -> None:
        saved: ImportanceCheckpoint = resumed.saved
        self.iteration = resumed.iteration
        self._sampler.state = saved.sampler.decode(self._unknowns.marginal_priors)
        self._filter_particles = saved.filter_particles
        self._replicate_gaps = saved.replicate_gaps
        self._particle_days = saved.particle_days

    def save(self) -> dict[str, Any]:
        return ImportanceCheckpoint.encode(
            self._sampler.state, self._filter_particles, self._replicate_gaps, self._particle_days
        )

    def should_continue(self, status: SearchStatus) -> bool:
        if status.evaluations + self._batch_size() + 2 * _REPLICATES_PER_BATCH > self._budget:
            return False
        if not self.context.search.budget and self._particle_days >= _DEFAULT_PARTICLE_DAYS:
            return False
        if self._converged():
            return False
        return self.iteration < self._max_iterations and not self._filter_is_hopeless()

    def ask(self) -> Reals:
        self._points, self._mass_in_cube = self._sampler.ask(self._batch_size(), self.iteration)
        replicated = self._choose_replicates()
        return self._to_values(np.vstack([self._points, replicated, replicated]))

    def tell(self, trials: Trials, sheet: Scoresheet) -> IterationStats:
        # The last digits of a likelihood differ between processors. Rounding them away lets one
        # seed give one answer everywhere.
        losses, replicate_losses = np.split(sheet.losses.round(6), [len(self._points)])
        if np.isfinite(losses).any():
            self._sampler.tell(self._points, self._mass_in_cube, int(trials.numbers[0]), losses)
        self._record_gaps(*np.split(replicate_losses, 2))
        self._particle_days += len(trials) * self._filter_particles * self._days
        self.iteration += 1
        self._tune_filter_particles()
        if not self._sampler.state.batches_drawn:
            # A new search or the sampling begins, and the last search's noise says nothing of it.
            self._replicate_gaps = []
        return IterationStats.of(trials.values)

    def progress(self, status: SearchStatus) -> tuple[str, float, float]:
        state = self._sampler.state
        if isinstance(state, SearchState):
            text = f"searching (power {state.inverse_temperature:.2g})"
            done = 0.3 * state.inverse_temperature / state.searches_left
        else:
            summary = self._summary()
            ess = summary.least_ess if summary else 0.0
            text = f"worth {ess:.0f} of {MIN_ESS} draws"
            done = 0.3 + 0.69 * min(ess / MIN_ESS, 1)
        text += f", {self._filter_particles:,} particles"
        return f"{text}, {status.evaluations:,} evaluations", done, 0.01

    def max_filter_particles(self) -> int:
        if self.context.search.filter_particles:
            return self._filter_particles
        return max(self._filter_particles, min(self._affordable_particles(), MAX_PARTICLES))

    def posterior(self) -> Posterior | None:
        result = self._sampler.result()
        if not (result and result.summary.converged):
            return None
        sample = result.sample
        weights = sample.weights.round(12)
        kept = weights > 1e-7
        return Posterior(
            points=sample.points[kept],
            numbers=sample.numbers[kept],
            weights=weights[kept] / weights[kept].sum(),
            inverse_temperature=1.0,
            to_values=self._to_values,
            log_evidence=round(sample.log_evidence, 3),
        )

    def diagnostics(self) -> Diagnostics:
        summary = self._summary()
        if summary is None:
            text = STILL_SEARCHING
        elif summary.converged:
            text = describe_convergence(round(summary.ess))
        else:
            text = f"The sampler did not converge: {_describe_fault(summary, self._names)}."
        noise = None
        if self._replicate_gaps:
            noise = round(self._filter_noise(), 2)
            text += (
                f" Its filters have {self._filter_particles:,} particles, "
                f"and a log-likelihood varies by {noise:.1f} by chance."
            )
        return Diagnostics(
            converged=self._converged(),
            summary=text,
            effective_draws=round(summary.ess) if summary else 0,
            filter_particles=self._filter_particles,
            filter_noise=noise,
            tail_ess=self._by_name(summary.tail_ess, 0) if summary else None,
            pareto_k=round(min(summary.pareto_k, _MAX_REPORTED_PARETO_K), 2) if summary else None,
        )

    def warnings(self) -> Iterator[str]:
        if self._converged():
            return
        remedy = GO_ON
        if self._filter_noise() > _TROUBLESOME_FILTER_NOISE:
            remedy = (
                "The filter is too noisy, as when a model can seldom follow the data. Try "
                'score = "negbin", drift = true on a rate, or more filter_particles.'
            )
            if self._summary():
                remedy += " A larger --budget may also do."
        yield f"{self.diagnostics().summary} So there is no posterior. {remedy}"

    def summarise(self) -> str:
        return " by importance sampling, each a particle filter"

    def _is_searching(self) -> bool:
        return isinstance(self._sampler.state, SearchState)

    def _summary(self) -> SampleSummary | None:
        result = self._sampler.result()
        return result.summary if result else None

    def _converged(self) -> bool:
        summary = self._summary()
        return summary is not None and summary.converged

    def _batch_size(self) -> int:
        """Return how many points to draw next.

        The pool holds a fixed number of batches, so they must grow if it is to reach the target
        effective sample size. They grow geometrically, up to most of what is still needed.
        """
        result = self._sampler.result()
        if result is None:
            return self._min_batch_size
        size = self._min_batch_size * 1.3 ** min(self._sampler.state.batches_drawn, 12)
        if result.summary.ends_have_settled:
            # A sample that lacks only a better Pareto k, or a few draws, still grows by a fifth.
            shortfall = MIN_ESS / result.summary.least_ess - 1
            size = min(size, max(0.7 * shortfall, 0.2) * len(result.sample.weights))
        return int(max(self._min_batch_size, size))

    def _choose_replicates(self) -> Reals:
        """Return the points to filter twice more: the last batch's best.

        A filter is noisier where the model fits worse, but those points have no weight.
        """
        state = self._sampler.state
        needs_gaps = self._is_searching() or len(self._replicate_gaps) < _GAPS_WHILE_SAMPLING
        if not (state.batches and needs_gaps):
            return np.empty((0, len(self._unknowns)))
        last = state.batches[-1]
        return last.points[np.argsort(last.losses, kind="stable")[:_REPLICATES_PER_BATCH]]

    def _record_gaps(self, losses: Reals, replicate_losses: Reals) -> None:
        """Keep the latest gaps. A search keeps fewer, as the noise changes while it moves."""
        both_finite = np.isfinite(losses + replicate_losses)
        gaps = abs(losses[both_finite] - replicate_losses[both_finite]).tolist()
        kept = _GAPS_WHILE_SEARCHING if self._is_searching() else _GAPS_WHILE_SAMPLING
        self._replicate_gaps = (self._replicate_gaps + gaps)[-kept:]

    def _filter_noise(self) -> float:
        """Estimate the standard deviation of a filter's log-likelihood, from the replicates.

        The gaps are winsorised at three times their median. A filter that now and then gives far
        too low a likelihood only loses that point, which does the sample little harm.
        """
        if not self._replicate_gaps:
            return 0.0
        winsorised = np.minimum(self._replicate_gaps, 3 * np.median(self._replicate_gaps))
        return _SD_PER_MEAN_GAP * float(winsorised.mean())

    def _filter_is_hopeless(self) -> bool:
        """Tell whether to give up, because no affordable number of particles would tame the noise.

        A fit that was given a budget never gives up.
        """
        search = self.context.search
        if search.budget:
            return False
        if search.filter_particles:
            has_tried_enough = self.iteration > 40
        else:
            has_tried_enough = self._filter_particles >= 1024
        return has_tried_enough and self._filter_noise() > _HOPELESS_FILTER_NOISE

    def _tune_filter_particles(self) -> None:
        """Give the filters more particles if they are too noisy, or fewer if they have too many."""
        state = self._sampler.state
        summary = self._summary()
        # A change starts the result again, which does not pay once it is well under way.
        if not state.batches or (summary and summary.least_ess > MIN_ESS / 3):
            return
        factor = self._particles_factor()
        if factor > 1 and self._sampler.abandon_search():
            # Even noisy filters show which modes are negligible. So this search ends here, and more
            # particles are spent only after the last one, on the other modes.
            return
        if factor == 1 or self.context.search.filter_particles or self._filter_is_hopeless():
            return
        particles = int(factor * self._filter_particles)
        if _INITIAL_PARTICLES <= particles <= self._affordable_particles():
            self._filter_particles = particles
            self._replicate_gaps = []
            self._sampler.discard_batches()

    def _particles_factor(self) -> float:
        state, noise = self._sampler.state, self._filter_noise()
        has_enough_gaps = len(self._replicate_gaps) >= _GAPS_WHILE_SEARCHING
        tolerable_noise = _MAX_FILTER_NOISE
        if isinstance(state, SearchState):
            # Tempering scales the noise in the log weights by the inverse temperature, so more is
            # tolerable far from the posterior. A search also needs less precision than the result.
            tolerable_noise = _TEMPERED_NOISE / max(min(state.inverse_temperature, 0.5), 1e-9)
        elif has_enough_gaps and noise < _MIN_FILTER_NOISE:
            return 0.5
        # An estimate from few replicates is rough, so only a large excess is believed.
        if noise <= tolerable_noise * (1 + 5 / max(len(self._replicate_gaps), 1)):
            return 1
        return 4 if noise > 3 * tolerable_noise else 2

    def _affordable_particles(self) -> int:
        """Return the most particles with which the default budget still buys a thousand filters."""
        return _DEFAULT_PARTICLE_DAYS // 1000 // max(self._days, 1)

    def _to_values(self, points: Reals) -> Reals:
        """A filter's last searched value is its number of particles, which is not sampled."""
        particles = np.full((len(points), 1), self._filter_particles)
        return np.hstack([self._unknowns.to_values(points), particles])


def _describe_fault(summary: SampleSummary, names: list[str]) -> str:
    """Name the first part of the rule for stopping that a sample failed."""
    if not summary.ends_have_settled:
        return f"the interval of {names[summary.mass_past_ends.argmax()]} was still widening"
    if summary.pareto_k >= MAX_PARETO_K:
        k = min(summary.pareto_k, _MAX_REPORTED_PARETO_K)
        return f"a few draws have most of the weight (Pareto k {k:.2f}, not under {MAX_PARETO_K})"
    if summary.ess < MIN_ESS:
        return f"its draws are worth only {summary.ess:.0f} independent ones"
    subject = names[summary.tail_ess.argmin()]
    return f"in the tails of {subject}, its draws are worth only {summary.least_ess:.0f}"
