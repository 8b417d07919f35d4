"""Cells as numbers, under the one decimal mark that the file proves."""

import logging
import re

from ....protocol.errors import Place, quote
from ..cells.numerals import Mark, is_ambiguous, proven_mark, read_number
from ..matrix import Matrix
from ..rows import Row
from .sheet import Sheet

_log = logging.getLogger(__name__)

_SMALL_DECIMAL = re.compile(r"[+-]?[0-9]\.[0-9]{3}")


def read_entries(sheet: Sheet, rows: list[Row]) -> Matrix:
    """Read every cell, or refuse the first that is no number or that could be two."""
    lines: dict[str, int] = {}
    for line, cells in rows:
        for cell in cells:
            lines.setdefault(cell, line)
    mark = _settle_mark(sheet, lines)
    numbers = {cell: _read(sheet, cell, mark, line) for cell, line in lines.items()}
    return tuple(tuple(numbers[cell] for cell in cells) for _, cells in rows)


def _read(sheet: Sheet, cell: str, mark: Mark, line: int) -> float:
    if not cell:
        raise sheet.error("this row has an empty cell. Fill it in.", line)
    if (number := read_number(cell, mark)) is not None:
        return number
    # A bare mark at the end, as in "5.", proves nothing.
    if cell.endswith((".", ",")) and cell[:-1].isdecimal():
        return _read(sheet, cell[:-1], mark, line)
    raise sheet.error(
        f"{quote(cell)} is not a number. Write one such as 12 or 0.5, with no units.", line
    )


def _settle_mark(sheet: Sheet, lines: dict[str, int]) -> Mark:
    proofs = {cell: mark for cell in lines if (mark := proven_mark(cell))}
    doubts = list(filter(is_ambiguous, lines))
    if not proofs:
        if doubts:
            _check_unproven(sheet, doubts, lines)
        return "."
    proof, mark = next(iter(proofs.items()))
    clashes = [cell for cell, other in proofs.items() if other != mark]
    # 2.5 does not prove that 1,200 has a thousands mark, as 1,234,567 does.
    if not any(("," if mark == "." else ".") in cell for cell in proofs):
        clashes += [cell for cell in doubts if mark not in cell]
    if clashes:
        raise sheet.error(
            f"{quote(clashes[0])} does not have the decimal mark of {quote(proof)} on line "
            f"{lines[proof]}. Use one decimal mark throughout, and no thousands marks.",
            lines[clashes[0]],
        )
    return mark


def _check_unproven(sheet: Sheet, doubts: list[str], lines: dict[str, int]) -> None:
    """Let 1.125 pass between commas, where programs write it, and refuse 450.000 anywhere."""
    cell = next((each for each in doubts if not _SMALL_DECIMAL.fullmatch(each)), doubts[0])
    between_commas = sheet.separator == "," and len(sheet.lines[lines[cell]].split(",")) > 1
    all_round = all(each.endswith("000") for each in doubts)
    if all_round or not (between_commas and _SMALL_DECIMAL.fullmatch(cell)):
        raise sheet.error(
            f"{quote(cell)} may have decimals or a thousands mark, and the file does not settle "
            f"which. Write {cell[:-4]}{cell[-3:]}, or {cell}0 for decimals.",
            lines[cell],
        )
    _log.warning(
        "%s: the point in %s is read as a decimal mark. If it marks thousands, remove it.",
        Place(sheet.file, lines[cell]),
        quote(cell),
    )
