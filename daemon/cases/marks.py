"""Settling whether a column's decimal mark is a point or a comma."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from ...protocol.errors import quote
from .names import tidy
from .numerals import MARKS, Mark, is_ambiguous, proven_mark, read_number
from .remarks import Remarks
from .selection import Selection, cell_at
from .table import Exact

MARK_NAMES = {".": "point", ",": "comma"}
_ENOUGH_PROOFS = 2000


class Column(NamedTuple):
    """The cells of one column that are to be read as numbers."""

    position: int
    lines: Sequence[int]
    cells: Sequence[str]
    totals: Sequence[str] = ()


def settle_mark(picked: Selection, column: Column, remarks: Remarks) -> Mark:
    """Return the column's decimal mark, or refuse a column that reads two ways."""
    distinct = dict.fromkeys(cell for cell in column.cells if not isinstance(cell, Exact))
    proofs = Counter(filter(None, map(proven_mark, distinct)))
    doubt = next(filter(is_ambiguous, distinct), None)
    if doubt is None:
        return proofs.most_common(1)[0][0] if proofs else "."
    name = picked.header.names[column.position]
    if proofs:
        mark, reason = proofs.most_common(1)[0][0], "the column's other cells show"
    elif found := _by_total(column) or _by_file(picked, column.position):
        mark, reason = found
    else:
        return _by_custom(picked, column, doubt, remarks)
    if mark != "." or picked.header.sheet.separator != ",":
        remarks.notes.append(f"Read {_reading(doubt, mark)} in {quote(name)}, as {reason}.")
    return mark


def add_up(cells: Sequence[str], mark: Mark) -> float:
    """Sum the cells that are numbers."""
    return sum(read_number(cell, mark) or 0.0 for cell in cells)


def _by_total(column: Column) -> tuple[Mark, str] | None:
    fitting = [
        mark
        for mark in MARKS
        for total in column.totals[-3:]
        if math.isclose(read_number(total, mark) or math.nan, add_up(column.cells, mark))
    ]
    return (fitting[0], "the file's total shows") if len(set(fitting)) == 1 else None


def _by_file(picked: Selection, position: int) -> tuple[Mark, str] | None:
    """Seek proof in the column's other rows, and then in the other columns, which must agree."""
    own: dict[Mark, str] = {}
    others: dict[Mark, str] = {}
    count = 0
    for line, cells in picked.header.body():
        if line in picked.uneven:
            continue
        for index, cell in enumerate(cells):
            if ("," in cell or "." in cell) and (mark := proven_mark(tidy(cell))):
                proofs = own if index == position else others
                count += 1
                if mark not in proofs:
                    proofs[mark] = f"{quote(cell_at(cells, index))} on line {line} shows"
        if count > _ENOUGH_PROOFS:
            break
    proofs = own or others
    return next(iter(proofs.items())) if len(proofs) == 1 else None


def _by_custom(picked: Selection, column: Column, doubt: str, remarks: Remarks) -> Mark:
    """Settle a column in which every mark has three digits after it, and nothing is proven."""
    name = picked.header.names[column.position]
    line = column.lines[column.cells.index(doubt)]
    as_decimal: Mark = "." if "." in doubt else ","
    as_thousands: Mark = "," if "." in doubt else "."
    counts = _looks_like_counts(column.cells, as_thousands)
    if picked.header.sheet.separator == "," and as_decimal == ".":
        mark, other = as_decimal, as_thousands
    elif counts:
        mark, other = as_thousands, as_decimal
    else:
        raise picked.error(
            name,
            f"{quote(doubt)} may have decimals or a thousands mark, and nothing in the file says "
            f'which. Set decimal = "{as_decimal}" to read {_reading(doubt, as_decimal)}, '
            f'or decimal = "{as_thousands}" to read {_reading(doubt, as_thousands)}.',
            line,
        )
    if counts:
        remarks.warnings.append(
            f"Read {_reading(doubt, mark)} in {quote(name)} (line {line}), among whole numbers in "
            f'the hundreds. Set decimal = "{other}" to read {_reading(doubt, other)}.'
        )
    return mark


def _looks_like_counts(cells: Sequence[str], mark: Mark) -> bool:
    """Tell whether whole numbers climb to the hundreds, and marked ones start where those end."""
    marked = [read_number(cell, mark) or 0.0 for cell in cells if is_ambiguous(cell)]
    whole = [read_number(cell, mark) or 0.0 for cell in cells if cell.isdigit()]
    least = min(map(abs, marked))
    return 100 <= max(whole, default=0) < least <= 20 * max(whole)


def _reading(cell: str, mark: Mark) -> str:
    return f"{quote(cell)} as {read_number(cell, mark) or 0:.15g}"
