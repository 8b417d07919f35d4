"""Noticing a file that is read under the wrong `layout`."""

import re
from collections.abc import Sequence

from ....calculator.tables.cells.names import find, words
from ....protocol.errors import quote
from ..files.header import likeliest_header, named_header
from ..files.table import Sheet, cell_at
from ..files.wide import dated_header
from ..series import Request
from .selection import Selection

LINE_LIST = 'If each row is one case, set layout = "line-list" and remove `value`.'
WIDE = 'If the times run along the header, set layout = "wide".'
_IDENTIFIER = re.compile(r"(\w+ )?(id|uid|identifier)|(case|patient|record|row) ?(id|no|number)")


def layout_hint(sheets: Sequence[Sheet], request: Request) -> str:
    """Return the advice for a file that failed as a long one, if it looks like another."""
    if any(map(dated_header, sheets)):
        return WIDE
    return LINE_LIST if any(_lists_cases(sheet, request) for sheet in sheets) else ""


def _lists_cases(sheet: Sheet, request: Request) -> bool:
    """Tell whether rows have identifiers, or share their times and have no numbers to add."""
    header = named_header(sheet, request.time) or likeliest_header(sheet)
    if header is None:
        return False
    if any(_IDENTIFIER.fullmatch(words(name)) for name in header.names):
        return True
    rows = [row.cells for row in sheet.head() if row.line > header.line]
    columns = [at for name in request.time for at in find(name, header.names)]
    times = {tuple(cell_at(cells, at) for at in columns) for cells in rows}
    values = (cell_at(cells, at) for at in find(request.value, header.names) for cells in rows)
    return bool(columns) and len(times) < len(rows) and not any(v[:1].isdigit() for v in values)


def numbers_rows(picked: Selection, cells: Sequence[str], repeated: bool) -> bool:
    """Tell whether the values identify their rows, and so count nothing."""
    if picked.request.layout != "long":
        return False
    if _IDENTIFIER.fullmatch(words(picked.value_name)):
        return True
    if not repeated or len(cells) < 6 or not all(c.isdecimal() and len(c) < 16 for c in cells):
        return False
    first = int(cells[0])
    return all(int(cell) == first + at for at, cell in enumerate(cells))


def not_counts(picked: Selection) -> str:
    """Give the advice for values that `numbers_rows` has caught."""
    return f"{quote(picked.value_name)} seems to number the rows, and not to count. {LINE_LIST}"
