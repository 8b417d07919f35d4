"""Which periods a file of late reports covers, and when each is first known."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from itertools import pairwise
from typing import cast

from ....calculator.contract.dates import time_as_number
from ....calculator.tables.cells.names import words
from ....calculator.tables.cells.numerals import is_missing
from ....protocol.errors import quote
from ..periods import (
    NAMES_A_START,
    NAMES_AN_END,
    PeriodGrid,
    ReportCalendar,
    infer_step,
    monthly_grid,
)
from ..rows.selection import MAX_TIMES, CellSelection
from .line_list import count_rows
from .revisions import day_of, read_as_of_cells
from .row_classification import ClassifiedRows
from .times import TimeColumn

_Report = tuple[date | float, float]
"""A period's time, and a day on which something was reported of it."""


def infer_grid(
    selection: CellSelection, times: TimeColumn, moments: Sequence[date | float]
) -> PeriodGrid:
    """Find how the periods with these sorted times follow each other."""
    request = selection.request
    name = words(request.time[0]) if request.time else ""
    at_end = bool(NAMES_AN_END.search(name)) and not NAMES_A_START.search(name)
    if request.dated:
        at_end = request.dated == "end"
    if times.kind == "week":
        return PeriodGrid(7, 6)
    if times.kind != "number" and not request.period:
        dates = cast(Sequence[date], moments)
        if grid := monthly_grid(dates, times.kind == "month", at_end):
            return grid
    days = [time_as_number(moment) for moment in moments]
    if times.kind == "number":
        unit = request.time_unit or (7 if times.unit == "week" else 1)
        if unit != 1:
            return PeriodGrid(infer_step(days, None, in_days=False))
    # Dates cannot be less than a day apart.
    period = request.period if times.kind == "number" else round(request.period or 0)
    step = infer_step(days, period, in_days=True)
    return PeriodGrid(step, max((period or step) - 1, 0), at_end)


def read_calendar(selection: CellSelection, times: TimeColumn) -> ReportCalendar:
    """List the periods from the first that has a row to the last that the latest report covers.

    A row that cannot be read is passed over, so that it costs only its own place a forecast.
    """
    data = [
        index
        for index, text in enumerate(selection.times)
        if text in times.moments and not is_missing(selection.values[index])
    ]
    days = _report_days(selection, times, data)
    data = [index for index in data if selection.as_of_cells[index] in days]
    if not data:
        raise selection.error(
            selection.as_of_name,
            "no row has a time, a value and a time in this column. Check the columns' names.",
        )
    reports = {
        (times.moments[selection.times[index]], days[selection.as_of_cells[index]])
        for index in data
    }
    if selection.request.layout == "line-list":
        counts = count_rows(replace(selection, notes=[]), times, ClassifiedRows(data, []))
        moments = [count.time for count in counts]
    else:
        moments = sorted({moment for moment, _ in reports})
    grid = infer_grid(selection, times, moments)
    latest_cell = max(days, key=days.__getitem__)
    latest = days[latest_cell]
    if grid.count_steps(moments[0], max(latest, time_as_number(moments[-1]))) > MAX_TIMES:
        raise selection.error(
            selection.as_of_name,
            f"there are over {MAX_TIMES:,} periods from the first to the latest report, of "
            f"{quote(latest_cell)}. Look for a mistyped time.",
        )
    first_reports = _first_reports(grid, _fill_gaps(grid, moments, latest), reports)
    calendar = ReportCalendar(
        grid, {time: day for time, day in first_reports.items() if day <= latest}, latest
    )
    _warn_of_silent_end(selection, calendar, reports, latest_cell)
    return calendar


def _report_days(
    selection: CellSelection, times: TimeColumn, data: list[int]
) -> Mapping[str, float]:
    """Return the day of each readable cell of `as_of`, even on rows that `where` leaves out."""
    lines: dict[str, int] = {}
    for index in data:
        lines.setdefault(selection.as_of_cells[index], selection.lines[index])
    known_at, as_of = read_as_of_cells(selection, lines | selection.other_as_of_lines, times)
    dated = as_of.kind != "number"
    if known_at and dated != (times.kind != "number"):
        raise selection.error(
            selection.as_of_name,
            f"this column must tell the time as {quote(selection.time_name)} does: both by dates, "
            "or both by numbers. Give the time of each report, and not its delay.",
        )
    return {cell: day_of(when, dated) for cell, when in known_at.items()}


def _fill_gaps(
    grid: PeriodGrid, moments: Sequence[date | float], latest_report: float
) -> list[date | float]:
    """Add the times of the periods between these, and of those up to just past the last report."""
    filled: list[date | float] = []
    for earlier, later in pairwise(moments):
        count = round(grid.count_steps(earlier, time_as_number(later)))
        filled += [grid.later(earlier, step) for step in range(max(count, 1))]
    count = max(round(grid.count_steps(moments[-1], latest_report)), 0) + 2
    return filled + [grid.later(moments[-1], step) for step in range(count)]


def _first_reports(
    grid: PeriodGrid, moments: Sequence[date | float], reports: set[_Report]
) -> dict[date | float, float]:
    """A period's first report is due on its last day, unless reports keep to another day.

    Weekly reports may come each Wednesday, or be dated by the week's first day, as periods are.
    """
    delays = {day - grid.last_day(moment) for moment, day in reports}
    if grid.is_monthly:
        on_first_days = all(date.fromordinal(int(day)).day == 1 for _, day in reports)
        due = grid.first_day if on_first_days and min(delays) < 0 else grid.last_day
        return {moment: due(moment) for moment in moments}
    offsets = Counter(round((day - grid.last_day(time)) % grid.step, 9) for time, day in reports)
    offset, count = offsets.most_common(1)[0]
    # A holiday may move a few of them.
    if count < 0.8 * len(reports):
        offset = 0
    elif offset and offset - grid.step in delays:
        offset -= grid.step
    return {moment: round(grid.last_day(moment) + offset, 9) for moment in moments}


def _warn_of_silent_end(
    selection: CellSelection, calendar: ReportCalendar, reports: set[_Report], latest_cell: str
) -> None:
    """Warn of more zeros at the end than late reports explain, as when a file was cut at a date."""
    first_rows: dict[date | float, float] = {}
    for moment, day in sorted(reports):
        first_rows.setdefault(moment, day)
    last = max(first_rows)
    due_days = list(calendar.first_reports.items())
    silent = [day for moment, day in due_days if time_as_number(moment) > time_as_number(last)]
    # A period that has no row at all waited until the next that has.
    longest_wait, next_row = 0.0, calendar.latest_report
    for moment, due in reversed(due_days[: len(due_days) - len(silent)]):
        next_row = first_rows.get(moment, next_row)
        longest_wait = max(longest_wait, next_row - due)
    if len(silent) > 2 and calendar.latest_report - silent[0] > longest_wait:
        selection.warnings.append(
            f"No row is of the {len(silent):,} periods after {last}, so they count as zeros up to "
            f"the latest report, of {quote(latest_cell)}. If the file leaves them out, set "
            f"{selection.spelling.mention('end')} to {last}."
        )
