"""The reporting period of each observation: which days it covers, and the model's clock for them.

What the keys of `[data]` leave open is inferred from the spacing of the times and the name of their
column. Each inference gets a note, and each guess a warning.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ....calculator.contract.dates import Clock, time_as_number
from ....calculator.kit.arrays import Reals
from ....calculator.tables.cells.names import without_accents, words
from ....protocol.errors import InputError, quote
from ...cases.periods import NAMES_A_START, NAMES_AN_END
from ...cases.series import Series
from ...cases.wording import name_lines
from ...spec.description import DataSource
from . import spacing

_SHORT_UNITS = {
    "hour": re.compile(r"\b(hours?|hrs?|h|horas?|heures?|stunden?)\b"),
    "minute": re.compile(r"\b(minut(e|es|en|os?)|mins?)\b"),
}
_SATURDAY = 5


@dataclass(frozen=True)
class ReportingPeriods:
    """Observation i is dated `days[i]`, and covers the days from `first[i]` to `last[i]`."""

    days: Reals
    first: Reals
    last: Reals
    resolution: float = 1.0
    """How long `first[i]` itself lasts: a day, or less if the times are closer than that."""

    def shifted(self, days: float) -> "ReportingPeriods":
        """Return these, later by so many days."""
        return replace(self, days=self.days + days, first=self.first + days, last=self.last + days)

    def head(self, count: int) -> "ReportingPeriods":
        """Return the first so many."""
        return replace(
            self, days=self.days[:count], first=self.first[:count], last=self.last[:count]
        )


class InferredPeriods(NamedTuple):
    """A series' periods, with a note of what was inferred and warnings of what was guessed."""

    periods: ReportingPeriods
    note: str = ""
    warnings: tuple[str, ...] = ()


def days_per_unit(source: DataSource, series: Series) -> float:
    """Return the days in one unit of a series' times."""
    if series.kind != "number":
        return 1.0
    return source.time_unit or (7.0 if series.unit == "week" else 1.0)


def times_in_days(source: DataSource, series: Series) -> Reals:
    """Return a series' times in days, from no origin yet."""
    unit = days_per_unit(source, series)
    return np.array([time_as_number(time) * unit for time in series.times])


def count_fitted(source: DataSource, series: Series) -> int:
    """Count the observations up to `end`. Raises `InputError` if there are none."""
    if source.end is None:
        return len(series.times)
    key, place = source.spelling.name("end"), source.file.place
    dated = series.kind != "number"
    if isinstance(source.end, date) != dated:
        raise InputError(f"{key}: give a {'date' if dated else 'number'}, as the times are.", place)
    count = sum(time_as_number(time) <= time_as_number(source.end) for time in series.times)
    if not count:
        raise InputError(
            f"{key}: the first observation, of {series.times[0]}, comes after it. Make it later.",
            place,
        )
    return count


def count_before_start(source: DataSource, series: Series, start: date | float | None) -> int:
    """Count the observations before `start`. A running total needs those, and so has none."""
    if start is None or source.request.cumulative:
        return 0
    # `choose_clock` refuses a start that is not of the times' kind.
    if isinstance(start, date) != (series.kind != "number"):
        return 0
    return sum(time_as_number(time) < time_as_number(start) for time in series.times)


def choose_clock(
    sources: Sequence[DataSource], all_series: Sequence[Series], periods: Sequence[ReportingPeriods]
) -> Clock:
    """Choose the time of the model's first row, which all the series share."""
    dated = all_series[0].kind != "number"
    unit = days_per_unit(sources[0], all_series[0])
    starts = [source.start for source in sources if source.start is not None]
    for source, series in zip(sources, all_series, strict=True):
        if (series.kind != "number") != dated or days_per_unit(source, series) != unit:
            raise InputError(
                "this series tells the time in another way than the first. "
                "Give them all dates, or all numbers of one unit.",
                source.file.place,
            )
        if source.start is None:
            continue
        if len(set(starts)) > 1 or isinstance(source.start, date) != dated:
            raise InputError(
                f"{source.spelling.name('start')}: the model has one start. "
                f"Give one {'date' if dated else 'number'}, as the times are.",
                source.file.place,
            )
    if starts:
        return Clock(time_as_number(starts[0]), dated, unit)
    earliest = min(float(of_series.first[0]) for of_series in periods)
    return Clock(earliest / unit, dated, unit)


def infer_periods(source: DataSource, series: Series, counts_events: bool) -> InferredPeriods:
    """Find the days that each value covers, from no origin yet.

    A series that `counts_events` is an incidence, and one that does not is a prevalence.
    """
    days = times_in_days(source, series)
    if source.request.layout == "line-list":
        _check_line_list(source, days)
    months = _months_covered(source, series, counts_events) if source.period is None else None
    if months:
        return _monthly_periods(source, series, days, months)
    # A running total is true on its date, unless the file names a whole week.
    if source.request.cumulative and series.kind != "week" and days_per_unit(source, series) == 1:
        return _running_total_periods(source, days)

    period, period_warning = _period_length(source, series, days, counts_events)
    regular_days, spacing_warnings = _regularise(source, series, days, period, counts_events)
    if (period_warning or spacing_warnings) and spacing.are_rounded_steps(days.tolist()):
        period_warning, spacing_warnings = "", []
    first_to_last = max(period - 1, 0)
    dated_at_end = _is_dated_at_end(source) and series.kind != "week"
    first = regular_days - first_to_last if dated_at_end else regular_days
    periods = ReportingPeriods(
        days=days,
        first=first,
        last=first + first_to_last,
        resolution=_resolution(source, days, period, counts_events),
    )
    warnings = (
        period_warning,
        *spacing_warnings,
        _saturdays_warning(source, series, period),
        _named_for_weeks_warning(source, series, period),
        _time_unit_warning(source, series),
    )
    note = _period_note(source, series, period, dated_at_end)
    return InferredPeriods(periods, note, tuple(filter(None, warnings)))


def _check_line_list(source: DataSource, days: Reals) -> None:
    if source.period and len(days) > 1 and source.period != days[1] - days[0]:
        key = source.spelling.name("period")
        raise InputError(
            f"{key}: a line list is counted by the day, week or month that its times name. "
            f"Remove {key}.",
            source.file.place,
        )


def _running_total_periods(source: DataSource, days: Reals) -> InferredPeriods:
    stated_at_start = source.dated_at_end is False
    if stated_at_start and source.period:
        ends = days + max(source.period - 1, 0)
        return InferredPeriods(ReportingPeriods(days, ends, ends))
    periods = ReportingPeriods(days, days, days)
    named_for_start = source.dated_at_end is None and NAMES_A_START.search(_time_words(source))
    if not (stated_at_start or named_for_start):
        return InferredPeriods(periods)
    spelling = source.spelling
    warning = (
        "each running total is taken to be true on its date. If it is true at the end of a period "
        f"that starts then, set {spelling.setting('dated', 'start')} and {spelling.name('period')}"
    )
    return InferredPeriods(periods, warnings=(warning,))


def _time_words(source: DataSource) -> str:
    """Return the name of the column of times, as words in lower case."""
    return words(source.request.time[0])


def _is_dated_at_end(source: DataSource) -> bool:
    if source.dated_at_end is not None:
        return source.dated_at_end
    name = _time_words(source)
    return bool(NAMES_AN_END.search(name)) and not NAMES_A_START.search(name)


def _period_length(
    source: DataSource, series: Series, days: Reals, counts_events: bool
) -> tuple[float, str]:
    """Return the days that a value covers, and a warning if that is a guess."""
    if source.period:
        return source.period, ""
    if series.kind == "week":
        return 7, ""
    unit = days_per_unit(source, series)
    if unit != 1:
        return unit, ""
    if len(days) < 2 or (series.kind == "number" and not counts_events):
        return 1, ""
    step = spacing.usual_step(days.tolist())
    if not counts_events:
        is_weekly = step == 7 or not (np.diff(days) % 7).any()
        return (7 if is_weekly else 1), ""
    if step is None:
        return 1, (
            "its times have no usual spacing, so each value is taken to cover one day at most, and "
            f"the days between as missing. {_set_period_remedy(source)}"
        )
    if step <= 1 or step == 7:
        return step, ""
    return step, _guessed_period_warning(source, f"{step:g} days")


def _resolution(source: DataSource, days: Reals, period: float, counts_events: bool) -> float:
    """Return the finest step of the times, or a day if that is less."""
    if source.period:
        return min(source.period, 1.0)
    gaps = np.diff(days)
    # An irregular time must not shorten every period of an incidence. A gap is still used in place
    # of `period`, which was rounded, so that the periods meet exactly.
    regular = np.isclose(gaps, period)
    if counts_events and regular.any():
        gaps = gaps[regular]
    return float(gaps.min(initial=1.0))


def _regularise(
    source: DataSource, series: Series, days: Reals, period: float, counts_events: bool
) -> tuple[Reals, list[str]]:
    """Return the days with any isolated slip put back in step, and warnings of uneven times."""
    if source.request.cumulative or not (counts_events or period > 1):
        return days, []
    day_list = days.tolist()
    step = spacing.usual_step(day_list)
    # With a period that is not the spacing, the user has said that values overlap or leave gaps.
    if source.period and step != period:
        return days, []
    is_sparse_prevalence = not counts_events and step is not None and step > period
    warnings = [] if is_sparse_prevalence else _coarser_warnings(source, series, day_list, period)
    irregular = spacing.off_step(day_list, period) if step == period or period == 7 else []
    if not irregular:
        return days, warnings

    isolated = all(later - earlier > 1 for earlier, later in pairwise(irregular))
    bracketed = all(_neighbours_are_two_steps_apart(day_list, index, period) for index in irregular)
    treatment = "where it is written"
    if isolated and bracketed and not source.period:
        treatment = "halfway between its neighbours"
        days = days.copy()
        days[irregular] = days[np.array(irregular) - 1] + period
    return days, [*warnings, _irregular_warning(series, irregular, f"{period:g} days", treatment)]


def _neighbours_are_two_steps_apart(days: Sequence[float], index: int, step: float) -> bool:
    if not 0 < index < len(days) - 1:
        return False
    return round(days[index + 1] - days[index - 1] - 2 * step, 9) == 0


def _months_covered(source: DataSource, series: Series, counts_events: bool) -> int | None:
    """Return the months that a value covers, if any. Only new events add up over several."""
    if series.kind not in ("day", "month"):
        return None
    may_cover_several = counts_events and not source.request.cumulative
    months = spacing.usual_months(_dates(series), may_cover_several)
    return months or (1 if series.kind == "month" else None)


def _monthly_periods(
    source: DataSource, series: Series, days: Reals, months: int
) -> InferredPeriods:
    dates = _dates(series)
    if source.request.cumulative and any(when.day > 1 for when in dates):
        return InferredPeriods(ReportingPeriods(days, days, days))
    on_last_day = sum(when.day == spacing.month_length(when) for when in dates)
    dated_at_end = 2 * on_last_day > len(dates) or _is_dated_at_end(source)
    months_back = months - 1 if dated_at_end else 0
    first_months = [spacing.month_number(when) - months_back for when in dates]
    first = np.array([_month_start(month) for month in first_months])
    last = np.array([_month_start(month + months) - 1 for month in first_months])

    period = "a month" if months == 1 else f"{months} months"
    warnings = []
    if months > 1:
        warnings.append(_guessed_period_warning(source, period))
    if not source.request.cumulative:
        too_soon = {index + 1 for index, gap in enumerate(np.diff(first_months)) if gap < months}
        if irregular := sorted({*spacing.off_day_of_month(dates), *too_soon}):
            warnings.append(_irregular_warning(series, irregular, period, "by the calendar"))
        warnings += _coarser_warnings(source, series, days.tolist(), 30 * months)
    return InferredPeriods(
        ReportingPeriods(days, first, last), f"each value covers {period}", tuple(warnings)
    )


def _month_start(month_number: int) -> float:
    year, month = divmod(month_number, 12)
    return float(date(min(max(year, date.min.year), date.max.year), month + 1, 1).toordinal())


def _dates(series: Series) -> list[date]:
    return [time for time in series.times if isinstance(time, date)]


def _period_note(source: DataSource, series: Series, period: float, dated_at_end: bool) -> str:
    if source.period or series.kind == "week":
        return ""
    name = source.spelling.name
    unit = days_per_unit(source, series)
    if unit != 1:
        return f"each unit of time is {unit:g} days, unless {name('time_unit')} says otherwise"
    if period <= 1:
        return ""
    return (
        f"each value covers the {period:g} days {'up to' if dated_at_end else 'from'} its time, "
        f"unless {name('period')} or {name('dated')} says otherwise"
    )


def _set_period_remedy(source: DataSource) -> str:
    return f"Set {source.spelling.name('period')} to the days that a value covers"


def _guessed_period_warning(source: DataSource, period: str) -> str:
    return (
        f"most of its times are {period} apart, so each value is taken to cover {period}. "
        f"{_set_period_remedy(source)}"
    )


def _irregular_warning(series: Series, irregular: list[int], step: str, treatment: str) -> str:
    more = f" and {len(irregular) - 1:,} more" if len(irregular) > 1 else ""
    return (
        f"most of its times are {step} apart, but not {series.times[irregular[0]]}{more} "
        f"({_name_lines(series, irregular)}). Such a value is taken to cover {step} too, "
        f"{treatment}. Correct the time, or remove the row if it covers another period"
    )


def _coarser_warnings(
    source: DataSource, series: Series, days: Sequence[float], period: float
) -> list[str]:
    """Warn, once at most, of rows that seem to cover longer periods than the others."""
    coarser = spacing.coarser_than(days, period)
    if not coarser:
        return []
    name = source.spelling.name
    return [
        f"the times on {_name_lines(series, coarser)} are much further apart than the "
        f"{count_days(period)} that each value is taken to cover. If those rows cover longer "
        f"periods, such as years, leave them out with {name('where')}, {name('start')} or "
        f"{name('end')}"
    ]


def _saturdays_warning(source: DataSource, series: Series, period: float) -> str:
    """Few weeks start on a Saturday, and every MMWR week ends on one."""
    if source.dated_at_end is not None or period != 7 or series.kind != "day":
        return ""
    name = _time_words(source)
    if NAMES_AN_END.search(name) or NAMES_A_START.search(name):
        return ""
    usual_weekday, _ = spacing.most_common([when.weekday() for when in _dates(series)])
    if usual_weekday != _SATURDAY:
        return ""
    setting = source.spelling.setting
    return (
        "its dates are Saturdays, which often end a week, and each is taken to start one. "
        f"Set {setting('dated', 'end')} or {setting('dated', 'start')}"
    )


def _named_for_weeks_warning(source: DataSource, series: Series, period: float) -> str:
    """A week's sum may be given every day, or only once, and then no spacing shows the week."""
    if source.period or period != 1 or series.kind != "day":
        return ""
    if len(source.request.time) > 1 or "week" not in _time_words(source):
        return ""
    if source.request.layout == "line-list":
        remedy = "Date each week by one weekday"
    else:
        remedy = _set_period_remedy(source)
    return (
        f"{quote(source.request.time[0])} is named for a week, but its dates are not a week apart, "
        f"so each value is taken to cover one day. {remedy}"
    )


def _time_unit_warning(source: DataSource, series: Series) -> str:
    unit = series.unit
    if series.kind == "number" and unit in (None, "time"):
        name = without_accents(_time_words(source))
        unit = next((unit for unit, pattern in _SHORT_UNITS.items() if pattern.search(name)), None)
    if unit not in ("month", "year", *_SHORT_UNITS) or source.time_unit:
        return ""
    return (
        f"its times are named for {unit}s, but each unit is taken for one of the model's "
        f"days. Set {source.spelling.name('time_unit')} to the days in one, or to 1 if the model's "
        "rates are for that unit"
    )


def _name_lines(series: Series, indices: list[int]) -> str:
    return name_lines([series.lines[index] for index in indices])


def count_days(days: float) -> str:
    """Write a length of time, as "1 day" or "7 days"."""
    return "1 day" if days == 1 else f"{days:g} days"
