"""A case file as rows of text, whatever its format."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from ....calculator.tables.cells.names import find, tidy
from ....protocol.errors import InputError, Place, printable, quote
from ..wording import listing, nearest

MAX_BYTES = 200 * 2**20
MAX_ROWS = 5_000_000
HEAD_ROWS = 300


class Row(NamedTuple):
    """A row that is not blank. Its cells may still be padded."""

    line: int
    cells: Sequence[str]


@dataclass(frozen=True)
class Sheet:
    """One grid of cells. A text file is one sheet with no title."""

    file: str
    rows: Callable[[], Iterator[Row]]
    """Each call starts again from the top, so that a large file is never held cell by cell."""
    title: str = ""
    separator: str | None = None
    """None in a workbook. Runs of spaces stand as one space or two."""
    hidden: bool = False
    from_1904: bool = False
    """Whether its workbook counts days from 1904, as old Macs did."""

    def head(self) -> list[Row]:
        """Return the rows among which the header is sought."""
        return list(islice(self.rows(), HEAD_ROWS))

    def error(self, message: str, line: int = 0) -> InputError:
        """Make an error that points at a line of this sheet."""
        name = f"{self.file}[{printable(self.title)}]" if self.title else self.file
        return InputError(message, Place(name, line))


@dataclass(frozen=True)
class Table:
    """An opened case file. It can serve any number of series."""

    name: str
    sheets: Mapping[str, Sheet]
    chosen: str | None = None
    """The sheet of the requests that name none."""

    def candidates(self, title: str | None = None) -> list[Sheet]:
        """Return the sheet that is asked for, or else every visible one."""
        title = self.chosen if title is None else title
        sheets = list(self.sheets.values())
        if title is None or "" in self.sheets:
            return [sheet for sheet in sheets if not sheet.hidden] or sheets
        if found := find(title, list(self.sheets)):
            return [sheets[found[0]]]
        raise InputError(
            f"sheet: there is no sheet {quote(title)}.{nearest(title, self.sheets)} "
            f"Name one of {listing(self.sheets)}.",
            Place(self.name),
        )


def cell_at(cells: Sequence[str], column: int) -> str:
    """Return a tidy cell, which is empty past the end of its row."""
    return tidy(cells[column]) if column < len(cells) else ""


def width(cells: Sequence[str]) -> int:
    """Count the cells up to the last one that is filled."""
    count = len(cells)
    while count and not cells[count - 1].strip():
        count -= 1
    return count
