"""Settling whether a column's decimal mark is a point or a comma."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from ....calculator.tables.cells.names import tidy
from ....calculator.tables.cells.numerals import (
    MARKS,
    Exact,
    Mark,
    is_ambiguous,
    proven_mark,
    read_number,
)
from ....protocol.errors import quote
from ..rows.selection import Selection

MARK_NAMES = {".": "point", ",": "comma"}
_ENOUGH_PROOFS = 2000


class Column(NamedTuple):
    """The cells of one column that are to be read as numbers."""

    name: str
    positions: Sequence[int]
    """Where they stand in their rows. A wide file's values are in many columns."""
    lines: Sequence[int]
    cells: Sequence[str]
    totals: Sequence[str] = ()


class _Verdict(NamedTuple):
    mark: Mark
    reason: str


def settle_mark(picked: Selection, column: Column) -> Mark:
    """Return the column's decimal mark, or refuse a column that reads two ways."""
    if picked.request.decimal:
        return picked.request.decimal
    distinct = dict.fromkeys(cell for cell in column.cells if not isinstance(cell, Exact))
    proofs: Counter[Mark] = Counter(mark for cell in distinct if (mark := proven_mark(cell)))
    likeliest: Mark = proofs.most_common(1)[0][0] if proofs else "."
    doubt = next(filter(is_ambiguous, distinct), None)
    if doubt is None:
        return likeliest
    verdict = _Verdict(likeliest, "the column's other cells show") if proofs else _by_total(column)
    verdict = verdict or _without_proof(picked, column, doubt)
    ordinary = verdict.mark == "." and picked.header.sheet.separator == ","
    if verdict.reason and not ordinary:
        name = quote(column.name)
        picked.notes.append(
            f"In {name}, read {_reading(doubt, verdict.mark)}, as {verdict.reason}."
        )
    return verdict.mark


def _by_total(column: Column) -> _Verdict | None:
    fitting: set[Mark] = set()
    for mark in MARKS if column.totals else ():
        found = sum(read_number(cell, mark) or 0.0 for cell in column.cells)
        if any(math.isclose(read_number(cell, mark) or math.nan, found) for cell in column.totals):
            fitting.add(mark)
    return _Verdict(fitting.pop(), "the file's total shows") if len(fitting) == 1 else None


def _without_proof(picked: Selection, column: Column, doubt: str) -> _Verdict:
    """Settle cells in which every mark has three digits after it, from what lies around them."""
    own, others = _proofs_elsewhere(picked, set(column.positions))
    if own:
        return own
    name = column.name
    line = column.lines[column.cells.index(doubt)]
    as_decimal, as_thousands = MARKS if "." in doubt else MARKS[::-1]
    counts = _looks_like_counts(column.cells, as_thousands)
    if others and not (counts and others.mark == as_decimal):
        return others
    mark: Mark
    other: Mark
    if picked.header.sheet.separator == "," and as_decimal == ".":
        mark, other = as_decimal, as_thousands
    elif counts and not others:
        mark, other = as_thousands, as_decimal
    else:
        raise picked.error(name, _dilemma(doubt, as_decimal, as_thousands), line)
    if counts:
        picked.warnings.append(
            f"In {quote(name)}, read {_reading(doubt, mark)} (line {line}), among whole numbers in "
            f'the hundreds. Set decimal = "{other}" to read {_reading(doubt, other)}.'
        )
    return _Verdict(mark, "")


def _proofs_elsewhere(
    picked: Selection, positions: set[int]
) -> tuple[_Verdict | None, _Verdict | None]:
    """Return what the column's other rows agree on, and what the other columns agree on."""
    own: dict[Mark, _Verdict] = {}
    others: dict[Mark, _Verdict] = {}
    count = 0
    for line, cells in picked.header.body():
        for index, cell in enumerate(() if line in picked.uneven else cells):
            if ("," in cell or "." in cell) and (mark := proven_mark(tidy(cell))):
                proofs = own if index in positions else others
                count += 1
                if mark not in proofs:
                    proofs[mark] = _Verdict(mark, f"{quote(tidy(cell))} on line {line} shows")
        if count > _ENOUGH_PROOFS:
            break
    return _unanimous(own), _unanimous(others)


def _unanimous(proofs: dict[Mark, _Verdict]) -> _Verdict | None:
    return next(iter(proofs.values())) if len(proofs) == 1 else None


def _dilemma(doubt: str, as_decimal: Mark, as_thousands: Mark) -> str:
    return (
        f"{quote(doubt)} may have decimals or a thousands mark, and the file does not settle "
        f'which. Set decimal = "{as_decimal}" to read {_reading(doubt, as_decimal)}, '
        f'or decimal = "{as_thousands}" to read {_reading(doubt, as_thousands)}.'
    )


def _looks_like_counts(cells: Sequence[str], mark: Mark) -> bool:
    """Tell whether whole numbers climb to the hundreds, and marked ones start where those end."""
    marked = [read_number(cell, mark) or 0.0 for cell in cells if is_ambiguous(cell)]
    whole = [read_number(cell, mark) or 0.0 for cell in cells if cell.isdigit()]
    least = min(map(abs, marked))
    return 100 <= max(whole, default=0) < least <= 20 * max(whole)


def _reading(cell: str, mark: Mark) -> str:
    return f"{quote(cell)} as {read_number(cell, mark) or 0:.15g}"
