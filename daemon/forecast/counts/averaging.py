"""Quantile averaging of the renewal model's forecast and the trend regression's.

Each quantile of the result is a weighted mean of the same quantile of the two. This is also
called Vincentization (Lichtendahl, Grushka-Cockayne and Winkler 2013, Management Science).
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ....calculator.kit.arrays import Reals
from ....calculator.models.renewal.laplace.result import DailyQuantiles, RenewalEstimate
from ...findings.forecast_summary.values import WEEK
from ..history.periods import MONTHLY
from .preparation import PreparedSeries
from .trend import TrendRegression

_DAYS_PER_YEAR = 365.25
_MIN_KNOWN_SHARE = 0.5
"""A count or a week of which less than this share is reported is too uncertain to scale up."""
_MIN_TREND_COUNTS = 3
_SIGNIFICANT_DIGITS = 6


class EstimatedSeries(NamedTuple):
    """A series, and the renewal model's estimate from it."""

    prepared: PreparedSeries
    estimate: RenewalEstimate


class AveragedQuantiles(NamedTuple):
    """Whole numbers, with a column for each of `QUANTILE_LEVELS`."""

    by_period: Reals
    by_week: Reals
    """The weekly totals of daily counts. For any other counts, the same as `by_period`."""


def average_with_trend(all_series: Sequence[EstimatedSeries]) -> Iterator[AveragedQuantiles]:
    """Yield each series' forecast. They must share a reference date and a nominal period.

    Daily counts are averaged as weekly totals, which have no weekday effect. A series with too
    few counts for the regression keeps the renewal model's forecast.
    """
    period_days = _trend_period_days(all_series[0].prepared.periods.nominal_step)
    histories = [_trend_history(series, period_days) for series in all_series]
    trend_rows: dict[int, int] = {}
    for index, history in enumerate(histories):
        if np.isfinite(history).sum() >= _MIN_TREND_COUNTS:
            trend_rows[index] = len(trend_rows)
    counts = np.full((len(trend_rows), max(map(len, histories))), np.nan)
    for index, row in trend_rows.items():
        counts[row, -len(histories[index]) :] = histories[index]
    trend = TrendRegression(counts, round(_DAYS_PER_YEAR / period_days)) if trend_rows else None

    for index, (prepared, estimate) in enumerate(all_series):
        daily = prepared.case.in_weeks
        renewal = estimate.weekly_forecast.quantiles if daily else estimate.forecast.quantiles
        averaged = renewal
        if trend and index in trend_rows:
            averaged = _average_quantiles(renewal, trend, trend_rows[index])
        by_period = averaged
        if daily:
            by_period = _rescale_days(estimate.forecast, (averaged + 1) / (renewal + 1))
        yield AveragedQuantiles(_round_quantiles(by_period), _round_quantiles(averaged))


def _average_quantiles(renewal: Reals, trend: TrendRegression, row: int) -> Reals:
    regression = np.array([trend.forecast(row, ahead) for ahead in range(1, len(renewal) + 1)])
    # On a short history the regression's upper tail is so long that it would swamp the average,
    # so it is capped at about twice the renewal model's highest quantile.
    capped = np.minimum(regression, 2 * renewal[:, -1:] + 1)
    return np.asarray(renewal + trend.averaging_weight * (capped - renewal))


def _trend_period_days(nominal_step: float) -> float:
    """Return the days in one period of the regression."""
    if nominal_step == 1:
        return WEEK
    if nominal_step == MONTHLY:
        return _DAYS_PER_YEAR / 12
    return nominal_step


def _trend_history(series: EstimatedSeries, period_days: float) -> Reals:
    """Return the count of each of the regression's periods up to the forecast, or NaN.

    Counts are corrected for late reports, and a week that lacks some days is scaled up by the
    share of a week's cases that those days usually have.
    """
    case = series.prepared.case
    count = len(case.values)
    values = case.completed()
    last_days = np.array(case.lasts[:count])
    lengths = last_days - case.firsts[:count] + 1
    first_forecast_end = case.lasts[count]
    usable = case.reported() >= _MIN_KNOWN_SHARE
    if case.in_weeks:
        usable &= lengths == 1
        periods_back = (first_forecast_end - 1 - last_days) // WEEK
        weekdays = last_days % WEEK
        shares_of_period = _weekday_shares(weekdays[usable], values[usable])[weekdays]
    else:
        usable &= abs(lengths - period_days) <= 0.1 * period_days
        periods_to_forecast = np.rint((first_forecast_end - last_days) / period_days).astype(int)
        periods_back = np.maximum(periods_to_forecast - 1, 0)
        shares_of_period = np.ones(count)
    period_count = periods_back[0] + 1
    totals = np.bincount(periods_back[usable], values[usable], period_count)
    known_shares = np.bincount(periods_back[usable], shares_of_period[usable], period_count)
    latest_first = totals / np.where(known_shares >= _MIN_KNOWN_SHARE, known_shares, np.nan)
    return np.asarray(latest_first)[::-1]


def _weekday_shares(weekdays: np.ndarray, values: Reals) -> Reals:
    """Return the share of a week's cases that each of its days has on average."""
    days_counted = np.bincount(weekdays, minlength=WEEK)
    # The tiny addition gives the reported days equal shares in a series of zeros.
    means = np.bincount(weekdays, values + 1e-9, WEEK) / np.maximum(days_counted, 1)
    return np.asarray(means / max(means.sum(), 1e-300))


def _rescale_days(forecast: DailyQuantiles, weekly_ratios: Reals) -> Reals:
    """Scale each day's quantiles as its week's were, interpolating between the weeks' middles."""
    days = forecast.days - forecast.days[0]
    midweeks = WEEK * np.arange(len(weekly_ratios)) + WEEK // 2
    factors = np.column_stack([np.interp(days, midweeks, ratios) for ratios in weekly_ratios.T])
    return np.asarray(forecast.quantiles * factors)


def _round_quantiles(quantiles: Reals) -> Reals:
    """Round to whole numbers, and sort each row so that no quantiles cross.

    Large counts keep only their leading digits, since the regression's last ones depend on the
    processor.
    """
    dropped_digits = np.maximum(np.floor(np.log10(quantiles + 1)) - (_SIGNIFICANT_DIGITS - 1), 0)
    unit = 10.0**dropped_digits
    return np.sort(np.rint(quantiles / unit) * unit, axis=1)
