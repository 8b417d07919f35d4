"""Picking times and values out of the rows. Only this step differs between layouts."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from typing import NoReturn

from ....calculator.tables.cells.dates import WEEK_WORD, parse_time, without_clock
from ....calculator.tables.cells.names import (
    find_name,
    quote_names,
    trim_cell,
    unit_of,
    without_accents,
)
from ....calculator.tables.cells.numerals import is_missing, matches_missing_marker
from ....calculator.tables.sheet import Row, cell_at, filled_width
from ....protocol.errors import quote
from ..files.header import CaseHeader
from ..files.triangle import delay_columns
from ..files.wide import time_columns
from ..series import Request
from ..wording import name_lines
from .selection import MAX_TIMES, CellSelection
from .where import report_filters, where_filters

_MAX_CACHED_ROWS = 100_000
_YEAR = re.compile(r"([12])[., ]?(\d{3})(?:[.,]0+)?")
_WEEK_MONTH_OR_DAY = re.compile(rf"(?:{WEEK_WORD}[ .-]*|m)?(\d\d?)(?:[.,]0+)?")


def select_cells(header: CaseHeader, request: Request) -> CellSelection:
    """Pick the time and the value of each observation that passes the request's `where`."""
    _check_late_report_keys(header, request)
    select = {
        "long": _select_long,
        "wide": _select_wide,
        "line-list": _select_line_list,
        "triangle": _select_triangle,
    }[request.layout]
    selection = select(header, request)
    if request.missing:
        # What a line list may lack is a case's times.
        columns = [selection.times, selection.as_of_cells]
        if request.layout != "line-list":
            columns = [selection.values, *selection.delay_cells]
        distinct = {cell for cells in columns for cell in cells}
        marked = {cell for cell in distinct if matches_missing_marker(cell, request.missing)}
        for cells in columns:
            cells[:] = ["" if cell in marked else cell for cell in cells]
    return selection


def _check_late_report_keys(header: CaseHeader, request: Request) -> None:
    """Refuse a key that the layout, or `increments`, contradicts."""
    spelling = request.spelling

    def refuse(key: str, rule: str) -> NoReturn:
        raise header.sheet.error(f"{spelling.name(key)}: {rule}. Remove {spelling.name(key)}.")

    if request.layout in ("line-list", "triangle"):
        rule = "each row of a line list is one new case"
        if request.layout == "triangle":
            rule = "each cell of a triangle is what was added after its column's delay"
        if request.cumulative:
            refuse("cumulative", rule)
        if request.increments is False:
            refuse("increments", rule)
        if request.layout == "triangle" and request.as_of is not None:
            refuse("as_of", rule)
    elif request.increments and request.as_of is None:
        raise header.sheet.error(
            f"{spelling.name('increments')}: this needs the column that says when each row was "
            f"added. Name it in {spelling.mention('as_of')}."
        )
    elif request.increments and request.cumulative:
        refuse("cumulative", "an increment is what was added to one period, and no running total")


def _select_long(header: CaseHeader, request: Request) -> CellSelection:
    name, columns = _time_columns(header, request)
    setting = request.spelling.name("value")
    column = header.column(setting, request.value)
    if column in columns:
        raise header.sheet.error(
            f"{setting}: this is the column of times. Name another as the value."
        )
    selection = CellSelection(header, request, name, columns, header.names[column], [column])
    time_of = _time_reader(header, columns)
    for row in _rows_passing_where(selection):
        selection.lines.append(row.line)
        selection.times.append(time_of(row.cells))
        selection.values.append(cell_at(row.cells, column))
    _check_size(selection)
    return selection


def _select_line_list(header: CaseHeader, request: Request) -> CellSelection:
    name, columns = _time_columns(header, request)
    selection = CellSelection(header, request, name, columns, request.value, [])
    if find_name(request.value, header.names):
        selection.warnings.append(
            f"Each row counts as one case, whatever its {quote(request.value)} holds. To add that "
            f"column up, remove {request.spelling.name('layout')} and set "
            f"{request.spelling.setting('repeats', 'sum')}."
        )
    time_of = _day_reader(header, columns)
    for row in _rows_passing_where(selection):
        time = time_of(row.cells)
        selection.lines.append(row.line)
        selection.times.append(time)
        # Rows with no time are classified by all their cells. Keeping those spares a second pass.
        if not time[-1:].isdigit() and len(selection.cached_rows) < _MAX_CACHED_ROWS:
            selection.cached_rows[row.line] = row.cells
    selection.values = ["1"] * len(selection.lines)
    _check_size(selection)
    return selection


def _select_triangle(header: CaseHeader, request: Request) -> CellSelection:
    name, columns = _time_columns(header, request)
    delays = delay_columns(header.names, columns)
    selection = CellSelection(header, request, name, columns, request.value, list(delays))
    selection.delays = list(delays.values())
    _check_triangle_header(selection)
    time_of = _time_reader(header, columns)
    for line, cells in _rows_passing_where(selection):
        increments = [cell_at(cells, column) for column in delays]
        selection.lines.append(line)
        selection.times.append(time_of(cells))
        selection.values.append(next(filter(None, increments), ""))
        selection.delay_cells.append(increments)
    _check_size(selection)
    return selection


def _check_triangle_header(selection: CellSelection) -> None:
    header, delays = selection.header, selection.delays
    layout = selection.spelling.name("layout")
    if not delays or min(delays) > 1:
        raise header.sheet.error(
            f"{layout}: a triangle needs a column for each delay from 0, as in date,d0,d1,d2, and "
            f"the columns are {quote_names(header.names)}. Rename them, or remove {layout}.",
            header.line,
        )
    delay, count = Counter(delays).most_common(1)[0]
    if count > 1:
        raise header.sheet.error(
            f"the delay {delay} heads {count} columns. Correct one, or delete it.", header.line
        )
    used = {*selection.time_columns, *selection.value_columns}
    first, delays_start_late = selection.value_columns[0], min(delays) > 0
    skipped = [
        name
        for column, name in enumerate(header.names)
        if name and column not in used and (column > first or delays_start_late)
    ]
    if skipped:
        # A name with a number, such as ">40", may be a delay whose counts would be lost.
        has_digit = any(map(str.isdigit, "".join(skipped)))
        messages = selection.warnings if has_digit else selection.notes
        messages.append(
            f"Skipped the columns that are not named as the delays are: {quote_names(skipped)}."
        )


def _select_wide(header: CaseHeader, request: Request) -> CellSelection:
    times = time_columns(header)
    selection = CellSelection(
        header, request, " and ".join(request.time), [], request.value, list(times)
    )
    _check_wide_header(selection, times)
    empty = []
    for line, cells in _rows_passing_where(selection):
        values = [cell_at(cells, column) for column in times]
        if not any(map(_may_be_value, values)):
            empty.append(line)
            continue
        selection.lines += [line] * len(times)
        selection.times += times.values()
        selection.values += values
    if empty:
        messages = selection.warnings if request.repeats else selection.notes
        messages.append(f"Skipped {name_lines(empty)}: no values.")
    return selection


def _may_be_value(cell: str) -> bool:
    return bool(cell) and (is_missing(cell) or any(map(str.isdigit, cell[:2])))


def _check_wide_header(selection: CellSelection, times: dict[int, str]) -> None:
    header = selection.header
    twice = [time for time, count in Counter(times.values()).items() if count > 1 and time]
    if twice:
        raise selection.time_error(twice[0], "heads two columns. Correct one, or delete it.")
    first = min(times)
    later = [
        name
        for column, name in enumerate(header.names)
        if name and column > first and column not in times
    ]
    if later:
        selection.notes.append(f"Skipped the columns that no time heads: {quote_names(later)}.")


def _time_columns(header: CaseHeader, request: Request) -> tuple[str, list[int]]:
    setting = request.spelling.name("time")
    columns = [header.column(setting, name) for name in request.time]
    if not 1 <= len(set(columns)) == len(columns) <= 3:
        raise header.sheet.error(f"{setting}: name one column, or those of a year and a week.")
    return " and ".join(header.names[column] for column in columns), columns


def _rows_passing_where(selection: CellSelection) -> Iterator[Row]:
    """Yield the rows that pass `where`. The caller adds each row's observations to `selection`."""
    header, request = selection.header, selection.request
    filters = where_filters(header, request)
    grouped = any(len(where.wanted) > 1 for where in filters) and request.layout != "line-list"
    as_of_column = selection.as_of_column = _as_of_column(selection)
    is_uneven = _width_check(header)
    header_width = len(header.names)
    left_out = 0
    for row in header.body():
        group: tuple[int, ...] = ()
        # A row whose cells have slipped is kept, since it might fail the filter only for that.
        if len(row.cells) != header_width and is_uneven(row.cells):
            selection.uneven[row.line] = filled_width(row.cells)
        elif filters:
            group = tuple([where.choice(row) for where in filters])
            if not all(group):
                left_out += 1
                if request.omits_zeros:
                    _keep_report_time(selection, row)
                continue
        yield row
        # A row of a wide file has given many observations, and each gets the row's labels.
        if grouped:
            selection.groups += [group] * (len(selection.lines) - len(selection.groups))
        if as_of_column is not None:
            added = len(selection.lines) - len(selection.as_of_cells)
            selection.as_of_cells += [cell_at(row.cells, as_of_column)] * added
    report_filters(selection, filters, left_out)


def _keep_report_time(selection: CellSelection, row: Row) -> None:
    """The file's day is that of its latest report, whichever group that is of."""
    assert selection.as_of_column is not None
    values = [cell_at(row.cells, column) for column in selection.value_columns]
    if not values or not all(map(is_missing, values)):
        selection.other_as_of_lines.setdefault(cell_at(row.cells, selection.as_of_column), row.line)


def _as_of_column(selection: CellSelection) -> int | None:
    if selection.request.as_of is None:
        return None
    setting = selection.spelling.name("as_of")
    column = selection.header.column(setting, selection.request.as_of)
    if column in (*selection.time_columns, *selection.value_columns):
        raise selection.header.sheet.error(
            f"{setting}: this column holds the times or the values. "
            "Name the one that says when each row became known."
        )
    return column


def _check_size(selection: CellSelection) -> None:
    distinct = dict.fromkeys(selection.times)
    if len(distinct) > MAX_TIMES:
        line = selection.line_of(list(distinct)[MAX_TIMES])
        raise selection.error(
            selection.time_name,
            f"the series is over the limit of {MAX_TIMES:,} different times. "
            f"Choose fewer rows with {selection.spelling.mention('where')}, or add them up by day.",
            line,
        )


def _width_check(header: CaseHeader) -> Callable[[Sequence[str]], bool]:
    """Return a test of whether a row's cells may have slipped out of their columns."""
    separator = header.sheet.separator
    size = len(header.names)
    named = filled_width(header.names)
    if separator is None:
        return lambda cells: False
    if separator.startswith(" "):
        return lambda cells: len(cells) not in (1, size)
    return lambda cells: len(cells) > size and filled_width(cells) > named


def _time_reader(header: CaseHeader, columns: list[int]) -> Callable[[Sequence[str]], str]:
    """Return a function that gives a row's time as one cell. Equal times share one string."""
    if len(columns) == 1:
        column = columns[0]
        shared = lru_cache(maxsize=2**14, typed=True)(trim_cell)
        return lambda cells: shared(cells[column]) if column < len(cells) else ""
    units = [unit_of(header.names[column]) for column in columns]
    join = lru_cache(maxsize=2**14)(partial(_join_time_parts, units))
    return lambda cells: join(*(cell_at(cells, column) for column in columns))


def _day_reader(header: CaseHeader, columns: list[int]) -> Callable[[Sequence[str]], str]:
    """Do as `_time_reader` does, for cells that may all differ in their time of day."""
    if len(columns) > 1:
        return _time_reader(header, columns)
    column = columns[0]
    shared = lru_cache(maxsize=2**14, typed=True)(trim_cell)
    return lambda cells: shared(without_clock(cells[column])) if column < len(cells) else ""


def _join_time_parts(units: Sequence[str | None], *parts: str) -> str:
    """Spell a year and a week, a year and a month, or a year, a month and a day as one time."""
    year = ""
    rest = []
    for text, unit in zip(parts, units, strict=True):
        if not year and (match := _YEAR.fullmatch(text)):
            year = match[1] + match[2]
        elif match := _WEEK_MONTH_OR_DAY.fullmatch(without_accents(text)):
            rest.append((unit, int(match[1])))
        elif (parsed := parse_time(text)) and parsed.form == "week":
            return text
    if not year or len(rest) != len(parts) - 1:
        rest = []
    match rest:
        case [("month", month)]:
            return f"{year}M{month:02}"
        case [("week" | None, week)]:
            return f"{year}-W{week:02}"
        case [("month", month), (_, day)] | [(_, day), ("month", month)]:
            return f"{year}-{month:02}-{day:02}"
    # Stray numbers must not pass as one time, while "2020" and "March" should.
    joiner = " & " if all(map(str.isdigit, parts)) else " "
    return joiner.join(filter(None, parts))
