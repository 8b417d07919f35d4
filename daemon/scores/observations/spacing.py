"""What the spacing of a series' times says: its usual step, and the times that break it."""

import calendar
from collections import Counter
from collections.abc import Hashable, Sequence
from datetime import date
from itertools import groupby, pairwise
from statistics import median
from typing import TypeVar

_T = TypeVar("_T", bound=Hashable)

_MIN_MONTH_DAYS = 28
_MIN_YEAR_DAYS = 360


def most_common(items: Sequence[_T]) -> tuple[_T, int]:
    """Return the most frequent of one or more items, and how often it comes."""
    return Counter(items).most_common(1)[0]


def usual_step(days: Sequence[float]) -> float | None:
    """Return the spacing of most of the times, if there is one.

    A day and a week need less proof than the other steps, which missing values may make by chance.
    """
    gaps = _gaps(days)
    if not gaps:
        return None
    step, count = most_common(gaps)
    if step != 7 and count >= 3 and 3 * count >= 2 * len(gaps):
        return step
    if _is_weekly(days, gaps):
        return 7
    return 1 if 2 * gaps.count(1) >= len(gaps) else None


def are_rounded_steps(days: Sequence[float]) -> bool:
    """Tell whether times such as 0.167, 0.333 and 0.5 are even parts of a day, but for rounding."""
    gaps = _gaps(days)
    if len(gaps) < 2 or not 0 < (usual := median(gaps)) < 1:
        return False
    single_steps = [gap for gap in gaps if round(gap / usual) == 1]
    if 3 * len(single_steps) < 2 * len(gaps):
        return False
    per_day = round(len(single_steps) / sum(single_steps))
    digits = next((n for n in range(9) if all(round(day, n) == day for day in days)), 9)
    last_place = 10.0**-digits
    error = max(abs(day - round(day * per_day) / per_day) for day in days)
    return error <= 0.501 * last_place and 4 * last_place * per_day <= 1


def _gaps(days: Sequence[float]) -> list[float]:
    """Return the spacings, rounded so that 0.3 less 0.2 is 0.1."""
    return [round(later - earlier, 9) for earlier, later in pairwise(days)]


def _is_weekly(days: Sequence[float], gaps: list[float]) -> bool:
    # One odd date spoils two spacings, so a short series is better judged by its weekdays.
    _, on_one_weekday = most_common([day % 7 for day in days])
    if on_one_weekday == len(days) or (on_one_weekday >= 3 and 3 * on_one_weekday >= 2 * len(days)):
        return True
    return 2 * gaps.count(7) > len(gaps) or (median(gaps) == 7 and min(gaps) >= 5)


def off_step(days: Sequence[float], step: float) -> list[int]:
    """Return the indices of the times that are not whole steps away from most of the others."""
    phases = [round((day - days[0]) / step, 6) % 1 for day in days]
    phases = [round(phase, 4) % 1 for phase in phases]
    usual_phase, _ = most_common(phases)
    return [index for index, phase in enumerate(phases) if phase != usual_phase]


def coarser_than(days: Sequence[float], step: float) -> list[int]:
    """Return the indices of the times that seem to stand for longer periods than `step`.

    They are those around a gap of a year, or in a run of long gaps of one size. All gaps of a month
    or more count as one size.
    """
    gaps = _gaps(days)
    suspects = {index for index, gap in enumerate(gaps) if gap >= max(_MIN_YEAR_DAYS, 2.5 * step)}
    long_gap = max(_MIN_MONTH_DAYS, 2.5 * step)
    for size, run in groupby(range(len(gaps)), lambda index: min(gaps[index], long_gap)):
        indices = list(run)
        # At the end, longer steps are as likely a change in reporting as they are missing values.
        ends_series = indices[-1] == len(gaps) - 1
        min_run = 2 if size == long_gap or ends_series else 3
        if size >= max(7, 2 * step) and len(indices) >= min_run:
            suspects.update(indices)
    return sorted(suspects | {index + 1 for index in suspects})


def month_length(day: date) -> int:
    """Return the days in a date's month."""
    return calendar.monthrange(day.year, day.month)[1]


def month_number(day: date) -> int:
    """Count months from January of the year 0."""
    return 12 * day.year + day.month - 1


def usual_months(dates: Sequence[date], may_cover_several: bool) -> int | None:
    """Return the months from most dates to the next, if most share their day of the month.

    Unless a value `may_cover_several` months, longer steps are only missing values.
    """
    irregular = len(off_day_of_month(dates))
    if len(dates) - irregular < 3 or 3 * irregular > len(dates):
        return None
    steps = [month_number(later) - month_number(earlier) for earlier, later in pairwise(dates)]
    step, count = most_common(steps)
    # A quarter and a year need less proof than the other steps.
    if may_cover_several and step and 2 * count > len(steps) and (count >= 3 or step in (3, 12)):
        return step
    return 1 if 1 in steps else None


def off_day_of_month(dates: Sequence[date]) -> list[int]:
    """Return the indices of the dates that fall on another day of the month than most.

    The last day of each month counts as one day.
    """
    usual_day, _ = most_common([when.day for when in dates])
    off_usual_day = [
        index for index, when in enumerate(dates) if when.day != min(usual_day, month_length(when))
    ]
    off_last_day = [index for index, when in enumerate(dates) if when.day != month_length(when)]
    return min(off_usual_day, off_last_day, key=len)
