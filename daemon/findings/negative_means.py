"""Warnings of expected counts below 0, which a count's likelihood silently raises to a floor.

The likelihood is flat wherever a mean is under the floor, so a model that goes negative fits a run
of zeros perfectly, and the estimates look far surer than they are.
"""

from collections.abc import Iterator

import numpy as np

from ...calculator.kit.arrays import Reals
from ...calculator.observations.description import CONTINUOUS, MIN_MEAN
from ..scores.observations.aggregation import ExpectedObservations
from ..scores.observations.comparison import ComparedRuns, Comparison
from ..store.fit_state import FitState
from .intervals.estimate import Estimates

_TOLERANCE = MIN_MEAN
"""An integrator's error may take a count that should be 0 a little below it."""
_MIN_POSTERIOR_SHARE = 0.05
"""With less of the posterior affected, a 90% interval hardly is."""
_REMEDY = "Check observe, or change the model or the ranges so that it stays at 0 or more."


def negative_mean_warnings(
    fit_state: FitState, best_run: ComparedRuns, estimates: Estimates
) -> Iterator[str]:
    """Yield at most one warning for each series of counts.

    It is of the best run if that goes below 0, or else of the posterior, or else of the forecast.
    """
    comparison = fit_state.objective.comparison
    assert comparison
    for index, series in enumerate(comparison.series):
        if series.kind in CONTINUOUS:
            continue
        fitted = _in_best_run(fit_state, index, best_run) or _in_posterior(index, estimates)
        if fitted:
            yield (
                f"{fitted} {_describe_floor(series.kind)}, and the estimates and their intervals "
                f"may be wrong. {_REMEDY}"
            )
        elif forecast := _in_forecast(index, estimates):
            yield f"{forecast} A count cannot be negative, so it is forecast as 0. {_REMEDY}"


def negative_means_of_run(comparison: Comparison, run: ComparedRuns) -> Iterator[str]:
    """Yield a warning for each series of counts in which a run with nothing fitted is below 0."""
    for index, series in enumerate(comparison.series):
        if series.kind in CONTINUOUS:
            continue
        if lows := _describe_lows(comparison, index, run.fitted[0, comparison.parts[index]]):
            yield (
                f"In this run, {lows}. {_describe_floor(series.kind)}. "
                "Check observe, or change the model so that it stays at 0 or more."
            )


def _describe_floor(score: str) -> str:
    return f"A count cannot be negative, so the score {score} takes these as {MIN_MEAN:g}"


def _in_best_run(fit_state: FitState, index: int, best_run: ComparedRuns) -> str:
    comparison = fit_state.objective.comparison
    assert comparison
    means = best_run.fitted[0, comparison.parts[index]]
    if best_run.scales[0, index] == 0:
        # A run that is never above 0 is fitted with a scale of 0, which hides its values.
        expected = ExpectedObservations(comparison.data.aligned_series[index], comparison.shape)
        means = expected.of(fit_state.best_solved())[0]
    lows = _describe_lows(comparison, index, means)
    return f"In the best run, {lows}." if lows else ""


def _in_posterior(index: int, estimates: Estimates) -> str:
    prediction = estimates.prediction
    if not (prediction and estimates.sample):
        return ""
    comparison = prediction.comparison
    observed_count = len(comparison.series[index].observed)
    means = prediction.runs.fitted[:, comparison.parts[index]][:, :observed_count]
    minima = means.min(axis=1)
    share = prediction.weights @ (minima < -_TOLERANCE)
    if share < _MIN_POSTERIOR_SHARE:
        return ""
    lows = _describe_lows(comparison, index, means[minima.argmin()])
    return f"{share:.0%} of the posterior's runs expect counts below 0. In the lowest, {lows}."


def _in_forecast(index: int, estimates: Estimates) -> str:
    if not (prediction := estimates.prediction):
        return ""
    comparison = prediction.comparison
    lows = _describe_lows(comparison, index, prediction.model_band[1, comparison.parts[index]])
    return f"In the median forecast, {lows}." if lows else ""


def _describe_lows(comparison: Comparison, index: int, means: Reals) -> str:
    """Name the first of a series' means that is below 0, and the lowest, or nothing if none is."""
    negative = np.flatnonzero(means < -_TOLERANCE)
    if not len(negative):
        return ""
    aligned = comparison.data.aligned_series[index]
    clock = comparison.data.clock

    def value_and_day(position: int) -> str:
        time = clock.label(float(aligned.days[position]))
        when = f"on {time}" if clock.dated else f"at {aligned.source.request.time[0]} {time:g}"
        return f"{means[position]:.3g} {when}"

    first, lowest = int(negative[0]), int(means.argmin())
    text = f"the expected value of {aligned.name} ({aligned.observe}) is {value_and_day(first)}"
    if lowest != first:
        text += f", and falls to {value_and_day(lowest)}"
    return text
