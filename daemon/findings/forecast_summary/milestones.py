"""The peak of each series, and the attack rate."""

from typing import Literal, NamedTuple

import numpy as np

from ....calculator.kit.arrays import Reals
from ...scores.observations.comparison import ComparedRuns, Comparison
from ...scores.observations.likelihood import weekdays_of
from ..intervals.sample import interval_of
from ..result import Interval
from .fitted import FindingsView, period_bounds
from .values import WEEK, Time

_MIN_RISE = 1.001
"""The ratio of a run's last week to the one before, above which it is rising."""
_MIN_WAVE_HEIGHT = 0.1
"""As a share of the run's peak. A rise below it is noise in the tail, and not a new wave."""
_MAX_UNREACHED_SHARE = 0.05
"""If more of the runs have not reached their peak, its 90% interval has no upper end."""

PeakTiming = Literal["past", "future", "at the start", "so far", "unreached"]


class Peak(NamedTuple):
    """The highest value that the runs expect of a series, with no noise or weekday pattern."""

    series_name: str
    timing: PeakTiming
    """It is "so far" if a few runs will rise higher. The peak is then that of the data's days."""
    size: Interval
    period: tuple[Time, Time]
    """The first and the last day of the period in which the median run peaks."""
    time_interval: tuple[Time, Time]
    """The 90% interval of its time."""
    end: Time
    """When the runs stop."""
    share_unreached: float
    """The share of the runs that are at their highest then, and still rising."""
    share_rising: float
    """The share that are in a rising wave then, however high an earlier wave was."""


class AttackRate(NamedTuple):
    """Cumulative infections over the population, at the end of the data and of the forecast."""

    so_far: Interval
    data_end: Time
    final: Interval
    forecast_end: Time


def peaks_of(findings: FindingsView) -> list[Peak]:
    """Return one for each series. With no prediction, they are those of the best run alone."""
    if prediction := findings.estimates.prediction:
        return _peaks(prediction.comparison, prediction.runs, prediction.weights)
    if findings.objective.comparison and findings.best_run:
        return _peaks(findings.objective.comparison, findings.best_run, np.ones(1))
    return []


def _peaks(comparison: Comparison, runs: ComparedRuns, weights: Reals) -> list[Peak]:
    return [_peak(comparison, runs, weights, index) for index in range(len(comparison.parts))]


def _peak(comparison: Comparison, runs: ComparedRuns, weights: Reals, index: int) -> Peak:
    series = comparison.data.aligned_series[index]
    clock = comparison.data.clock
    curves = runs.fitted[:, comparison.parts[index]]
    if series.source.weekday:
        curves = curves / np.maximum(runs.factors[:, index, weekdays_of(series, clock)], 1e-300)
    name = series.name
    if series.denominators is not None:
        # The positives follow the number tested, and it is their share that peaks.
        curves = curves * (series.usual_denominator / series.denominators)
        name += f" per {series.usual_denominator:,.0f} tested"
    period_count = curves.shape[1]
    sizes = curves.max(axis=1)
    peak_periods = curves.argmax(axis=1)

    # A random run dips by chance, so a rise is judged over a week, or a quarter of a short series.
    periods_in_last_week = int((series.until > series.until[-1] - WEEK).sum())
    window = max(min(periods_in_last_week, period_count // 4), 1)
    last_sum = curves[:, -window:].sum(axis=1)
    previous_sum = curves[:, -2 * window : -window].sum(axis=1)
    is_wave = last_sum > _MIN_WAVE_HEIGHT * window * sizes
    is_rising = is_wave & (last_sum > _MIN_RISE * previous_sum)
    peaks_last = peak_periods == period_count - 1
    peaks_in_window = peak_periods >= period_count - window
    share_unreached = float(weights @ (peaks_last | (is_rising & peaks_in_window)))

    observed_count = int(np.isfinite(series.values).sum())
    peak_period = interval_of(peak_periods.astype(np.float64), weights)
    timing = _timing(int(peak_period.median), observed_count, share_unreached)
    if timing == "so far":
        so_far = curves[:, :observed_count]
        sizes = so_far.max(axis=1)
        peak_period = interval_of(so_far.argmax(axis=1).astype(np.float64), weights)
    first_days, last_days = period_bounds(series, clock)
    median = int(peak_period.median)
    return Peak(
        series_name=name,
        timing=timing,
        size=interval_of(sizes, weights),
        period=(first_days[median], last_days[median]),
        time_interval=(first_days[int(peak_period.low)], last_days[int(peak_period.high)]),
        end=last_days[-1],
        share_unreached=share_unreached,
        share_rising=max(float(weights @ is_rising), share_unreached),
    )


def _timing(median_period: int, observed_count: int, share_unreached: float) -> PeakTiming:
    within_data = median_period < observed_count
    if share_unreached > _MAX_UNREACHED_SHARE:
        return "so far" if within_data and share_unreached < 0.5 else "unreached"
    if not within_data:
        return "future"
    return "past" if median_period > 0 else "at the start"


def attack_rate_of(findings: FindingsView) -> AttackRate | None:
    """Return it if the fit has intervals, and its model a population."""
    comparison = findings.objective.comparison
    prediction = findings.estimates.prediction
    if not (comparison and prediction):
        return None
    infections = prediction.infections
    if not np.isfinite(infections.final_attack_rate).all():
        return None
    return AttackRate(
        so_far=interval_of(infections.attack_rate_so_far, prediction.weights),
        data_end=_last_day(comparison),
        final=interval_of(infections.final_attack_rate, prediction.weights),
        forecast_end=_last_day(prediction.comparison),
    )


def _last_day(comparison: Comparison) -> Time:
    data = comparison.data
    return max(period_bounds(series, data.clock)[1][-1] for series in data.aligned_series)
