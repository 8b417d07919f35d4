"""Line lists: counting the rows of each time, and the times that have none."""

from collections import Counter
from collections.abc import Sequence
from datetime import date, timedelta
from itertools import pairwise
from typing import cast

from ....calculator.tables.cells.names import unit_of
from ....protocol.errors import counted, quote
from ..rows.selection import MAX_TIMES, Selection
from ..wording import name_lines
from .points import Point
from .sifting import Sifted
from .times import Times

_FEWEST_REGULAR = 4
_LONG_SILENCE = 60


def count_rows(picked: Selection, times: Times, rows: Sifted) -> list[Point]:
    """Return a count for every time from the first case to the last."""
    counts: Counter[date | float] = Counter()
    lines: dict[date | float, int] = {}
    texts = [picked.times[index] for index in rows.data]
    firsts = dict(zip(reversed(texts), reversed(rows.data), strict=True))
    for text, count in Counter(texts).items():
        counts[times.moments[text]] += count
        lines.setdefault(times.moments[text], picked.lines[firsts[text]])
    weekly = times.kind == "day" and _move_odd_dates(picked, counts, lines)
    moments = sorted(counts)
    if times.kind == "number":
        every: Sequence[date | float] = _numbers(picked, cast(list[float], moments), lines)
    else:
        every = _dates(picked, cast(list[date], moments), times, weekly)
    picked.notes.append(
        f"Counted {counted(len(rows.data), 'row')} as one case each. A time with no row is a zero."
    )
    points = [Point(moment, float(counts[moment]), lines.get(moment, 0)) for moment in every]
    _warn_of_strays(picked, points)
    return points


def _move_odd_dates(
    picked: Selection, counts: Counter[date | float], lines: dict[date | float, int]
) -> bool:
    """Tell whether most of the dates share a weekday. If so, the others go to the nearest such."""
    days = cast(list[date], sorted(counts))
    usual, alike = Counter(day.weekday() for day in days).most_common(1)[0]
    fewest, share = (2, 2 / 3) if unit_of(picked.time_name) == "week" else (_FEWEST_REGULAR, 0.8)
    if alike < max(fewest, share * len(days)):
        return False
    odd = [day for day in days if day.weekday() != usual]
    for day in odd:
        nearest = day + timedelta((usual - day.weekday() + 3) % 7 - 3)
        counts[nearest] += counts.pop(day)
        lines.setdefault(nearest, lines[day])
    if odd:
        where = name_lines([lines[day] for day in odd])
        picked.warnings.append(
            f"{odd[0]} is not on the weekday of the other dates ({where}). "
            "Its cases are counted with the nearest week. Correct it."
        )
    return True


def _numbers(
    picked: Selection, moments: list[float], lines: dict[date | float, int]
) -> list[float]:
    broken = next((moment for moment in moments if not moment.is_integer()), None)
    if broken is not None:
        message = f"{broken:g} is not a whole number. Give each case its day, or its date."
        raise picked.error(picked.time_name, message, lines[broken])
    if moments[-1] - moments[0] >= MAX_TIMES:
        message = f"the cases span over {MAX_TIMES:,} times. Look for a mistyped one."
        raise picked.error(picked.time_name, message, lines[moments[-1]])
    return [moments[0] + step for step in range(int(moments[-1] - moments[0]) + 1)]


def _dates(picked: Selection, days: list[date], times: Times, weekly: bool) -> list[date]:
    kind = times.kind
    if kind == "day" and len(days) >= _FEWEST_REGULAR and all(day.day == 1 for day in days):
        kind = "month"
    elif weekly:
        kind = "week"
    if kind != times.kind:
        picked.warnings.append(
            f"The dates in {quote(picked.time_name)} fall on the same day of the {kind}, so the "
            f"cases are counted by {kind}. Check that the dates stand for {kind}s."
        )
    if kind == "month":
        first, last = (12 * day.year + day.month - 1 for day in (days[0], days[-1]))
        return [date(month // 12, month % 12 + 1, 1) for month in range(first, last + 1)]
    ordinals = range(days[0].toordinal(), days[-1].toordinal() + 1, 7 if kind == "week" else 1)
    return list(map(date.fromordinal, ordinals))


def _warn_of_strays(picked: Selection, points: list[Point]) -> None:
    """One mistyped year would add hundreds of zeros, which the fit would take as observed."""
    cases = [at for at, point in enumerate(points) if point.value]
    total, passed = sum(point.value for point in points), 0.0
    strays = []
    for before, after in pairwise(cases):
        passed += points[before].value
        few = min(passed, total - passed) <= max(2, total / 100)
        if after - before > _LONG_SILENCE and (few or 2 * (after - before) > len(points)):
            strays.append((after - before - 1, points[before].line, points[after].line))
    if strays:
        zeros, first, second = max(strays)
        picked.warnings.append(
            f"There are {zeros:,} zeros in a row between the cases on lines {first} and {second}. "
            "Check their times, or leave the stray cases out with start or end."
        )
