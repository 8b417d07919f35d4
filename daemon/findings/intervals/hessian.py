"""Standard errors of a deterministic fit, from the Gauss-Newton Hessian at its best.

That Hessian is JᵀWJ, where J is the Jacobian of the fitted values and W has the observations'
precisions. It is the Fisher information, and its inverse is the estimates' asymptotic covariance:
Wedderburn (1974), Biometrika.
"""

from typing import NamedTuple

import numpy as np

from ....calculator.kit.arrays import Reals
from ....calculator.observations.description import CONTINUOUS
from ...executors.base import Executor
from ...methods.descent import central_difference_jacobian, central_difference_points
from ...scores.observations.comparison import ComparedRuns, Comparison
from ...scores.sheet import compare_runs
from ...spec.trials import UnitBox
from ...store.fit_state import FitState

_MIN_RELATIVE_SINGULAR_VALUE = 1e-7
"""A smaller one is lost in the error of the finite differences."""
_MAX_ERROR_IN_RANGES = 1e6
"""A standard error of more times its parameter's range is taken to be infinite."""
_UNIFORM_PRECISION = 12
"""One over the variance of the uniform distribution on a range of 1."""


class Hessian(NamedTuple):
    """What the Hessian says of the searched parameters, and then of the fitted scales."""

    estimates: Reals
    standard_errors: Reals
    """Infinite for a parameter that is not identifiable."""
    covariance_root: Reals
    """A row of standard normals times this has the estimates' covariance.

    The ranges act as a prior, so it is finite even where a standard error is not.
    """
    degrees_of_freedom: int
    """Of the residuals."""
    units: Reals
    """Each parameter's range, and each scale itself."""
    jacobian: Reals
    """Of the fitted values in standard deviations, by the estimates in their `units`."""
    precisions: Reals
    """Each observation's weight over its variance."""


def gauss_newton_hessian(
    fit_state: FitState, executor: Executor, best_run: ComparedRuns
) -> Hessian | None:
    """Linearise the model at its best. There is no answer with too few data, or if a run fails."""
    comparison = fit_state.objective.comparison
    assert comparison
    box = UnitBox(fit_state.objective.space.searched)
    values = np.array(fit_state.best.trial.values)
    scales = best_run.scales[0, comparison.scaled]
    free_parameters = int(box.free.sum()) + len(comparison.scaled)
    weekday_factors = sum(series.weekday_parameter_count for series in comparison.series)
    degrees_of_freedom = len(comparison.observed) - free_parameters - weekday_factors
    if degrees_of_freedom < 1 or not scales.all():
        return None

    # Each parameter is measured in units of its range, and each scale in units of itself. So the
    # derivative by a scale is the fitted value within its series, and 0 in the others.
    units = np.append(np.where(box.free, box.high - box.low, 0), scales)
    by_parameter = _jacobian(fit_state, executor, comparison, best_run) * units[: len(values)]
    in_series = comparison.repeat_per_observation(np.eye(len(comparison.parts))[comparison.scaled])
    jacobian = np.hstack([by_parameter, (in_series * best_run.fitted[0]).T])
    if not np.isfinite(jacobian).all():
        return None
    precisions = _precisions(comparison, best_run, jacobian, free_parameters)
    jacobian *= np.sqrt(precisions)[:, None]

    # The rows of zeros give a singular value for each column, however few the observations.
    padded = np.vstack([jacobian, np.zeros((len(units), len(units)))])
    _, singular_values, directions = np.linalg.svd(padded, full_matrices=False)
    singular_values[singular_values < _MIN_RELATIVE_SINGULAR_VALUE * singular_values.max()] = 0
    eigenvalues = singular_values**2
    unit_errors = np.sqrt((directions**2 / (eigenvalues + 1e-20)[:, None]).sum(axis=0))
    # A parameter whose range is a single value is known exactly.
    unidentified_errors = np.where(units > 0, np.inf, 0)
    errors = np.where(unit_errors > _MAX_ERROR_IN_RANGES, unidentified_errors, unit_errors * units)
    covariance_root = directions / np.sqrt(eigenvalues + _UNIFORM_PRECISION)[:, None] * units
    return Hessian(
        estimates=np.append(values, scales),
        standard_errors=errors,
        covariance_root=covariance_root,
        degrees_of_freedom=degrees_of_freedom,
        units=units,
        jacobian=jacobian,
        precisions=precisions,
    )


def _jacobian(
    fit_state: FitState, executor: Executor, comparison: Comparison, best_run: ComparedRuns
) -> Reals:
    """Differentiate the fitted values by the searched parameters, at the best run's scales."""
    values = np.array(fit_state.best.trial.values)
    every_parameter = np.ones(len(values), np.bool_)
    points, widths = central_difference_points(fit_state.objective.space, values, every_parameter)
    runs = compare_runs(
        executor.run, fit_state.number_uncounted(fit_state.trials(points)), comparison
    )
    with np.errstate(all="ignore"):
        at_best_scales = runs.fitted * comparison.repeat_per_observation(
            best_run.scales / runs.scales
        )
        return central_difference_jacobian(at_best_scales, widths)


def _precisions(
    comparison: Comparison, best_run: ComparedRuns, jacobian: Reals, free_parameters: int
) -> Reals:
    """Return each observation's weight over its variance.

    Where a normal or lognormal variance is fitted, it is the residual sum of squares over the
    series' degrees of freedom. The series share the free parameters by their leverages.
    """
    means = best_run.fitted[0]
    precisions = np.hstack(
        [
            series.weight
            / comparison.scatter(index, best_run).variance(means[None, series.part])[0]
            for index, series in enumerate(comparison.series)
        ]
    )
    weighted = jacobian * np.sqrt(precisions)[:, None]
    leverages = (weighted * np.linalg.pinv(weighted).T).sum(axis=1) + 1e-12
    for series in comparison.series:
        if series.kind in CONTINUOUS and series.fits_spread:
            share = free_parameters * leverages[series.part].sum() / leverages.sum()
            standard = series.scatter(1.0, 1.0)
            errors = standard.residuals(series.observed, means[series.part])
            degrees_of_freedom = max(len(errors) - (share + series.weekday_parameter_count), 0.5)
            variance = errors @ errors / degrees_of_freedom
            if series.kind == "rmse":
                variance = max(variance, series.min_variance)
            variance = np.clip(variance, *np.square(series.spread_bounds))
            variances = variance * standard.variance(means[series.part])
            precisions[series.part] = series.weight / variances
    return precisions
