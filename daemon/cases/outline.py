"""A first look at a case file, for a user who has yet to choose its columns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice

from ...calculator.tables.cells.dates import is_number_or_time, parse_time
from ...calculator.tables.cells.names import unit_of
from ...calculator.tables.cells.numerals import is_missing, is_number
from ...calculator.tables.sheet import Sheet, Table, cell_at
from ...protocol.errors import InputError, Place
from ...protocol.spelling import AS_KEYS, Spelling
from .files.header import CaseHeader, likeliest_header
from .files.triangle import delay_columns, has_delay_columns
from .files.wide import dated_header
from .series import Layout

_ROWS_SHOWN = 8
_JUDGED_CELLS = 100_000


@dataclass(frozen=True)
class CaseOutline:
    """The named columns of one sheet. Its guesses are for the user to confirm."""

    columns: tuple[str, ...]
    time: str | None
    """The likeliest column of times."""
    numeric: tuple[str, ...]
    """The columns that hold numbers, other than `time`."""
    rows: tuple[tuple[str, ...], ...]
    """The first rows of data, with one cell for each of `columns`."""
    sheets: tuple[str, ...]
    """Empty for a text file."""
    sheet: str | None = None
    """The sheet that is outlined."""
    layout: Layout = "long"
    """A line list is not guessed, since its rows look like those of several groups."""


def outline(table: Table) -> CaseOutline:
    """Outline the table's default sheet, or else the first that has times and numbers."""
    titles = tuple(filter(None, table.sheets))
    incomplete = []
    for sheet in table.candidates():
        header = likeliest_header(sheet)
        long = _outline(header, titles) if header else None
        is_complete = bool(long and long.time and long.numeric)
        row_of_dates = dated_header(sheet)
        if row_of_dates and _heads_wide_file(row_of_dates, header, is_complete):
            return replace(_outline(row_of_dates, titles), layout="wide")
        if header and long and is_complete and _is_triangle(header):
            return replace(long, layout="triangle")
        if long and is_complete:
            return long
        if long:
            incomplete.append(long)
    if not incomplete:
        raise no_header_error(table.name, table.candidates(), AS_KEYS)
    return incomplete[0]


def _heads_wide_file(row_of_dates: CaseHeader, header: CaseHeader | None, is_long: bool) -> bool:
    """Tell a wide file's header from a long one's title or data, which may name two dates too."""
    if header is None or header.line == row_of_dates.line:
        return True
    return header.line < row_of_dates.line and not is_long


def _is_triangle(header: CaseHeader) -> bool:
    """Columns may be numbered for ages or doses too, but only delays leave a corner blank."""
    if not has_delay_columns(header):
        return False
    first, *_, last = delay_columns(header.names)
    return any(
        is_number(cell_at(cells, first)) and is_missing(cell_at(cells, last))
        for _, cells in header.body()
    )


def no_header_error(name: str, sheets: Sequence[Sheet], spelling: Spelling) -> InputError:
    """Make the error for a file in which no row names columns of data."""
    if not any(sheet.head() for sheet in sheets):
        return InputError("there is no data in it. Check that it is the right one.", Place(name))
    return InputError(
        "found no header with data below it. A case file needs a row of column names, such as "
        "date,cases, and then a row for each time, with the time and the value in separate cells. "
        f"If the times run along a row, set {spelling.setting('layout', 'wide')}.",
        Place(name),
    )


def _outline(header: CaseHeader, titles: tuple[str, ...]) -> CaseOutline:
    named = [column for column, name in enumerate(header.names) if name]
    sample = islice(header.body(), max(_ROWS_SHOWN, _JUDGED_CELLS // len(named)))
    rows = [tuple(cell_at(cells, column) for column in named) for _, cells in sample]
    rows = [row for row in rows if any(map(is_number_or_time, row))]
    names = tuple(header.names[column] for column in named)
    filled = [
        [row[index] for row in rows if not is_missing(row[index])] for index in range(len(names))
    ]
    numeric = [
        index for index, cells in enumerate(filled) if 2 * sum(map(is_number, cells)) > len(cells)
    ]
    time = _likeliest_time(names, filled, numeric)
    return CaseOutline(
        columns=names,
        time=None if time is None else names[time],
        numeric=tuple(names[index] for index in numeric if index != time),
        rows=tuple(tuple(map(str, row)) for row in rows[:_ROWS_SHOWN]),
        sheets=titles,
        sheet=header.sheet.title or None,
    )


def _likeliest_time(
    names: Sequence[str], filled: list[list[str]], numeric: list[int]
) -> int | None:
    """Prefer dates, then numbers with a time's name, then a first column that counts upwards."""
    dated = [
        index
        for index, cells in enumerate(filled)
        if 2 * sum(parse_time(cell) is not None for cell in cells[:200]) > len(cells[:200])
    ]
    # A date of publication is the same on every row.
    if varied := [index for index in dated if len(set(filled[index])) > 1]:
        return varied[0]
    named = [
        index
        for index, name in enumerate(names)
        if unit_of(name)
        and len(name.split()) <= 3
        and filled[index]
        and filled[index][0][-1].isdigit()
    ]
    named_and_varied = [index for index in named if len(set(filled[index])) > 1]
    if candidates := dated or named_and_varied or named:
        return candidates[0]
    counts = [int(cell) for cell in filled[0] if cell.isdecimal() and len(cell) < 10]
    rising = len(counts) > 1 and counts == list(range(counts[0], counts[0] + len(counts)))
    return 0 if rising and len(numeric) > 1 else None
