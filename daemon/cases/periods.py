"""The periods of a file of late reports, from whose last days its delays are counted."""

import re
from calendar import monthrange
from collections import Counter
from collections.abc import Sequence
from datetime import date, timedelta
from itertools import pairwise
from typing import NamedTuple

from ...calculator.contract.dates import time_as_number

NAMES_AN_END = re.compile(
    r"\b(end(s|ed|ing|e)?|fin|final|fim|bis|hasta|until|through|to$|eow|we|w e)\b"
    r"|(week|wk|period|month|date)end|\bend(date|of|week)|wochenende|\bdata fine"
)
NAMES_A_START = re.compile(r"start|begin|commenc|inicio|debut|\b(from|desde|von)\b")


class PeriodGrid(NamedTuple):
    """How periods follow each other. Days are ordinals, or else numbers in the times' own unit."""

    step: float
    """From one period to the next, in months if `is_monthly`."""
    first_to_last: float = 0.0
    """From a period's first day to its last, unless `is_monthly`."""
    dated_at_end: bool = False
    is_monthly: bool = False

    def first_day(self, time: date | float) -> float:
        """Return the day on which a period starts."""
        if self.is_monthly:
            return self.last_day(time, -1) + 1
        return self.last_day(time) - self.first_to_last

    def last_day(self, time: date | float, periods_later: int = 0) -> float:
        """Return the day on which a period ends, or the one so many periods after it."""
        if self.is_monthly and isinstance(time, date):
            to_last_month = 0 if self.dated_at_end else self.step - 1
            return _month_end(time, int(to_last_month + periods_later * self.step)).toordinal()
        to_last_day = 0 if self.dated_at_end else self.first_to_last
        return round(time_as_number(time) + to_last_day + periods_later * self.step, 9)

    def count_steps(self, time: date | float, day: float) -> float:
        """Return about how many periods there are from a time to a day."""
        return (day - time_as_number(time)) / (self.step * (30.44 if self.is_monthly else 1))

    def later(self, time: date | float, periods: int) -> date | float:
        """Return the time of a later period, as the file would date it."""
        if not isinstance(time, date):
            return round(time + periods * self.step, 9)
        if not self.is_monthly:
            return time + timedelta(min(periods * self.step, (date.max - time).days))
        end = _month_end(time, int(periods * self.step))
        return end if time == _month_end(time, 0) else end.replace(day=min(time.day, end.day))


class ReportCalendar(NamedTuple):
    """Every period of a file in which an absent row is a zero. Its places all share it."""

    grid: PeriodGrid
    first_reports: dict[date | float, float]
    """For each period's time, the day on which it counts as 0 if nothing was reported by then."""
    latest_report: float


def monthly_grid(times: Sequence[date], named_months: bool, at_end: bool) -> PeriodGrid | None:
    """Return the grid of sorted dates that stand for months, quarters or years, if they do."""
    at_month_ends = all(time == _month_end(time, 0) for time in times)
    on_one_day = len({time.day for time in times}) == 1
    if not (named_months or (len(times) >= 3 and (at_month_ends or on_one_day))):
        return None
    months = [12 * time.year + time.month for time in times]
    return PeriodGrid(
        _usual_gap(months) or 1, dated_at_end=at_end or at_month_ends, is_monthly=True
    )


def infer_step(days: Sequence[float], period: float | None, in_days: bool) -> float:
    """Return the step between periods, of which only those on these sorted days have rows."""
    gaps = [round(later - earlier, 9) for earlier, later in pairwise(days)]
    if period and not any(round(gap / period, 6) % 1 for gap in gaps):
        return period
    if usual := _usual_gap(days):
        return usual
    on_one_weekday = max(Counter(day % 7 for day in days).values())
    if in_days and on_one_weekday >= max(2, 0.8 * len(days)):
        return 7
    return min([1, *gaps])


def _usual_gap(numbers: Sequence[float]) -> float | None:
    """Return most of the gaps' size, unless a smaller gap shows that those skip some periods."""
    gaps = Counter(round(later - earlier, 9) for earlier, later in pairwise(numbers))
    if not gaps:
        return None
    usual, count = gaps.most_common(1)[0]
    is_multiple = any(gap < usual and usual % gap == 0 for gap in gaps)
    return usual if count >= max(3, 2 / 3 * gaps.total()) and not is_multiple else None


def _month_end(day: date, months_later: int) -> date:
    year, month = divmod(12 * day.year + day.month - 1 + months_later, 12)
    year = min(max(year, date.min.year), date.max.year)
    return date(year, month + 1, monthrange(year, month + 1)[1])
