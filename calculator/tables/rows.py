"""From a file to its text, and from that to rows of cells."""

import csv
import re
from functools import partial
from itertools import takewhile
from typing import NamedTuple

from ...protocol.errors import InputError, Place, printable
from ...protocol.formats.attachments import Attachment
from ...protocol.formats.numbers import is_number
from ...protocol.formats.text import decode
from .workbook import SIGNATURES, workbook_text

MAX_CHARACTERS = 2**22
SHEET_ERROR = r"#(?:N/[AD]\b|[¡¿]?[A-Z/0]{3,9}[!?])"
"""What a spreadsheet leaves in a cell that it cannot work out. It starts no comment."""

# None stands for runs of spaces. Of two that fit equally well, the earlier is taken.
_SEPARATORS = ("\t", ";", "|", None, ",")
_COMMENT = re.compile(rf'\s*(?!{SHEET_ERROR})(?:%|//|#(?!\s*[,;|])|"?sep=)')
_SPACED_CELL = re.compile(r'"[^"]*"|\S+')
_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200e\u200f\u2060"))
_SAMPLE = 200


class Row(NamedTuple):
    """The cells of one line, up to the last that is not empty."""

    line: int
    cells: list[str]


def table_text(attachment: Attachment) -> str:
    """Decode a text file, or lay out a workbook's table with tabs."""
    content, file = attachment.read(), printable(attachment.name)
    return workbook_text(content, file) if content.startswith(SIGNATURES) else decode(content, file)


def split_line(line: str, separator: str | None) -> list[str]:
    """Cut a line at a separator, or else at spaces, but not inside quotes."""
    if '"' not in line or len(line) > csv.field_size_limit():
        cells = line.split(separator)
    elif separator is None:
        cells = _SPACED_CELL.findall(line)
    elif line.count('"') % 2:
        cells = line.split(separator)
    else:
        cells = next(csv.reader((line.strip("\n"),), delimiter=separator, skipinitialspace=True))
    return [cell.strip().strip('"') for cell in cells]


def visible(cell: str) -> str:
    """Drop the characters that do not show, and make each gap one plain space."""
    return " ".join(cell.translate(_INVISIBLE).split())


def is_numeral(cell: str) -> bool:
    """Tell whether a cell is one number. A comma at its end is a separator, not a decimal mark."""
    return is_number(cell) and not cell.endswith(",")


def read_rows(attachment: Attachment) -> list[Row]:
    """Read a table of numbers, without its comments and its empty rows and columns."""
    lines = numbered_lines(table_text(attachment), printable(attachment.name))
    lines = {number: line for number, line in lines.items() if not is_comment(line)}
    return split_rows(lines, max(_SEPARATORS, key=partial(_fit, list(lines.values())[:_SAMPLE])))


def numbered_lines(text: str, file: str) -> dict[int, str]:
    """Return the lines that are not blank, by their numbers."""
    if len(text) > MAX_CHARACTERS:
        raise InputError(
            f"the table is over the limit of {MAX_CHARACTERS:,} characters. "
            "Check that it is the right file.",
            Place(file),
        )
    return {number: line for number, line in enumerate(text.split("\n"), 1) if line.strip()}


def is_comment(line: str) -> bool:
    """Tell whether a line is a comment, or a spreadsheet's note of its separator."""
    return _COMMENT.match(line) is not None


def split_rows(lines: dict[int, str], separator: str | None) -> list[Row]:
    """Cut lines into cells, and drop the rows and columns that are empty."""
    rows = [Row(number, _cells(line, separator)) for number, line in lines.items()]
    return _without_empty_columns([row for row in rows if row.cells])


def _without_empty_columns(rows: list[Row]) -> list[Row]:
    # A title may stand alone in a column to the left of the table.
    wide = [cells for _, cells in rows if len(cells) - cells.count("") > 1]
    used = {at for cells in wide for at, cell in enumerate(cells) if cell}
    return [
        Row(line, [cell for at, cell in enumerate(cells) if cell or at in used])
        for line, cells in rows
    ]


def _cells(line: str, separator: str | None) -> list[str]:
    cells = list(map(visible, split_line(line, separator)))
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _fit(lines: list[str], separator: str | None) -> int:
    """Count the digits of the numbers that end each row, of which a wrong separator loses some."""
    rows = (_cells(line, separator) for line in lines)
    numbers = (takewhile(is_numeral, reversed(cells)) for cells in rows if len(cells) > 1)
    return sum(char.isdigit() for row in numbers for cell in row for char in cell)
