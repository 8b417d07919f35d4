"""Files of what each report added: rows of increments, a reporting triangle, or a line list.

Each becomes the totals so far that a file of revisions would hold, so that all give one answer.
"""

import math
from collections import Counter, defaultdict
from datetime import date, timedelta
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ....calculator.tables.cells.numerals import is_missing
from ....protocol.errors import counted, quote
from ..periods import PeriodGrid, ReportCalendar
from ..rows.selection import CellSelection
from ..wording import name_lines
from .decimals import NumberColumn, column_decimal_mark
from .observations import (
    Observation,
    add_exactly,
    check_repeats,
    check_values,
    note_gaps,
    read_values,
)
from .report_calendar import infer_grid, read_calendar
from .revisions import Lifetimes, day_of, read_as_of
from .row_classification import ClassifiedRows
from .times import TimeColumn

_MIN_REPORTS_TO_JUDGE = 4
_MIN_PERIODS_TO_JUDGE = 5


class _Increment(NamedTuple):
    time: date | float
    day: float
    """When it was reported."""
    value: float
    line: int


class RevisedIncrements:
    """The total of each period after each day's reports."""

    def __init__(self, selection: CellSelection, times: TimeColumn, rows: ClassifiedRows) -> None:
        self._times = times
        self.dated = times.kind != "number"
        if selection.request.layout == "triangle":
            increments = _read_triangle(selection, times, rows)
        elif selection.request.layout == "line-list":
            increments = _read_line_list(selection, times, rows)
        else:
            increments = _read_rows(selection, times, rows)
        self._totals: list[Observation] = []
        days: list[float] = []
        next_days: list[float] = []
        for time, day, value, line in sorted(increments):
            if self._totals and self._totals[-1].time == time:
                value = add_exactly(self._totals[-1].value, value)
                line = self._totals[-1].line or line
                next_days[-1] = day
            self._totals.append(Observation(time, value, line))
            days.append(day)
            next_days.append(math.inf)
        self.lifetimes = Lifetimes(np.array(days, float), np.array(next_days, float))

    def observations(self, selection: CellSelection, moment: float) -> list[Observation]:
        """Return what was known by a moment, which may be nothing."""
        observations = [self._totals[index] for index in self.lifetimes.current(moment)]
        check_values(selection, observations)
        note_gaps(selection, observations, self._times)
        return observations


def _read_rows(
    selection: CellSelection, times: TimeColumn, rows: ClassifiedRows
) -> list[_Increment]:
    known_at, dated = read_as_of(selection, rows.data, times)
    lines = [selection.lines[index] for index in rows.data]
    values = _read_cells(selection, lines, [selection.values[index] for index in rows.data])
    moments = [times.moments[selection.times[index]] for index in rows.data]
    check_repeats(selection, rows, list(zip(moments, known_at, strict=True)))
    calendar = selection.request.calendar or read_calendar(selection, times)
    increments = []
    first_blanks: dict[date | float, float] = {}
    for time, when, value, line in zip(moments, known_at, values, lines, strict=True):
        day = day_of(when, dated)
        if value is None:
            first_blanks[time] = min(day, first_blanks.get(time, day))
        else:
            increments.append(_Increment(time, day, value, line))
    _warn_of_totals(selection, increments, f"remove {selection.spelling.mention('increments')}")
    selection.notes.append("Added up what was reported of each time. An absent row is a zero.")
    # A blank says that the count is not known, which an absent row does not.
    zeros = [zero for zero in _zeros(calendar) if first_blanks.get(zero.time, math.inf) > zero.day]
    return _delay_early_reports(selection, calendar, increments) + zeros


def _read_line_list(
    selection: CellSelection, times: TimeColumn, rows: ClassifiedRows
) -> list[_Increment]:
    unreported = {index for index in rows.data if is_missing(selection.as_of_cells[index])}
    data = [index for index in rows.data if index not in unreported]
    if unreported:
        selection.warnings.append(
            f"Skipped {name_lines([selection.lines[index] for index in unreported])}: a case with "
            f"no {quote(selection.as_of_name)}, which is not counted."
        )
    calendar = selection.request.calendar or read_calendar(selection, times)
    known_at, dated = read_as_of(selection, data, times)
    periods = {text: _nearest_period(calendar, time) for text, time in times.moments.items()}
    cases = [
        _Increment(periods[selection.times[index]], day_of(when, dated), 1, selection.lines[index])
        for index, when in zip(data, known_at, strict=True)
    ]
    counts: Counter[tuple[date | float, float]] = Counter()
    lines: dict[tuple[date | float, float], int] = {}
    for time, day, _, line in _delay_early_reports(selection, calendar, cases):
        counts[time, day] += 1
        lines.setdefault((time, day), line)
    selection.notes.append(
        f"Counted each row as one case, known from its {quote(selection.as_of_name)}. "
        "A time with no row is a zero."
    )
    increments = [_Increment(*key, float(count), lines[key]) for key, count in counts.items()]
    return increments + _zeros(calendar)


def _nearest_period(calendar: ReportCalendar, time: date | float) -> date | float:
    """In a weekly line list, a date on another weekday goes to the nearest week."""
    if calendar.grid.step != 7 or not isinstance(time, date):
        return time
    first = next(iter(calendar.first_reports), None)
    if not isinstance(first, date):
        return time
    return time + timedelta((first.weekday() - time.weekday() + 3) % 7 - 3)


def _zeros(calendar: ReportCalendar) -> list[_Increment]:
    return [_Increment(time, day, 0.0, 0) for time, day in calendar.first_reports.items()]


def _delay_early_reports(
    selection: CellSelection, calendar: ReportCalendar, increments: list[_Increment]
) -> list[_Increment]:
    """Move a report from before its period to the period's first day, if that may be a slip."""
    starts = {time: calendar.grid.first_day(time) for time in {row.time for row in increments}}
    early = [row for row in increments if row.day < starts[row.time]]
    if not early:
        return increments
    spelling = selection.spelling
    future = [row for row in early if starts[row.time] > calendar.latest_report]
    if future or 2 * len(early) > len(increments):
        row = (future or early)[0]
        remedy = f"Correct it, or swap {spelling.mention('time')} and {spelling.mention('as_of')}."
        if calendar.grid.first_to_last and not calendar.grid.dated_at_end:
            remedy += f" If the dates end their periods, set {spelling.setting('dated', 'end')}."
        message = f"this report comes before its period, {row.time}, has begun. {remedy}"
        raise selection.error(selection.as_of_name, message, row.line)
    selection.warnings.append(
        f"{quote(selection.as_of_name)} is before {quote(selection.time_name)} on "
        f"{name_lines([row.line for row in early])}. Such a row is taken as known on its period's "
        "first day. Correct it."
    )
    return [row._replace(day=max(row.day, starts[row.time])) for row in increments]


def _read_triangle(
    selection: CellSelection, times: TimeColumn, rows: ClassifiedRows
) -> list[_Increment]:
    moments = [times.moments[selection.times[index]] for index in rows.data]
    check_repeats(selection, rows, moments)
    grid = infer_grid(selection, times, sorted(set(moments)))
    _check_delays(selection, grid)
    filled = [
        (time, grid.last_day(time, delay), cell, selection.lines[index])
        for index, time in zip(rows.data, moments, strict=True)
        for delay, cell in zip(selection.delays, selection.delay_cells[index], strict=True)
        if not is_missing(cell)
    ]
    if not filled:
        raise selection.header.sheet.error(
            "every cell under a delay is blank. Fill in what was reported.", selection.header.line
        )
    values = _read_cells(selection, [line for *_, line in filled], [row[2] for row in filled])
    increments = [
        _Increment(time, day, value or 0.0, line)
        for (time, day, _, line), value in zip(filled, values, strict=True)
    ]
    _warn_of_totals(selection, increments, "subtract from each cell the one before it")
    _warn_of_zeros_for_blanks(selection, grid, increments)
    _warn_of_holes(selection, rows)
    selection.notes.append(
        f"Added up {counted(len(selection.delays), 'column')} of delays, which count periods "
        "from each period's last day."
    )
    return increments


def _check_delays(selection: CellSelection, grid: PeriodGrid) -> None:
    delays = selection.delays
    in_days = grid.step > 1 and not any(delay % grid.step for delay in delays)
    if in_days and len(delays) > 1:
        raise selection.header.sheet.error(
            f"the delays are all multiples of {grid.step:g}, which is the length of a period, and "
            "a triangle counts them in periods. Number them 0, 1, 2 and so on.",
            selection.header.line,
        )


def _read_cells(selection: CellSelection, lines: list[int], cells: list[str]) -> list[float | None]:
    column = NumberColumn(selection.value_name, selection.value_columns, lines, cells)
    return read_values(selection, column, column_decimal_mark(selection, column))


def _warn_of_totals(selection: CellSelection, increments: list[_Increment], remedy: str) -> None:
    """Increments die away as a period ages, while totals so far end near their highest."""
    by_time: defaultdict[date | float, list[float]] = defaultdict(list)
    for row in sorted(increments):
        by_time[row.time].append(row.value)
    judged = [
        values
        for values in by_time.values()
        if len(values) >= _MIN_REPORTS_TO_JUDGE and max(values) > 1
    ]
    rising = sum(
        all(later >= 0.9 * earlier for earlier, later in pairwise(values)) for values in judged
    )
    if rising >= max(_MIN_PERIODS_TO_JUDGE, 0.8 * len(judged)):
        selection.warnings.append(
            "The reports of each time hardly ever fall, as totals so far would not, but they are "
            f"added up. If they are totals, {remedy}."
        )


def _warn_of_holes(selection: CellSelection, rows: ClassifiedRows) -> None:
    lines = []
    for index in rows.data:
        by_delay = sorted(zip(selection.delays, selection.delay_cells[index], strict=True))
        blanks = [is_missing(cell) for _, cell in by_delay]
        if blanks != sorted(blanks):
            lines.append(selection.lines[index])
    if lines:
        selection.warnings.append(
            f"A cell is blank on {name_lines(lines)}, though a longer delay is known, so it adds "
            "nothing. Fill it in, with 0 if nothing was reported."
        )


def _warn_of_zeros_for_blanks(
    selection: CellSelection, grid: PeriodGrid, increments: list[_Increment]
) -> None:
    last_time = max(increments).time
    later = [row.value for row in increments if row.day > grid.last_day(last_time)]
    if len(later) > 1 and not any(later):
        selection.warnings.append(
            f"Every cell that was reported after the last period, {last_time}, is 0, so the latest "
            "counts are taken as complete. If those cells are not yet known, leave them blank."
        )
