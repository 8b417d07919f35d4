"""The reasons not to trust a fit, in plain words."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...calculator.contract.keys import split_element
from ...calculator.contract.model import Cancellation, Model
from ...calculator.contract.parameters import Parameters
from ...calculator.contract.result import Problems
from ...calculator.kit.arrays import Reals
from ...protocol.errors import InputError
from ..methods.base import Method
from ..scores.observations.comparison import ComparedRuns, Comparison
from ..spec.model_space import ModelSpace
from ..spec.space import Space
from ..spec.trials import UnitBox
from ..store.fit_state import FitState
from .intervals.estimate import Estimates
from .intervals.profile import Z_95
from .intervals.sample import band_quantiles
from .names import where_to_set
from .negative_means import negative_mean_warnings
from .residuals import diagnose_residuals

_MAX_IDENTIFIED_WIDTH = 0.7
"""As a share of a parameter's range. The 90% interval of a uniform prior has 0.9."""
_MAX_GAP_AT_BOUND = 0.045
"""As a share of an interval's width. A half-normal's 5% point is about 0.033 from its bound."""
_MAX_PLAUSIBLE_SCALE = 1.5
_MIN_EFFECTIVE_SAMPLE_SIZE = 50
_MANY_FIRST_CASES = 1000
"""From so many, demographic stochasticity moves a rate by a percent or two at most."""


def find_warnings(
    fit_state: FitState, method: Method, best_run: ComparedRuns | None, estimates: Estimates
) -> Iterator[str]:
    """Yield the warnings of a finished fit, the gravest first."""
    target = fit_state.objective.spec.search.target
    score = fit_state.best.score
    if target is not None and score > target:
        yield (
            f"The fit is poor: its best score, {score:.4g}, did not reach the target of "
            f"{target:g} in {fit_state.evaluations:,} evaluations."
        )
    if best_run:
        yield from _case_data_warnings(fit_state, best_run, estimates)
    if estimates.data_are_outlying:
        yield (
            "The fit is poor: the data are unlike the model's closest runs, so the intervals are "
            "only those of these runs. Try other ranges, another score or another model."
        )
    yield from method.warnings()
    if estimates.sample and estimates.sample.effective_size < _MIN_EFFECTIVE_SAMPLE_SIZE:
        yield (
            f"The posterior is worth only {estimates.sample.effective_size:.0f} draws, so its "
            "intervals are rough. Set more particles in [fit], "
            "or give a larger --budget with --fresh."
        )
    yield from _identifiability_warnings(fit_state, estimates)


def _case_data_warnings(
    fit_state: FitState, best_run: ComparedRuns, estimates: Estimates
) -> Iterator[str]:
    objective = fit_state.objective
    comparison = objective.comparison
    assert comparison
    yield from negative_mean_warnings(fit_state, best_run, estimates)
    if _is_saturated(comparison, objective.space) or not best_run.scales.all():
        yield (
            "The data do not pin down the parameters: there are too few observations, or no "
            "cases where the model has any. The values below mean little."
        )
    for diagnostics in diagnose_residuals(objective, best_run):
        yield from diagnostics.warnings()
    yield from _demographic_stochasticity_warning(fit_state, estimates)
    for series in comparison.scaled:
        scale = best_run.scales[0, series]
        if scale > _MAX_PLAUSIBLE_SCALE:
            yield (
                f"The scale of {comparison.series[series].name} is {scale:.3g}, so "
                "more is reported than the model has. If it is a reported fraction, set "
                f"scale = {{ min = 0, max = 1 }}{where_to_set(objective, 'scale')}."
            )
    yield from comparison.data.warnings
    try:
        model, parameters = objective.space.check(fit_state.best.trial.values)
        model_warnings = _model_warnings(model, parameters, fit_state.best.trial.seed)
    except InputError:
        # The keys are an outside calculator's.
        return
    for warning in model_warnings:
        yield f"At the best values, {warning}"


def _is_saturated(comparison: Comparison, space: Space) -> bool:
    """Tell whether the fit has a free parameter for every observation. Spreads do not count."""
    searched = sum(parameter.is_free and not parameter.hidden for parameter in space.searched)
    spreads = sum(series.fits_spread for series in comparison.series)
    return len(comparison.observed) <= searched + comparison.nuisance_count - spreads


def _model_warnings(model: Model[Any], parameters: Parameters, seed: int) -> list[str]:
    """Return the model's warnings about its keys, and about one run of them.

    Only a run shows that a time step is too long. The models that can tell are the engine's,
    which run in SIMD lanes. A filter round a deterministic model has no such run of its own.
    """
    warnings = model.warnings(parameters)
    unfiltered = getattr(model, "inner", model)
    if unfiltered.simd_width > 1 and unfiltered.stochastic == model.stochastic:
        batch = unfiltered.run(Problems(parameters, {}, np.array([seed])), Cancellation.new())
        warnings += batch.warnings.values()
    return warnings


def _demographic_stochasticity_warning(fit_state: FitState, estimates: Estimates) -> Iterator[str]:
    """Warn if the chance that equations ignore would move a rate by over half its standard error.

    Counting n infections gives a rate a relative variance of 1/n. Chance among the first cases
    also shifts the whole curve in time, which a fit that holds their number fixed puts down to
    growth. King, Domenech de Cellès, Magpantay and Rohani (2015), Proceedings of the Royal
    Society B, show how far deterministic fits understate uncertainty.
    """
    space = fit_state.objective.space
    solution = fit_state.best_solved().variables(0)
    if space.seeded or not isinstance(space, ModelSpace) or "columns" not in solution:
        return
    is_infected = np.isin(np.array(solution["columns"]), space.model.infected)
    prevalence = np.array(solution["resultado"])[:, is_infected].sum(axis=1)
    first_cases = float(prevalence[0])
    infections = float(np.array(solution["incidence"]).sum())
    # With under two infections in all, the counts are shares of a population of unknown size.
    if not 0 < first_cases < _MANY_FIRST_CASES or infections < 2:
        return

    relative_variance = 1 / infections
    model_parameters = space.searched[: space.searched_key_count]
    fitted_keys = {split_element(parameter.name.lower())[0] for parameter in model_parameters}
    if fitted_keys.isdisjoint(space.model.first_cases):
        log_growth = math.log(prevalence.max() / first_cases)
        relative_variance += 1 / first_cases / (1 + log_growth) ** 2
    relative_error = math.sqrt(relative_variance)
    best = np.array(fit_state.best.trial.values[: fit_state.objective.spec.range_count])
    if relative_error > _min_relative_standard_error(best, estimates) / 2:
        yield (
            f"The equations ignore the outbreak's own randomness. With {first_cases:.3g} cases at "
            f"the start and {infections:,.0f} infections after, chance alone moves the rates by "
            f"roughly {100 * relative_error:.2g}%, which the intervals leave out, so they are too "
            'narrow. Set method = "binomial" in [model], and fit with --method bayes.'
        )


def _min_relative_standard_error(best: Reals, estimates: Estimates) -> float:
    """Return the smallest of the parameters' standard errors, each as a share of its value."""
    errors = np.zeros(len(best))
    if sample := estimates.sample:
        quantiles = band_quantiles(sample.values[:, : len(best)], sample.weights)
        errors = np.ptp(quantiles, axis=0) / 2 / Z_95
    elif hessian := estimates.hessian:
        errors = hessian.standard_errors[: len(best)]
    known = (errors > 0) & (best != 0)
    return float((errors[known] / abs(best[known])).min(initial=np.inf))


def _identifiability_warnings(fit_state: FitState, estimates: Estimates) -> Iterator[str]:
    """Warn of parameters whose intervals fill most of their ranges, and of those at a bound."""
    space = fit_state.objective.space
    # The unknowns of a true likelihood come last, and their ranges are not the user's.
    count = fit_state.objective.spec.range_count
    box = UnitBox(space.searched[:count])
    best = np.array(fit_state.best.trial.values)[:count]
    low, high = space.bounds()[:, :count]

    # Within 1% of the value, though that is kept from a millionth to a thousandth of the range.
    tolerance = np.minimum(np.maximum(1e-2 * abs(best), 1e-6 * (high - low)), 1e-3 * (high - low))
    at_low = best - low <= tolerance
    at_high = high - best <= tolerance
    widths = np.zeros(count)
    if sample := estimates.sample:
        lower, _, upper = box.to_unit(band_quantiles(sample.values[:, :count], sample.weights))
        widths = upper - lower
        at_low = lower - box.to_unit(low) <= _MAX_GAP_AT_BOUND * widths
        at_high = box.to_unit(high) - upper <= _MAX_GAP_AT_BOUND * widths
    elif hessian := estimates.hessian:
        margin = Z_95 * hessian.standard_errors[:count]
        lower, upper = box.to_unit(np.array([best - margin, best + margin]).clip(low, high))
        widths = upper - lower

    is_free = low < high
    unidentified = is_free & (widths > _MAX_IDENTIFIED_WIDTH)
    if unidentified.any():
        names = [space.searched[index].name for index in np.flatnonzero(unidentified)]
        yield (
            f"The data do not pin down {', '.join(names)}: most of the range fits about as well. "
            "Fix a parameter from what is known elsewhere, or add a series."
        )
    for index in np.flatnonzero(is_free & ~unidentified & (at_low | at_high)):
        side, bound = ("lower", low[index]) if at_low[index] else ("upper", high[index])
        name = space.searched[index].name
        bound_text = fit_state.objective.date_of(name, bound) or f"{bound:g}"
        yield f"{name} sits at its {side} bound, {bound_text}. Widen the range, if you can."
