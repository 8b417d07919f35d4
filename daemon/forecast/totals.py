"""A location that is the sum of the others: telling it, and forecasting it in step with them."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...calculator.kit.arrays import Reals
from ..findings.forecast_summary.values import ForecastSummary, QuantileForecast, Time
from .forecaster import ForecastJob, JobResult

_MIN_CASES = 30
"""Fewer could add up by chance."""
_MANY_PARTS = 5
_TOLERANCE_OF_MANY, _TOLERANCE_OF_FEW = 0.02, 0.001
"""How far a total may be from the sum, as a share of it, over all periods. A published total often
has a few cases of no known place. But one of a few places may well be as large as the rest."""
_RECENT_PERIODS = 4
_MAX_UNFORECAST_SHARE = 0.2
"""If more of a total's recent counts are of no place that has a forecast, it keeps its own."""


def mark_total(jobs: Sequence[ForecastJob]) -> list[ForecastJob]:
    """Mark the total among the jobs of one moment, by nothing but their own counts."""
    if any(job.location.is_sum for job in jobs):
        return [job._replace(is_total=job.location.is_sum) for job in jobs]
    total = find_total(jobs)
    return [job._replace(is_total=job is total) for job in jobs]


def find_total(jobs: Sequence[ForecastJob]) -> ForecastJob | None:
    """Return the job whose counts are the sums of the others', if there is one."""
    if len(jobs) < 3:
        return None
    largest = max(jobs, key=lambda job: job.periods.values.sum())
    parts = [job for job in jobs if job is not largest and job.periods.values.any()]
    counts = largest.periods.values
    if len(parts) < 2 or counts.sum() < _MIN_CASES:
        return None
    sums = np.nansum(_counts_in_periods_of(largest, parts), axis=0)
    tolerance = _TOLERANCE_OF_MANY if len(parts) >= _MANY_PARTS else _TOLERANCE_OF_FEW
    return largest if abs(counts - sums).sum() <= tolerance * counts.sum() else None


def _counts_in_periods_of(total: ForecastJob, parts: Sequence[ForecastJob]) -> Reals:
    """Return a row for each part, with its count in each of the total's periods, or NaN."""
    table = np.full((len(parts), len(total.periods.values)), np.nan)
    for row, part in zip(table, parts, strict=True):
        _, columns, own = np.intersect1d(
            total.periods.last_days, part.periods.last_days, return_indices=True
        )
        row[columns] = part.periods.values[own]
    return table


def reconcile(jobs: Sequence[ForecastJob], results: Sequence[JobResult]) -> list[JobResult]:
    """Centre each total's forecast on those of the other jobs of its reference date.

    This is bottom-up reconciliation, of the medians alone. The total keeps the spread of its own
    forecast, since quantiles do not add up, and its past shows how far the places move together.
    """
    parts: defaultdict[Time, list[tuple[ForecastJob, ForecastSummary]]] = defaultdict(list)
    for job, result in zip(jobs, results, strict=True):
        if not job.is_total and not isinstance(result, Exception):
            parts[job.reference_date].append((job, result[0]))
    reconciled: list[JobResult] = []
    for job, result in zip(jobs, results, strict=True):
        if job.is_total and not isinstance(result, Exception):
            in_step = _in_step(job, result[0], parts[job.reference_date])
            reconciled.append([replace(each, is_total=True) for each in (in_step, *result[1:])])
        else:
            reconciled.append(result)
    return reconciled


def _in_step(
    job: ForecastJob, summary: ForecastSummary, parts: list[tuple[ForecastJob, ForecastSummary]]
) -> ForecastSummary:
    """Return a total's summary with its forecasts moved, and a note or a warning about that."""
    if not summary.forecast:
        return summary
    ends = summary.forecast.lasts
    alike = [(part, made) for part, made in parts if made.forecast and made.forecast.lasts == ends]
    ratio = _ratio_to_parts(job, [part for part, _ in alike])
    if not alike or abs(1 / ratio - 1) > _MAX_UNFORECAST_SHARE:
        warning = (
            "The places with a forecast for these periods do not make up its latest counts, so its "
            "forecast is its own, and theirs need not add up to it."
        )
        return replace(summary, warnings=(*summary.warnings, warning))
    forecast = _centred(summary.forecast, [made.forecast for _, made in alike], ratio)
    weeks = summary.weeks and _centred(summary.weeks, [made.weeks for _, made in alike], ratio)
    note = "It is the total of the other places, so its forecast is centred on the sum of theirs."
    return replace(summary, forecast=forecast, weeks=weeks, notes=(*summary.notes, note))


def _ratio_to_parts(total: ForecastJob, parts: Sequence[ForecastJob]) -> float:
    """Return a total's counts over the sum of its parts', in the latest periods that all have."""
    table = _counts_in_periods_of(total, parts)
    shared = np.flatnonzero(np.isfinite(table).all(axis=0))[-_RECENT_PERIODS:]
    total_count = max(total.periods.values[shared].sum(), 0)
    return float((total_count + 1) / (max(table[:, shared].sum(), 0) + 1))


def _centred(
    own: QuantileForecast, parts: Sequence[QuantileForecast | None], ratio: float
) -> QuantileForecast:
    medians = np.array([part.at(0.5) for part in parts if part])
    sums = ratio * medians.sum(axis=0)
    if (own.quantiles % 1).any():
        return own.with_medians(sums)
    # A whole median is up to about a half from the mean, and many medians of 0 do not make a
    # total of 0. Within that much, the total's own median is the better guide.
    slack = len(medians) / 2
    centred = own.with_medians(own.at(0.5).clip(sums - slack, sums + slack))
    return centred._replace(quantiles=np.rint(centred.quantiles))
