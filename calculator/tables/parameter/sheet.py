"""From a parameter's file to its rows, when labels, dates and numbers may hold a separator."""

import re
from collections.abc import Callable
from itertools import islice, takewhile
from typing import NamedTuple

from ....protocol.errors import InputError, Place, printable
from ....protocol.formats.attachments import Attachment
from ....protocol.formats.text import decode
from ..cells.names import tidy
from ..cells.numerals import is_ambiguous, is_missing, is_number
from ..rows import SHEET_ERROR, Row, is_comment, numbered_lines, split_line, split_rows
from ..workbook import SIGNATURES, workbook_text

MAX_ROWS = 100_000
MAX_CELLS = 500_000

_SAMPLE_LINES = 200
_SAMPLE_LENGTH = 2000
_NOTE = re.compile(r"[^\W\d][^:]*:( |$)")


class Sheet(NamedTuple):
    """A file's rows, and the lines that they were cut from."""

    file: str
    separator: str | None
    lines: dict[int, str]
    rows: list[Row]

    def error(self, message: str, line: int = 0) -> InputError:
        """Return an error that points at a line."""
        return InputError(message, Place(self.file, line))

    def uncut(self) -> "Sheet":
        """Return the sheet with each line as one cell."""
        rows = [Row(line, [self.lines[line].strip()]) for line, _ in self.rows]
        return self._replace(separator="\t", rows=rows)


def read_sheet(attachment: Attachment, is_header: Callable[[list[str]], bool]) -> Sheet:
    """Read a file. A comment on top stays if `is_header`, since NumPy writes its header as one."""
    content, file = attachment.read(), printable(attachment.name)
    in_workbook = content.startswith(SIGNATURES)
    text = workbook_text(content, file, _spell) if in_workbook else decode(content, file)
    every = numbered_lines(text, file)
    if len(every) > MAX_ROWS:
        raise InputError(
            f"the table is over the limit of {MAX_ROWS:,} rows. Keep only those that you need.",
            Place(file),
        )
    lines = {number: line for number, line in every.items() if not is_comment(line)}
    separator = "\t" if in_workbook else _separator(lines)
    if sum(len(line.split(separator)) for line in lines.values()) > MAX_CELLS:
        raise InputError(
            f"the table is over the limit of {MAX_CELLS:,} cells. Keep only those that you need.",
            Place(file),
        )
    first = next(iter(lines), 0)
    if comment := every.get(first - 1, "").lstrip("#%/ "):
        named, below = split_line(comment, separator), split_line(lines[first], separator)
        if len(named) == len(below) and is_number(below[-1]) and is_header(named):
            lines = {first - 1: comment} | lines
    rows = [Row(line, list(map(tidy, cells))) for line, cells in split_rows(lines, separator)]
    return Sheet(file, separator, lines, _without_index(rows))


def is_entry(cell: str) -> bool:
    """Tell whether a cell is a number, or stands where one is missing."""
    # R heads a vector "x".
    lacking = cell.lower() not in ("", "x") and (is_missing(cell) or cell.lower() == "inf")
    return is_number(cell) or lacking or re.fullmatch(SHEET_ERROR, cell) is not None


def is_text(cell: str) -> bool:
    """Tell whether a cell can only be a label."""
    return bool(cell) and not is_entry(cell)


def has_entries(row: Row) -> bool:
    """Tell whether a row has an entry, and is no note such as "Source: census, 2020"."""
    noted = _NOTE.match(row.cells[0]) and not row.cells[0].endswith(":")
    return not noted and any(map(is_entry, row.cells))


def _spell(value: object) -> str:
    """Write a workbook's number so that its point cannot be taken for a thousands mark."""
    text = str(value)
    return f"{text}0" if isinstance(value, float) and is_ambiguous(text) else text


def _separator(lines: dict[int, str]) -> str | None:
    sample = [line.strip()[-_SAMPLE_LENGTH:] for line in islice(lines.values(), _SAMPLE_LINES)]
    fits = {each: [_digits(line, each) for line in sample] for each in ("\t", ";", "|", ",", None)}
    counted = sum(map(any, zip(*fits.values(), strict=True)))
    # Numbers and dates may hold commas and spaces, but none of these.
    for separator in "\t;|":
        if 2 * sum(map(bool, fits[separator])) >= max(counted, 1):
            return separator
    return None if sum(fits[None]) > sum(fits[","]) else ","


def _digits(line: str, separator: str | None) -> int:
    """Count the digits of the numbers that end a line, of which a wrong separator loses some."""
    cells = split_line(line, separator)
    if len(cells) < 2 or any(cell.endswith((",", ";")) for cell in cells):
        return 0
    numbers = takewhile(is_number, map(tidy, filter(None, reversed(cells))))
    return sum(char.isdigit() for cell in numbers for char in cell)


def _without_index(rows: list[Row]) -> list[Row]:
    """Drop the rows' numbers that pandas and R put before a column of labels or times."""
    if len(rows) < 2 or len(rows[0].cells) < 3 or rows[0].cells[0]:
        return rows
    indexed = all(len(cells) > 2 and cells[0].isdigit() for _, cells in rows[1:])
    if indexed and (rows[0].cells[1].lower() == "day" or all(is_text(c[1]) for _, c in rows[1:])):
        return [Row(line, cells[1:]) for line, cells in rows]
    return rows
