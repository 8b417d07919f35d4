"""Finding the row that names the columns, and the columns in it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import dropwhile, pairwise, zip_longest

from ....calculator.tables.cells.dates import read_stamp
from ....calculator.tables.cells.names import find, tidy
from ....calculator.tables.cells.numerals import is_missing, is_number
from ....protocol.errors import quote
from ..wording import listing, nearest
from .table import Row, Sheet

_LOOKAHEAD = 8
_MAX_JUDGED = 200


@dataclass(frozen=True)
class Header:
    """A sheet and the row that names its columns."""

    sheet: Sheet
    line: int
    names: tuple[str, ...]

    def body(self) -> Iterator[Row]:
        """Iterate over the rows below the header."""
        return dropwhile(lambda row: row.line <= self.line, self.sheet.rows())

    def column(self, key: str, name: str) -> int:
        """Return the position of the one column that the request's `key` names."""
        found = find(name, self.names)
        if len(found) == 1:
            return found[0]
        if found:
            raise self.sheet.error(
                f"{key}: columns {found[0] + 1} and {found[1] + 1} are both called {quote(name)}. "
                "Rename one of them.",
                self.line,
            )
        raise self.sheet.error(
            f"{key}: there is no column {quote(name)}.{nearest(name, self.names)} "
            f"The columns are {listing(self.names)}.",
            self.line,
        )


def named_header(sheet: Sheet, wanted: Sequence[str]) -> Header | None:
    """Return the row that holds all the `wanted` names, if there is one."""
    head = sheet.head()
    headers = (_header(sheet, row, head) for row in _candidates(head))
    return next((each for each in headers if all(find(n, each.names) for n in wanted)), None)


def _candidates(head: Sequence[Row]) -> Iterator[Row]:
    # A title may list the columns too, so the row that stands over the data is tried first.
    if likeliest := likeliest_row(head):
        yield likeliest
    yield from head
    # In a header of two rows, a cell that is merged down has its name in the upper one.
    for upper, lower in pairwise(head):
        cells = zip_longest(upper.cells, lower.cells, fillvalue="")
        yield Row(lower.line, [tidy(below) or above for above, below in cells])


def likeliest_header(sheet: Sheet) -> Header | None:
    """Return the row that looks most like a header, if any does."""
    head = sheet.head()
    row = likeliest_row(head)
    return _header(sheet, row, head) if row else None


def likeliest_row(rows: Sequence[Row]) -> Row | None:
    """Return the first of the rows that name the most columns of the data just below them."""
    data = [_data_columns(row) for row in rows]
    best, best_score = None, (0, 0, 0)
    for index, row in enumerate(rows):
        filled = {i for i, cell in enumerate(row.cells[:_MAX_JUDGED]) if _is_filled(tidy(cell))}
        below = data[index + 1 : index + 1 + _LOOKAHEAD]
        lone = len(filled) < 2 and not (filled == {1} and len(row.cells) == 2)
        if lone or filled == data[index] or not any(below):
            continue
        names = filled - data[index]
        if named := len(names & set().union(*below)):
            score = (named, len(names), bool(below[0]) + all(below[:3]))
            if score > best_score:
                best, best_score = row, score
    return best


def _is_filled(text: str) -> bool:
    # X marks a missing value, and is also a common name for a column.
    return text in ("x", "X") or not is_missing(text)


def is_datum(cell: str) -> bool:
    """Tell whether a cell holds a number or a time."""
    return len(cell) < 200 and _is_datum(cell)


@lru_cache(maxsize=4096)
def _is_datum(cell: str) -> bool:
    text = tidy(cell)
    return is_number(text) or read_stamp(text) is not None


def _data_columns(row: Row) -> set[int]:
    return {index for index, cell in enumerate(row.cells[:_MAX_JUDGED]) if is_datum(cell)}


def _header(sheet: Sheet, row: Row, head: Sequence[Row]) -> Header:
    names = [" ".join(tidy(cell).split()) for cell in row.cells]
    # pandas and R leave the name off an index of dates.
    if not names[0]:
        below = next((other for other in head if other.line > row.line), None)
        if below and read_stamp(tidy(below.cells[0])):
            names[0] = "column 1"
    return Header(sheet, row.line, tuple(names))
