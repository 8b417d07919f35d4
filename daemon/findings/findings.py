"""All that is worked out once a search has ended."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from ...calculator.contract.model import DerivedQuantity
from ...calculator.kit.arrays import Reals
from ...protocol.errors import InputError
from ..executors.base import Executor
from ..methods.base import Method
from ..methods.weights import systematic_resample
from ..scores.observations.comparison import ComparedRuns
from ..scores.observations.likelihood import WEEKDAYS
from ..scores.sheet import Scoresheet
from ..spec.trials import Purpose
from ..store.fit_state import FitState
from .audit import Audit, audit_best
from .curves import CurveReader
from .identifiability import Identifiability, assess_identifiability
from .intervals.estimate import UNBOUNDED_R0, Estimates, from_abc_posterior, from_hessian
from .intervals.hessian import gauss_newton_hessian
from .intervals.profile import ridge_warnings
from .intervals.trajectories import from_true_posterior
from .reruns import Reruns
from .result import Best, FitResult, Interval
from .scenarios.values import ScenarioResults
from .warnings import find_warnings

_EQUAL_WEIGHT_DRAWS = 1000


class Findings:
    """Call `probe` and then `estimate`. If either is cancelled, `result` has what is known."""

    def __init__(self, fit_state: FitState, method: Method) -> None:
        self.fit_state = fit_state
        self.method = method
        self.objective = fit_state.objective
        self.best = fit_state.best
        self._posterior = method.posterior()
        self._calculator_warnings: list[str] = []
        self._ridge_warnings: list[str] = []
        solved = self.objective.draw_trajectory(self.best.trial) or fit_state.best_solved()
        self._best_run_warnings = self.objective.warnings_of(solved.named)
        comparison = self.objective.comparison
        self.best_run: ComparedRuns | None = comparison.compare(solved) if comparison else None
        """The best run compared with the case data, if there are any."""
        self.curve_reader = CurveReader(self.objective, solved)
        self.reruns = Reruns(fit_state, self.curve_reader, keep_curves=self._posterior is None)
        self.estimates = Estimates()
        self.audit = Audit()
        self.scenarios = ScenarioResults()

    def probe(self, executor: Executor, on_sheet: Callable[[Scoresheet], None]) -> None:
        """Make the further runs at the best point, while the search's executor is still open.

        They are the audit, the reruns on fresh seeds and, for a deterministic model with no
        posterior, the finite differences for the Hessian and the profiles that test it.
        """
        objective = self.objective
        self.audit = audit_best(self.fit_state, executor)
        if self.method.true_likelihood:
            if not (objective.space.is_repeatable or self.reruns.reproduces_best(executor)):
                self._calculator_warnings.append(
                    "The calculator gave one problem two scores, so it is random, and the bands "
                    "are not of trajectories given the data. Fit it by abc."
                )
            return
        self.reruns.run(executor, on_sheet)
        if self.best_run and not (objective.space.seeded or objective.script or self._posterior):
            self.estimates.hessian = gauss_newton_hessian(self.fit_state, executor, self.best_run)
            if hessian := self.estimates.hessian:
                self._ridge_warnings = ridge_warnings(
                    self.fit_state, executor, self.best_run, hessian
                )

    def estimate(self) -> None:
        """Find the intervals and the predictions. This starts an executor of its own."""
        if self.objective.cancellation.cancelled():
            return
        if self._posterior and self.method.true_likelihood:
            self.estimates = from_true_posterior(self.fit_state, self._posterior)
        elif self._posterior:
            self.estimates = from_abc_posterior(self.fit_state, self._posterior, self.curve_reader)
        elif hessian := self.estimates.hessian:
            self.estimates = from_hessian(self.fit_state, hessian)

    @cached_property
    def derived_quantities(self) -> list[DerivedQuantity]:
        """R0 and the like at the best parameters, if they are those of a built-in model."""
        try:
            model, parameters = self.objective.space.check(self.best.trial.values)
        except InputError:
            return []
        return model.derived_quantities(parameters)

    def derived_quantity(self, name: str) -> DerivedQuantity | None:
        """Return one of those by its name, if the model gives it."""
        named = (quantity for quantity in self.derived_quantities if quantity.name == name)
        return next(named, None)

    @cached_property
    def identifiability(self) -> Identifiability | None:
        """The posterior's widths beside the priors', and its ridges, if there is a posterior."""
        sample = self.estimates.sample
        return assess_identifiability(self.objective, sample) if sample else None

    @cached_property
    def result(self) -> FitResult:
        """The content of `fit.json`."""
        fit_state = self.fit_state
        objective = self.objective
        sample = self.estimates.sample
        parameters = self._best_parameters()
        seed = self.best.trial.seed if objective.space.seeded else None
        finished = not objective.cancellation.cancelled()
        return FitResult(
            seed=fit_state.streams.seed,
            evaluations=fit_state.evaluations,
            best=Best(fit_state.name(self.best), self.best.score, seed, parameters),
            replicates=self.reruns.summarise(self.best.score),
            iterations=self.method.iteration,
            failed=fit_state.failures.count,
            finished=finished,
            folder=objective.spec.folder,
            method=objective.spec.search.method,
            warnings=tuple(self._warnings()) if finished else (),
            posterior=sample.intervals() if sample else None,
            standard_errors=self._standard_errors(list(parameters)),
            derived=self._derived_intervals(),
            aic=self._aic(),
            weekday=self._weekday_factors(),
            dates=self._dates(parameters),
            disputed=self.audit.disputed or None,
            log_evidence=self._posterior.log_evidence if self._posterior else None,
            diagnostics=self.method.diagnostics(),
            draws=self._equal_weight_draws(),
        )

    def _best_parameters(self) -> dict[str, float]:
        """Return the searched parameters at the best, and then the scales that suit its run."""
        parameters = self.objective.space.shown(self.best.trial.values)
        comparison = self.objective.comparison
        if comparison and self.best_run:
            scales = self.best_run.scales[0].tolist()
            for series in comparison.scaled:
                parameters[comparison.scale_name(series)] = scales[series]
        return parameters

    def _dates(self, parameters: dict[str, float]) -> dict[str, str] | None:
        dates = {name: self.objective.date_of(name, value) for name, value in parameters.items()}
        return {name: date for name, date in dates.items() if date} or None

    def _warnings(self) -> Iterator[str]:
        """Yield every warning, the gravest first."""
        if self.audit.warning:
            yield self.audit.warning
        yield from self.fit_state.failures.warnings(self.fit_state.evaluations)
        yield from self._calculator_warnings
        if self.estimates.filter_warnings is None:
            yield from self._best_run_warnings
        else:
            yield from self.estimates.filter_warnings
        yield from find_warnings(self.fit_state, self.method, self.best_run, self.estimates)
        yield from self._ridge_warnings
        yield from self.reruns.warnings(self.best.score)

    def _standard_errors(self, names: list[str]) -> dict[str, float | None] | None:
        if not (hessian := self.estimates.hessian):
            return None
        errors = zip(names, hessian.standard_errors.tolist(), strict=True)
        return {name: error if error < 1e300 else None for name, error in errors}

    def _equal_weight_draws(self) -> dict[str, Reals] | None:
        if not (sample := self.estimates.sample_with_derived()):
            return None
        rng = self.fit_state.streams.generator(Purpose.RESAMPLING)
        picks = rng.permutation(systematic_resample(sample.weights, _EQUAL_WEIGHT_DRAWS, 0.5))
        return dict(zip(sample.names, sample.values[picks].T.copy(), strict=True))

    def _derived_intervals(self) -> dict[str, Interval] | None:
        """Return R0's interval. With standard errors, its centre is the best fit's value."""
        if not self.estimates.derived:
            return None
        intervals = self.estimates.derived.intervals()
        if self.estimates.hessian:
            for name, value, _ in self.derived_quantities:
                if name in intervals and value < UNBOUNDED_R0:
                    low = min(intervals[name].low, value)
                    high = max(intervals[name].high, value)
                    intervals[name] = Interval(value, low, high)
        return intervals

    def _weekday_factors(self) -> dict[str, dict[str, float]] | None:
        """Return their posterior means if they were sampled, and otherwise the best run's."""
        comparison = self.objective.comparison
        if not (comparison and self.best_run):
            return None
        factors = self.best_run.factors[0]
        posterior = self._posterior
        if comparison.observation_models and posterior:
            unknowns = posterior.to_values(posterior.points)[
                :, self.objective.space.searched_key_count :
            ]
            models = comparison.observation_models
            factors = np.round([posterior.weights @ model.factors(unknowns) for model in models], 6)
        by_series = {}
        for series, by_weekday in zip(comparison.series, factors.tolist(), strict=True):
            if series.factor_weekdays:
                by_series[series.name] = {
                    WEEKDAYS[day]: by_weekday[day] for day in series.factor_weekdays
                }
        return by_series or None

    def _aic(self) -> float | None:
        """Return Akaike's information criterion (1974, IEEE Transactions on Automatic Control).

        A random model has none, since the likelihood of its best run is mostly chance. Nor has a
        fit under the true likelihood, which has the evidence instead.
        """
        space = self.objective.space
        comparison = self.objective.comparison
        if not (comparison and self.best_run) or space.seeded or comparison.observation_models:
            return None
        free_parameters = sum(parameter.is_free for parameter in space.searched)
        return 2 * (
            comparison.profile_loss(self.best_run) + free_parameters + comparison.nuisance_count
        )
