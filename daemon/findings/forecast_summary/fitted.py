"""The forecast summaries that a fit gives."""

from dataclasses import astuple, replace
from typing import Protocol

import numpy as np

from ....calculator.contract.dates import Clock
from ....calculator.kit.arrays import Reals
from ....calculator.observations.noise import QUANTILE_LEVELS
from ...scores.objective import Objective
from ...scores.observations.case_data import AlignedSeries
from ...scores.observations.comparison import ComparedRuns
from ..intervals.estimate import Estimates, PosteriorPaths
from ..intervals.predictive import PosteriorPredictive
from ..intervals.sample import band_quantiles, interval_of
from ..result import FitResult, Interval
from .dating import dating_assumption
from .values import WEEK, Band, ForecastSummary, QuantileForecast, RtEstimate, Time

# Rt explains the runs' growth rates if the mean residual of their regression on it is within so
# many standard errors of 0, and so much a day more.
_MAX_STANDARD_ERRORS = 3
_GROWTH_TOLERANCE = 0.02


class FindingsView(Protocol):
    """What this package reads of `Findings`. Importing that class would make a circle."""

    objective: Objective
    estimates: Estimates
    best_run: ComparedRuns | None

    @property
    def result(self) -> FitResult:
        """The content of `fit.json`."""


def forecast_summaries_of(findings: FindingsView) -> list[ForecastSummary]:
    """Return one for each series of the case data. They share their Rt and growth rate."""
    if not (comparison := findings.objective.comparison):
        return []
    data = comparison.data
    rt = _rt_estimate(findings.estimates.paths, data.clock)
    growth = _growth_rate(findings)
    summaries = []
    for index, series in enumerate(data.aligned_series):
        _, last_days = period_bounds(series, data.clock)
        summary = ForecastSummary(
            location="",
            name=series.name,
            times=last_days,
            values=series.values,
            rt=rt,
            growth=growth,
            notes=data.notes,
            warnings=findings.result.warnings,
            tested=None if series.denominators is None else series.usual_denominator,
            dating_assumption=dating_assumption(data, index),
        )
        if prediction := findings.estimates.prediction:
            summary = _with_prediction(summary, prediction, index)
        summaries.append(summary)
    return summaries


def period_bounds(series: AlignedSeries, clock: Clock) -> tuple[list[Time], list[Time]]:
    """Return each observation's first and last day. Without dates, both are its own number."""
    if not clock.dated:
        return clock.labels(series.days), clock.labels(series.days)
    first_days = np.clip(series.since + 1, 0, series.until)
    return clock.labels(first_days), clock.labels(series.until)


def _with_prediction(
    summary: ForecastSummary, prediction: PosteriorPredictive, index: int
) -> ForecastSummary:
    """Add the expected values and the forecast of the series at `index`."""
    comparison = prediction.comparison
    series = comparison.data.aligned_series[index]
    part = comparison.parts[index]
    observed_count = len(summary.times)
    summary = replace(
        summary,
        expected=Band(summary.times, *prediction.model_band[:, part][:, :observed_count]),
        chance_ended=float(prediction.weights @ (prediction.infections.recent_count == 0)),
    )
    if len(series.values) == observed_count:
        return summary

    first_days, last_days = period_bounds(series, comparison.data.clock)
    first_days, last_days = first_days[observed_count:], last_days[observed_count:]
    # The draws have the future periods of every series, one series after another.
    first_column = int(np.isnan(comparison.observed[: part.start]).sum())
    draws = prediction.future_draws[:, first_column : first_column + len(last_days)]
    if series.events or summary.values.min() >= 0:
        draws = np.maximum(draws, 0)
    summary = replace(
        summary, forecast=QuantileForecast(first_days, last_days, _hub_quantiles(draws))
    )

    days = len(last_days) // WEEK * WEEK
    is_daily = np.allclose(np.diff(series.until[observed_count - 1 :]), 1)
    if not (series.adds_up and is_daily and days):
        return summary
    # Quantiles do not add up, so the weeks are summed within each draw.
    totals = draws[:, :days].reshape(len(draws), -1, WEEK).sum(axis=2)
    weeks = QuantileForecast(
        first_days[:days:WEEK], last_days[WEEK - 1 :: WEEK], _hub_quantiles(totals)
    )
    return replace(summary, weeks=weeks)


def _hub_quantiles(draws: Reals) -> Reals:
    """Return a row for each column of the draws, with its quantiles at the hubs' levels."""
    return np.asarray(np.quantile(draws, QUANTILE_LEVELS, axis=0, method="inverted_cdf").T)


def _rt_estimate(paths: PosteriorPaths | None, clock: Clock) -> RtEstimate | None:
    if not (paths and "Rt" in paths.curves):
        return None
    rt = paths.curves["Rt"]
    # With no recovery, Rt is infinite.
    if not np.isfinite(rt).all():
        return None
    band = Band(clock.labels(paths.times), *band_quantiles(rt, paths.weights))
    return RtEstimate(band, paths.weights @ (rt > 1))


def _growth_rate(findings: FindingsView) -> Interval | None:
    if not (prediction := findings.estimates.prediction):
        return None
    paths = findings.estimates.paths
    latest_rt = paths.curves["Rt"][:, -1] if paths and "Rt" in paths.curves else None
    return growth_consistent_with_rt(
        prediction.infections.growth_rate,
        latest_rt,
        prediction.weights,
        filtered=findings.objective.runs_follow_data,
    )


def growth_consistent_with_rt(
    growth_rates: Reals, rt: Reals | None, weights: Reals, *, filtered: bool
) -> Interval | None:
    """Summarise the runs' growth rates, or return None if the result would contradict their Rt.

    That happens at a turning point, where infections already fall and Rt lags behind. The growth
    rates of `filtered` trajectories are blurred by process noise, so they are regressed on log Rt,
    through the origin, and only the part that Rt explains is kept.
    """
    known = np.isfinite(growth_rates)
    if weights[known].sum() < 0.5:
        return None
    growth_rates = growth_rates[known]
    known_weights = weights[known] / weights[known].sum()
    growth = interval_of(growth_rates, known_weights)
    if rt is None:
        return growth

    log_rts = np.log(rt.clip(1e-3, 1e3))
    log_rt = interval_of(log_rts, weights)
    if not filtered:
        same_sign = growth.median * log_rt.median > 0
        surer_than_rt = _excludes_zero(growth) and not _excludes_zero(log_rt)
        return growth if same_sign and not surer_than_rt else None
    slope = _slope_on_log_rt(growth_rates, log_rts[known], known_weights)
    if slope is None:
        return None
    return Interval(*(slope * value for value in astuple(log_rt)))


def _excludes_zero(interval: Interval) -> bool:
    return interval.low * interval.high > 0


def _slope_on_log_rt(growth_rates: Reals, log_rts: Reals, weights: Reals) -> float | None:
    """Regress through the origin. Return None unless the slope is positive and the line fits."""
    cross_product = weights @ (growth_rates * log_rts)
    if cross_product <= 0:
        return None
    slope = cross_product / (weights @ log_rts**2)
    residuals = growth_rates - slope * log_rts
    mean_residual = weights @ residuals
    standard_error = np.sqrt(weights**2 @ (residuals - mean_residual) ** 2)
    if abs(mean_residual) > _MAX_STANDARD_ERRORS * standard_error + _GROWTH_TOLERANCE:
        return None
    return float(slope)
