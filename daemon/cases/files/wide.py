"""The header of a wide file, whose times run along a row."""

import re
from collections.abc import Sequence
from itertools import pairwise

from ....calculator.tables.cells.dates import read_count, read_stamp
from ....calculator.tables.cells.names import is_total, tidy
from ....calculator.tables.cells.numerals import read_number
from .header import Header
from .table import Row, Sheet, cell_at

_JUDGED = 200
# R puts an X before a name that starts with a digit.
_PREFIX = re.compile(r"^X(?=\d)")
_DATE_LIKE = re.compile(r"\d+[-/. ]+\w+[-/. ]+\d|\d{4}[-/. ]?[wW]?\d|\d\d?[-/.]\d")


def dated_header(sheet: Sheet) -> Header | None:
    """Return the first row with several dates, weeks or months over cells that are none."""
    head = sheet.head()
    stamped = [_stamped(row) for row in head]
    most = max(map(len, stamped), default=0)
    for index, (row, columns) in enumerate(zip(head, stamped, strict=True)):
        if len(columns) >= 2 and 2 * len(columns) > most:
            below = stamped[index + 1 : index + 4]
            return None if any(len(each & columns) > 1 for each in below) else _header(sheet, row)
    return None


def wide_header(sheet: Sheet) -> Header | None:
    """Return the row of times, which may also be plain numbers."""
    return dated_header(sheet) or _numbered_header(sheet)


def time_columns(header: Header) -> dict[int, str]:
    """Return the time over each column of values, along with those that must be mistyped."""
    names = [_PREFIX.sub("", name) for name in header.names]
    timed = [at for at, name in enumerate(names) if read_stamp(name)]
    if len(timed) < 2:
        timed = [at for at, name in enumerate(names) if _number(name) is not None]
    below = [row.cells for row in header.sheet.head() if row.line > header.line]

    def has_values(at: int, name: str) -> bool:
        if not name:
            return at > timed[0] and any(cell_at(cells, at) for cells in below)
        amid = timed[0] <= at <= timed[-1]
        return not is_total(name) and (amid or _DATE_LIKE.match(name) is not None)

    known = set(timed)
    return {at: name for at, name in enumerate(names) if at in known or has_values(at, name)}


def _stamped(row: Row) -> set[int]:
    cells = (_PREFIX.sub("", tidy(cell)) for cell in row.cells[:_JUDGED])
    return {at for at, cell in enumerate(cells) if read_stamp(cell)}


def _numbered_header(sheet: Sheet) -> Header | None:
    """Only the first full row will do, since any row of values is a row of numbers too."""
    head = sheet.head()
    filled = [sum(bool(tidy(cell)) for cell in row.cells) for row in head]
    least = max(2, max(filled, default=0) / 2)
    row = next((row for row, count in zip(head, filled, strict=True) if count >= least), None)
    if row is None:
        return None
    numbers = [_number(_PREFIX.sub("", tidy(cell))) for cell in row.cells]
    return _header(sheet, row) if _in_order([n for n in numbers if n is not None]) else None


def _number(name: str) -> float | None:
    return read_number(read_count(name) or name, ".")


def _in_order(numbers: Sequence[float]) -> bool:
    steps = [later - earlier for earlier, later in pairwise(numbers)]
    return bool(steps) and (min(steps) > 0 or max(steps) < 0)


def _header(sheet: Sheet, row: Row) -> Header:
    names = [" ".join(tidy(cell).split()) for cell in row.cells]
    return Header(sheet, row.line, (names[0] or "column 1", *names[1:]))
