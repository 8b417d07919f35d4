"""`bayes` for a likelihood that is computed directly."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ....calculator.kit.arrays import Reals
from ...scores.sheet import Scoresheet, SearchStatus
from ...spec.trials import RandomStreams, Trials
from ..base import Diagnostics, IterationStats, MethodContext, Posterior, ResumedFit
from .base import GO_ON, STILL_SEARCHING, PosteriorSampler, describe_convergence
from .chains import CHAINS, MAX_R_HAT, MIN_ESS, RoundSummary
from .mcmc import MarkovSampler
from .mcmc_checkpoint import MarkovCheckpoint

_POPULATION_SIZE = 800
"""Tempering favours wide modes, so a smaller population more often loses a narrow one."""
_COSTLY_POPULATION_SIZE = 256
"""For an outside calculator, each of whose runs starts a program."""
_MIN_BUDGET, _BUDGET_PER_UNKNOWN = 1_000_000, 200_000
_POSTERIOR_DRAWS = 2000
_MAX_REPORTED_R_HAT = 99.0
"""That of chains which never moved is infinite, which JSON cannot hold."""
_ANNEALING_SHARE = 0.3
"""Of the progress bar."""


class DirectBayes(PosteriorSampler):
    """An iteration is one batch: a population's first points, or one sweep of moves."""

    checkpoint_schema = MarkovCheckpoint

    def __init__(self, context: MethodContext) -> None:
        super().__init__(context)
        search = context.search
        dimensions = len(self._unknowns)
        usual_size = _POPULATION_SIZE if context.space.is_cheap else _COSTLY_POPULATION_SIZE
        self._population_size = max(search.particles or usual_size, CHAINS)
        self._set_budget(max(_MIN_BUDGET, _BUDGET_PER_UNKNOWN * dimensions), self._population_size)

    def start(self, streams: RandomStreams) -> None:
        super().start(streams)
        self._sampler = MarkovSampler(
            self._unknowns.prior,
            self._unknowns.marginal_priors,
            self._unknowns.initial_proposals(),
            self._population_size,
            streams,
        )

    def resume(self, resumed: ResumedFit, status: SearchStatus) -> None:
        saved: MarkovCheckpoint = resumed.saved
        self.iteration = resumed.iteration
        self._sampler.state = saved.decode(self._sampler)

    def save(self) -> dict[str, Any]:
        return MarkovCheckpoint.encode(self._sampler.state)

    def should_continue(self, status: SearchStatus) -> bool:
        if status.evaluations + self._sampler.max_batch_size() > self._budget:
            return False
        return self.iteration < self._max_iterations and not self._converged()

    def ask(self) -> Reals:
        return self._unknowns.to_values(self._sampler.ask(self.iteration))

    def tell(self, trials: Trials, sheet: Scoresheet) -> IterationStats:
        # The last digits of a likelihood differ between processors, and so between workers.
        self._sampler.tell(self.iteration, -sheet.losses.round(6))
        self.iteration += 1
        return IterationStats.of(trials.values)

    def progress(self, status: SearchStatus) -> tuple[str, float, float]:
        state, summary = self._sampler.state, self._summary()
        if summary:
            text = f"sampling (R-hat {min(summary.worst_r_hat, _MAX_REPORTED_R_HAT):.3f})"
            # R-hat's excess over 1 falls roughly as one over the length of the chains.
            share = (MAX_R_HAT - 1) / max(summary.worst_r_hat - 1, MAX_R_HAT - 1)
            done = _ANNEALING_SHARE + (1 - _ANNEALING_SHARE) * 0.95 * share
        elif state.chains:
            text, done = "sampling", _ANNEALING_SHARE
        else:
            power = state.annealed.inverse_temperature if state.annealed else 0.0
            text = f"searching (power {power:.2g})"
            share = (len(state.finished) + power**0.25) / len(self._sampler.initial_proposals)
            done = _ANNEALING_SHARE * share
        return f"{text}, {status.evaluations:,} evaluations", done, 0.0

    def posterior(self) -> Posterior | None:
        chains = self._sampler.state.chains
        if not (chains and chains.summary and chains.converged):
            return None
        draws = chains.draws()
        count = min(len(draws), _POSTERIOR_DRAWS)
        return Posterior(
            points=draws[np.arange(count) * len(draws) // count],
            numbers=np.arange(count, dtype=np.int64),
            weights=np.full(count, 1 / count),
            inverse_temperature=1.0,
            to_values=self._unknowns.to_values,
            log_evidence=round(chains.summary.log_evidence, 3),
        )

    def diagnostics(self) -> Diagnostics:
        summary = self._summary()
        if summary is None:
            return Diagnostics(converged=False, summary=STILL_SEARCHING, effective_draws=0)
        # The intervals come from the draws that are kept, which can be worth no more than that.
        ess = round(min(summary.least_ess, _POSTERIOR_DRAWS))
        if summary.converged:
            text = describe_convergence(ess)
        else:
            text = f"The sampler did not converge: {_describe_fault(summary, self._names)}."
        return Diagnostics(
            converged=summary.converged,
            summary=text,
            effective_draws=ess,
            r_hat=self._by_name(np.minimum(summary.r_hat, _MAX_REPORTED_R_HAT), 4),
            bulk_ess=self._by_name(summary.bulk_ess, 0),
            tail_ess=self._by_name(summary.tail_ess, 0),
        )

    def warnings(self) -> Iterator[str]:
        if not self._converged():
            yield f"{self.diagnostics().summary} So there is no posterior. {GO_ON}"

    def summarise(self) -> str:
        return f" by {CHAINS} Markov chains, started from annealed populations"

    def _summary(self) -> RoundSummary | None:
        chains = self._sampler.state.chains
        return chains.summary if chains else None

    def _converged(self) -> bool:
        summary = self._summary()
        return summary is not None and summary.converged


def _describe_fault(summary: RoundSummary, names: list[str]) -> str:
    """Name the first part of the rule for stopping that a round failed."""
    if summary.worst_r_hat >= MAX_R_HAT:
        about_likelihood = summary.likelihood_r_hat > summary.r_hat.max()
        subject = "the likelihood" if about_likelihood else names[summary.r_hat.argmax()]
        r_hat = min(summary.worst_r_hat, _MAX_REPORTED_R_HAT)
        return f"its chains disagree about {subject} (R-hat {r_hat:.3f}, not under {MAX_R_HAT})"
    if summary.least_ess <= MIN_ESS:
        subject = names[np.minimum(summary.bulk_ess, summary.tail_ess).argmin()]
        return f"its draws of {subject} are worth only {summary.least_ess:.0f} independent ones"
    return f"the interval of {names[summary.drift.argmax()]} was still moving"
