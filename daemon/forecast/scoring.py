"""Scoring a backtest: each past forecast against what happened, and against assuming no change."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...calculator.contract.dates import time_as_number
from ...calculator.kit.arrays import Reals
from ...calculator.observations.noise import QUANTILE_LEVELS
from ...protocol.files import spreadsheet_text
from ..findings.forecast_summary.values import (
    WEEK,
    ForecastRecord,
    ForecastSkill,
    QuantileForecast,
    Time,
)
from .forecaster import ForecastJob
from .history.periods import Periods

BACKTEST_HEADER = (
    "reference_date",
    "location",
    "horizon",
    "truth",
    "wis",
    "baseline_wis",
    "held_50",
    "held_90",
)

_BASELINE_WALKS = 5000
_SCORE_DECIMALS = 4


class BacktestScore(NamedTuple):
    """How the forecast of one period did. Up to `covered_90`, it is a row of backtest.csv."""

    reference_date: Time
    location: str
    horizon: int
    """From 0, for the period that ends on the reference date."""
    truth: float
    wis: float
    baseline_wis: float
    covered_50: bool
    """Whether the truth lay in the central 50% interval, its ends included."""
    covered_90: bool
    recentred_wis: float
    """This and the rest are as in `ForecastSkill`."""
    median_error: float
    last_value_error: float


def weighted_interval_score(quantiles: Reals, truths: Reals) -> Reals:
    """Return the WIS of each row of quantiles at `QUANTILE_LEVELS`. Lower is better.

    Bracher, Ray, Gneiting and Reich (2021, PLOS Computational Biology) define it by K central
    intervals and the median, and show that it equals the mean, over those 2K + 1 quantiles, of
    twice the pinball loss. For the quantile q at the level a, and the truth y, that loss is
    a * (y - q) if y is above q, and otherwise (1 - a) * (q - y).
    """
    levels = np.array(QUANTILE_LEVELS)
    errors = truths[:, None] - quantiles
    pinball_losses = np.maximum(levels * errors, (levels - 1) * errors)
    return np.asarray(2 * pinball_losses.mean(axis=1))


def flat_baseline(history: Periods, periods_ahead: Reals) -> Reals:
    """Return the baseline's quantiles, with a row for each number of periods after the last count.

    It is the forecast hubs' baseline (Cramer and others 2022, Proceedings of the National Academy
    of Sciences): a random walk from the last count, whose steps are the series' past changes,
    taken with both signs. So its median is the last count. Quantiles below 0 are raised to 0.
    """
    if len(history.values) > 1:
        # The first of some running totals is no period's count.
        history = history.select(np.isfinite(history.first_days))
    consecutive = np.diff(history.last_days) < 1.5 * history.step
    changes = np.diff(history.values)[consecutive] if consecutive.any() else np.zeros(1)

    # A Latin hypercube sample: every step of the walks takes the same evenly spaced quantiles of
    # the changes, in a new order. The seed is fixed, so the baseline depends on the data alone.
    probabilities = (np.arange(_BASELINE_WALKS) + 0.5) / _BASELINE_WALKS
    increments = np.quantile(np.append(changes, -changes), probabilities)
    rng = np.random.default_rng(0)
    steps = [rng.permutation(increments) for _ in range(int(periods_ahead.max()))]
    displacements = np.cumsum(steps, axis=0)[periods_ahead.astype(int) - 1]

    # The walk is symmetric, so its quantile at the level a is that of its absolute value at
    # |2a - 1|, with the sign of 2a - 1. Taking it so keeps the sample's median exactly at 0.
    distances = np.sort(abs(displacements), axis=1)
    signed_levels = 2 * np.array(QUANTILE_LEVELS) - 1
    ranks = (abs(signed_levels) * _BASELINE_WALKS).astype(int)
    offsets = np.sign(signed_levels.round(9)) * distances[:, ranks]
    return np.asarray(np.maximum(history.values[-1] + offsets, 0))


def recentred_baseline(history: Periods, last_days: Reals, forecast: QuantileForecast) -> Reals:
    """Return a forecast's quantiles, scaled so that each median is a count that has not changed.

    The flat baseline's steps include those of old waves, so in a calm spell its ranges are far too
    wide, and any forecast beats it. This one is as sure as the forecast is. A daily count is that
    of the same weekday, if the last week has one, since a weekly pattern is no change either.
    """
    unchanged = np.full(len(last_days), history.values[-1])
    if history.daily:
        last_week = history.select(history.last_days > history.last_days[-1] - WEEK)
        for day, value in zip(last_week.last_days, last_week.values, strict=True):
            unchanged[np.rint(last_days - day) % WEEK == 0] = value
    return forecast.with_medians(unchanged).quantiles


def score_forecast(
    job: ForecastJob, forecast: QuantileForecast, truths: dict[Time, float]
) -> Iterator[BacktestScore]:
    """Score the periods whose counts are among `truths`."""
    history = job.periods
    _, last_days = history.forecast_days(job.reference_date, job.horizon)
    periods_ahead = np.maximum(np.rint((last_days - history.last_days[-1]) / history.step), 1)
    observed = np.array([truths.get(end, np.nan) for end in forecast.lasts])
    baseline = flat_baseline(history, periods_ahead)
    wis = weighted_interval_score(forecast.quantiles, observed).round(_SCORE_DECIMALS)
    baseline_wis = weighted_interval_score(baseline, observed).round(_SCORE_DECIMALS)
    recentred = recentred_baseline(history, last_days, forecast)
    recentred_wis = weighted_interval_score(recentred, observed).round(_SCORE_DECIMALS)
    median_errors = abs(forecast.at(0.5) - observed)
    covered_50 = (forecast.at(0.25) <= observed) & (observed <= forecast.at(0.75))
    covered_90 = (forecast.at(0.05) <= observed) & (observed <= forecast.at(0.95))
    for horizon in np.flatnonzero(np.isfinite(observed)).tolist():
        yield BacktestScore(
            reference_date=job.reference_date,
            location=job.location.name,
            horizon=horizon,
            truth=float(observed[horizon]),
            wis=float(wis[horizon]),
            baseline_wis=float(baseline_wis[horizon]),
            covered_50=bool(covered_50[horizon]),
            covered_90=bool(covered_90[horizon]),
            recentred_wis=float(recentred_wis[horizon]),
            median_error=float(median_errors[horizon]),
            last_value_error=float(abs(history.values[-1] - observed[horizon])),
        )


def summarise_scores(scores: Sequence[BacktestScore]) -> ForecastRecord | None:
    """Return each horizon's mean errors, those of the baselines, and the intervals' coverage."""
    if not scores:
        return None
    rows_by_horizon = defaultdict(list)
    for score in scores:
        row = score.wis, score.baseline_wis, score.covered_50, score.covered_90
        errors = score.recentred_wis, score.median_error, score.last_value_error
        rows_by_horizon[score.horizon].append(row + errors)
    skills = [
        ForecastSkill(horizon, len(rows), *np.mean(rows, axis=0).tolist())
        for horizon, rows in sorted(rows_by_horizon.items())
    ]
    dates = sorted({score.reference_date for score in scores}, key=time_as_number)
    return ForecastRecord(dates[0], dates[-1], skills)


def backtest_rows(scores: Iterable[BacktestScore]) -> Iterator[Iterable[object]]:
    """Yield the rows of backtest.csv, its header first."""
    yield BACKTEST_HEADER
    for score in scores:
        numbers = score.truth, score.wis, score.baseline_wis
        yield (
            score.reference_date,
            spreadsheet_text(score.location),
            score.horizon,
            *(np.format_float_positional(number, trim="-") for number in numbers),
            int(score.covered_50),
            int(score.covered_90),
        )
