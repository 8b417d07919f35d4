"""From a job's counts to the renewal model's input, with notes and warnings about them."""

import math
from typing import NamedTuple

import numpy as np

from ....calculator.contract.dates import time_as_number
from ....calculator.kit.arrays import Reals
from ....calculator.models.renewal.generation import (
    MAX_DELAY_DAYS,
    discretised_gamma,
    truncate_tail,
)
from ....calculator.models.renewal.laplace.case import MAX_PERIOD_DAYS, MAX_SPAN_DAYS, Case
from ....protocol.errors import InputError, Place
from ...findings.forecast_summary.values import WEEK
from ...spec.description import DataSource
from ..forecaster import ForecastJob
from ..history.periods import Periods
from ..history.revisions import SeriesNowcast, nowcast_by_delay, nowcast_by_revisions

_MIN_VALUES = 3
_MAX_COUNT = 1e12
_MIN_RECENT_CASES = 12
"""With fewer cases than this in the last two weeks, Rt comes with a warning."""
_MIN_SHARE, _MAX_SHARE = 0.05, 10
"""A count with a lower share of its reports is left out. Above 1, counts are revised downwards."""


class RenewalSettings(NamedTuple):
    """What the user tells the renewal model. None leaves a choice to the data."""

    generation_time: Reals
    """The probabilities of 1, 2, 3… days from one infection to the next."""
    reporting_delay: Reals
    """The probabilities of 0, 1, 2… days from infection to report."""
    weekday: bool | None
    """Whether each day of the week has a reporting factor."""
    incomplete: int | None
    """How many of the last values to leave out."""
    dispersion: float | None
    """The size of the reports' negative binomial distribution."""
    late: Reals | None = None
    """The probabilities of 0, 1, 2… days from a period's end to the arrival of its counts."""


class PreparedSeries(NamedTuple):
    """The renewal model's input, and the periods that it was made from."""

    case: Case
    periods: Periods
    origin: int
    """The day, as `periods` number them, that is day 0 in `case`."""
    notes: list[str]
    warnings: list[str]
    nowcast: SeriesNowcast | None
    """Of all the job's periods, if the file or the user says how late their counts come."""


def reporting_delay_distribution(source: DataSource) -> Reals:
    """Return the probabilities of 0, 1, 2… days from infection to report. Raises `InputError`."""
    delay = source.delay
    if delay is None:
        return np.ones(1)
    place = Place(source.spelling.name("delay"))
    if not (isinstance(delay.mean, float) and isinstance(delay.sd, float)):
        raise InputError("give the mean and the sd one value each.", place)
    if delay.chances:
        probabilities = truncate_tail(np.array(delay.chances))
    else:
        probabilities = discretised_gamma(delay.mean, delay.sd)
    if len(probabilities) > MAX_DELAY_DAYS:
        raise InputError(f"some reports would take over {MAX_DELAY_DAYS} days. Lower it.", place)
    return probabilities


def prepare_series(job: ForecastJob, settings: RenewalSettings) -> PreparedSeries:
    """Raises `InputError` if the counts are too few, or their periods are not of whole days."""
    spelling = job.location.spelling
    periods = _usable_periods(job, settings)
    nowcast = _nowcast(job, settings)
    shares: Reals = np.empty(0)
    notes = []
    if nowcast:
        notes += _nowcast_notes(nowcast, settings)
        periods, shares = _without_unreported(periods, nowcast)
    if settings.incomplete:
        notes.append(f"The last {settings.incomplete} of the values are left out as incomplete.")

    origin = round(periods.first_days[0])
    observed_days = [periods.first_days, periods.last_days]
    first_days, last_days = np.rint(np.hstack([observed_days, _forecast_days(job)]) - origin)
    if last_days[-1] > MAX_SPAN_DAYS:
        raise InputError(
            f"the counts and the forecast span {last_days[-1]:,.0f} days, and the limit is "
            f"{MAX_SPAN_DAYS:,}. Look for a mistyped time, or leave out the first years with "
            f"{spelling.mention('start')}."
        )
    if settings.weekday and not periods.daily:
        raise InputError(f"{spelling.name('weekday')}: these are not daily counts. Remove it.")
    case = Case(
        firsts=first_days.tolist(),
        lasts=last_days.tolist(),
        values=periods.values.tolist(),
        shares=shares.tolist(),
        weekday=origin % WEEK if _has_weekday_factors(periods, settings) else None,
        generation=settings.generation_time.tolist(),
        delay=settings.reporting_delay.tolist(),
        dispersion=settings.dispersion,
        in_weeks=periods.daily,
        whole=not job.is_backtest,
    )
    return PreparedSeries(case, periods, origin, notes, _count_warnings(periods, job), nowcast)


def _nowcast(job: ForecastJob, settings: RenewalSettings) -> SeriesNowcast | None:
    # By now, the counts of a past reference date have all come.
    if settings.late is not None and not job.is_backtest:
        return nowcast_by_delay(job.periods, settings.late)
    known_by = time_as_number(job.reference_date) if job.is_backtest else math.inf
    return nowcast_by_revisions(job.location, known_by, job.periods)


def _nowcast_notes(nowcast: SeriesNowcast, settings: RenewalSettings) -> list[str]:
    share = nowcast.shares[-1]
    if abs(share - 1) <= 0.02:
        return []
    source = "earlier revisions" if settings.late is None else "the delay that was given"
    return [f"By {source}, the last value is {share:.0%} of what it will be."]


def _without_unreported(periods: Periods, nowcast: SeriesNowcast) -> tuple[Periods, Reals]:
    """Drop the periods of which next to nothing is reported yet, and give the others' shares.

    The shares start at the first value that is not complete, so without revisions there are none.
    """
    shares = nowcast.shares[np.searchsorted(nowcast.periods.last_days, periods.last_days)]
    is_reported = shares >= _MIN_SHARE
    if is_reported.sum() >= _MIN_VALUES:
        periods, shares = periods.select(is_reported), shares[is_reported]
    return periods, shares[np.cumsum(shares != 1) > 0].clip(_MIN_SHARE, _MAX_SHARE)


def _forecast_days(job: ForecastJob) -> Reals:
    """Return a row of the first days of the periods to forecast, and one of their last days."""
    if not job.periods.daily:
        return job.periods.forecast_days(job.reference_date, job.horizon)
    # The trend regression works on weekly totals, so the horizon's last week is completed.
    days = job.periods.forecast_days(job.reference_date, job.horizon + WEEK)
    weeks = (days[1] - days[1, 0]) // WEEK
    return days[:, weeks <= weeks[job.horizon - 1]]


def _has_weekday_factors(periods: Periods, settings: RenewalSettings) -> bool:
    if settings.weekday is not None:
        return settings.weekday
    return periods.daily and periods.clock.dated and len(periods.values) >= 2 * WEEK


def _usable_periods(job: ForecastJob, settings: RenewalSettings) -> Periods:
    periods = job.periods
    if settings.incomplete:
        periods = periods.select(slice(-settings.incomplete))
    has_part_days = (np.diff(periods.last_days) % 1 > 1e-6).any()
    if not 1 <= periods.step <= MAX_PERIOD_DAYS or has_part_days:
        raise InputError(
            f"each count must cover from 1 to {MAX_PERIOD_DAYS} whole days, and these are "
            f"{periods.step:g} apart. Add them up by days or weeks, or set "
            f"{job.location.spelling.name('time_unit')}."
        )
    # A count over a far longer period than the others says little of when its cases came. The
    # first of some running totals is such a count, and so is one after a long gap.
    lengths = periods.last_days - periods.first_days + 1
    max_length = min(max(3 * periods.step, WEEK), MAX_PERIOD_DAYS)
    usable = (lengths >= 1) & (lengths <= max_length)
    with_cases = np.flatnonzero(usable & (periods.values > 0))
    if len(with_cases):
        # Rt means nothing before the first case. So the leading zeros are dropped, but for the
        # last one, and for any that a short series needs.
        leading_zeros = min(with_cases[0] - 1, len(usable) - 2 * _MIN_VALUES)
        usable[: max(leading_zeros, 0)] = False
    if usable.sum() < _MIN_VALUES:
        raise InputError(
            f"a forecast needs {_MIN_VALUES} usable counts, and this has {usable.sum()}. Add more."
        )
    if periods.values.max() > _MAX_COUNT:
        raise InputError(f"{periods.values.max():g} is more than any count can be. Correct it.")
    return periods.select(usable)


def _count_warnings(periods: Periods, job: ForecastJob) -> list[str]:
    """Warn of counts that are too few, and of values that may not be counts of new cases."""
    warnings = []
    recent_days = max(2 * WEEK, 2 * periods.step)
    recent_cases = periods.values[periods.last_days > periods.last_days[-1] - recent_days].sum()
    if recent_cases < _MIN_RECENT_CASES:
        warnings.append(
            f"The last {recent_days:g} days add up to only {recent_cases:g}, which says little "
            "of Rt."
        )
    if (periods.values % 1).any() and periods.values.max() < 100:
        warnings.append(
            "The values are small and not whole, and are taken for counts all the same. If they "
            "are rates or percentages, the bands are too wide: use the counts."
        )
    changes = np.diff(periods.values)
    looks_cumulative = (
        len(changes) >= 10 and np.mean(changes < 0) < 0.03 and np.mean(changes > 0) > 0.3
    )
    is_cumulative = job.location.spec.sources[0].request.cumulative
    already_warned = "running total" in " ".join(job.data.warnings)
    if looks_cumulative and not is_cumulative and not already_warned:
        setting = job.location.spelling.setting("cumulative", True)
        warnings.append(f"The values hardly ever fall. If they are running totals, use {setting}.")
    return warnings
