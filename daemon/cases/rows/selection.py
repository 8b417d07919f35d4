"""The cells that a request picks out of a sheet."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from itertools import islice

from ....calculator.tables.cells.names import trim_cell
from ....calculator.tables.sheet import Row
from ....protocol.errors import InputError, printable, quote
from ....protocol.spelling import Spelling
from ..files.header import CaseHeader
from ..series import Request

MAX_TIMES = 1_000_000


@dataclass
class CellSelection:
    """The observations that pass a request's `where`, as parallel lists of lines and trimmed cells.

    Each step of the reading adds to the `notes` and `warnings` that the `Series` will have.
    """

    header: CaseHeader
    request: Request
    time_name: str
    time_columns: list[int]
    """Empty in a wide file."""
    value_name: str
    value_columns: list[int]
    """One, or one for each time of a wide file or delay of a triangle, or none in a line list."""
    as_of_column: int | None = None
    lines: list[int] = field(default_factory=list)
    times: list[str] = field(default_factory=list)
    values: list[str] = field(default_factory=list)
    as_of_cells: list[str] = field(default_factory=list)
    """Empty unless the request has `as_of`."""
    other_as_of_lines: dict[str, int] = field(default_factory=dict)
    """A line for each cell of `as_of` that `where` leaves out, if the file omits its zeros."""
    delays: list[int] = field(default_factory=list)
    """In a triangle, the delay of each of `value_columns`."""
    delay_cells: list[list[str]] = field(default_factory=list)
    """In a triangle, each row's cells in those columns. `values` has the first that is filled."""
    groups: list[tuple[int, ...]] = field(default_factory=list)
    """Which of the values in `where` each observation has, if any entry is a list."""
    uneven: dict[int, int] = field(default_factory=dict)
    """How many cells there are on each line whose cells may have slipped out of their columns."""
    cached_rows: dict[int, list[str]] = field(default_factory=dict)
    """The cells of some lines that `whole_rows` is likely to be asked for."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def spelling(self) -> Spelling:
        """How messages name the request's settings."""
        return self.request.spelling

    @property
    def as_of_name(self) -> str:
        """The name of the column `as_of`, as the file spells it."""
        return "" if self.as_of_column is None else self.header.names[self.as_of_column]

    def error(self, column: str, message: str, line: int = 0) -> InputError:
        """Make an error about one column."""
        return self.header.sheet.error(f"{printable(column[:60])}: {message}", line)

    def line_of(self, time: str) -> int:
        """Return the first line whose time is spelled so."""
        if self.request.layout == "wide":
            return self.header.line
        return self.lines[self.times.index(time)]

    def time_error(self, time: str, complaint: str) -> InputError:
        """Make an error that quotes a time, at its first line."""
        return self.error(self.time_name, f"{quote(time)} {complaint}", self.line_of(time))

    def whole_rows(self, lines: Collection[int]) -> Iterator[Row]:
        """Read some lines again, for the trimmed cells of all their columns."""
        rows = (row for row in self.header.body() if row.line in lines)
        if all(line in self.cached_rows for line in lines):
            rows = (Row(line, self.cached_rows[line]) for line in sorted(lines))
        for line, cells in islice(rows, len(lines)):
            yield Row(line, [trim_cell(cell) for cell in cells])
