"""Noticing a file that is read under the wrong `layout`."""

import re
from collections.abc import Sequence

from ....calculator.tables.cells.names import find_name, words
from ....calculator.tables.sheet import Sheet, cell_at
from ....protocol.errors import quote
from ..files.header import likeliest_header, named_header
from ..files.triangle import has_delay_columns
from ..files.wide import dated_header
from ..series import Request
from ..wording import line_list_advice, triangle_advice
from .selection import CellSelection

_IDENTIFIER = re.compile(r"(\w+ )?(id|uid|identifier)|(case|patient|record|row) ?(id|no|number)")
_SERIAL_NUMBER = re.compile(r"\d{1,15}")


def layout_hint(sheets: Sequence[Sheet], request: Request) -> str:
    """Return the advice for a file that failed as a long one, if it looks like another."""
    if any(map(dated_header, sheets)):
        setting = request.spelling.setting("layout", "wide")
        return f"If the times run along the header, set {setting}."
    if any(map(has_delay_columns, filter(None, map(likeliest_header, sheets)))):
        return triangle_advice(request.spelling)
    if any(_lists_cases(sheet, request) for sheet in sheets):
        return line_list_advice(request.spelling)
    return ""


def _lists_cases(sheet: Sheet, request: Request) -> bool:
    """Tell whether rows have identifiers, or share their times and have no numbers to add."""
    header = named_header(sheet, request.time) or likeliest_header(sheet)
    if header is None:
        return False
    if any(_IDENTIFIER.fullmatch(words(name)) for name in header.names):
        return True
    rows = [row.cells for row in sheet.head() if row.line > header.line]
    columns = [column for name in request.time for column in find_name(name, header.names)]
    times = {tuple(cell_at(cells, column) for column in columns) for cells in rows}
    values = (
        cell_at(cells, column)
        for column in find_name(request.value, header.names)
        for cells in rows
    )
    has_numbers = any(value[:1].isdigit() for value in values)
    return bool(columns) and len(times) < len(rows) and not has_numbers


def are_row_identifiers(selection: CellSelection, cells: Sequence[str], repeated: bool) -> bool:
    """Tell whether the values identify their rows, and so count nothing."""
    if selection.request.layout != "long":
        return False
    if _IDENTIFIER.fullmatch(words(selection.value_name)):
        return True
    if not repeated or len(cells) < 6 or not all(map(_SERIAL_NUMBER.fullmatch, cells)):
        return False
    first = int(cells[0])
    return all(int(cell) == first + offset for offset, cell in enumerate(cells))


def identifier_advice(selection: CellSelection) -> str:
    """Give the advice for values that `are_row_identifiers` has caught."""
    return (
        f"{quote(selection.value_name)} seems to number the rows, and not to count. "
        f"{line_list_advice(selection.spelling)}"
    )
