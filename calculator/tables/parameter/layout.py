"""Telling the entries of a number, a list or a matrix from their labels and notes."""

import re
from itertools import pairwise, product
from typing import NamedTuple

from ....protocol.errors import InputError, quote
from ..cells.names import is_total, words
from ..cells.numerals import is_number
from ..rows import Row
from .entries import read_entries
from .labels import Groups, counts, listed, match, names_any
from .sheet import Sheet, has_entries, is_text

_CORNER = re.compile(r"|(age ?)?(groups?|ages?)|grupos?( de edad)?|edad(es)?|index|id|name|label")
_SERIES = " For a series, head the first column day or date."
_CUT_NUMBER = re.compile(r"0[0-9]+")
# Any more numbers that rise by one, each with its own decimals, are no chance.
_SURE_COUNT = 5
_MAX_NOTES = 1000


class Layout(NamedTuple):
    """A table's entries, and the labels of their columns and rows, where it has any."""

    entries: list[Row]
    top: Row
    side: list[str]


def find_layout(sheet: Sheet, groups: Groups) -> Layout:
    """Return the only way in which the sheet is a number, a list or a matrix for these groups."""
    if len(sheet.rows) > len(groups) + _MAX_NOTES:
        raise sheet.error(f"the table has {len(sheet.rows):,} rows. {_forms(groups)}{_SERIES}")
    above, body = _find_body(sheet, groups)
    if _is_one_column(sheet, above, body, groups):
        sheet = sheet.uncut()
        above, body = _find_body(sheet, groups)
    _check_rows(sheet, body, groups)
    ways = [_cut(above, body, groups, *way) for way in product((False, True), repeat=2)]
    fitting = [way for way in ways if way and _fits(way, groups)]
    if len(groups) == len(body) == len(body[0].cells) == 2:
        fitting = _two_by_two(sheet, above, body, fitting, groups)
    if not fitting:
        raise _misfit(sheet, next(filter(None, ways), Layout(body, Row(0, []), [])), groups)
    if len(fitting) > 1:
        raise _list_or_matrix(sheet, body[0].line, groups)
    if len(fitting[0].entries) == len(fitting[0].entries[0].cells) == 1 and groups[1:]:
        _check_alone(sheet, body[0], groups)
    return fitting[0]


def _find_body(sheet: Sheet, groups: Groups) -> tuple[Row, list[Row]]:
    """Return the header, which may be empty, and the rows from the first entry to the last."""
    inside = [at for at, row in enumerate(sheet.rows) if has_entries(row)]
    if not inside:
        raise sheet.error(f"the file has no numbers. {_forms(groups)}")
    # A group's row is no note, whatever it holds.
    if names_any(sheet.rows[inside[0]].cells[:1], groups):
        inside += [at for at, row in enumerate(sheet.rows) if _is_row_of_group(row, groups)]
    before, body = sheet.rows[: min(inside)], sheet.rows[min(inside) : max(inside) + 1]
    if all(cells[1:] and is_text(cells[-1]) and is_number(cells[0]) for _, cells in body):
        before, body = _labels_first(before, body, groups)
    headers = [row for row in before if names_any(row.cells, groups)] or before
    top = body[0]
    if body[1:] and 1 < len(top.cells) == len(body[1].cells) - 1 and _are_labels(top.cells, groups):
        # R writes no cell above the labels of the rows.
        body[0] = Row(top.line, ["", *top.cells])
    return headers[-1] if headers else Row(0, []), body


def _is_row_of_group(row: Row, groups: Groups) -> bool:
    return names_any(row.cells[:1], groups) and not names_any(row.cells[1:], groups)


def _labels_first(
    before: list[Row], body: list[Row], groups: Groups
) -> tuple[list[Row], list[Row]]:
    """Move the last column to the front, if it names the groups."""
    if not match([cells[-1] for _, cells in body], groups):
        return before, body
    width = len(body[0].cells)
    rows = [
        Row(line, [cells[-1], *cells[:-1]] if len(cells) == width else cells)
        for line, cells in before + body
    ]
    return rows[: len(before)], rows[len(before) :]


def _is_one_column(sheet: Sheet, above: Row, body: list[Row], groups: Groups) -> bool:
    """Tell whether lines such as 0,5 and 450 000 are each one number, and were cut in error."""
    lines = [sheet.lines[line].strip() for line, _ in body]
    whole = all(is_number(line) and line == line.strip(",") for line in lines)
    widths = {len(cells) for _, cells in body}
    if not whole or widths == {1} or widths == {len(above.cells)}:
        return False
    if len(widths) > 1 or any(_CUT_NUMBER.fullmatch(x) for _, cells in body for x in cells[1:]):
        return True
    width, size = widths.pop(), len(groups)
    side = [cells[0] for _, cells in body]
    labelled = len(body) == size and _are_labels(side, groups)
    # Whole parts that rise may be ages or days.
    rising = all(map(str.isdecimal, side)) and all(int(a) < int(b) for a, b in pairwise(side))
    if width == size > 2 or (width == 2 and labelled and size >= _SURE_COUNT):
        return False
    if width == size or (width == 2 and len(body) == size > 1 and (labelled or rising)):
        raise sheet.error(
            f"{quote(lines[0])} may be one number or two. Write one "
            "with a decimal point and no thousands mark, or part two with a semicolon.",
            body[0].line,
        )
    return True


def _check_rows(sheet: Sheet, body: list[Row], groups: Groups) -> None:
    line, (last, *_) = body[-1]
    if body[1:] and is_total(last) and not names_any([last], groups):
        raise sheet.error(f"{quote(last)} is not one of the groups. Remove the totals.", line)
    width = max(len(cells) for _, cells in body[:2])
    for line, cells in body:
        cut = next(filter(_CUT_NUMBER.fullmatch, cells[1:]), None)
        if cut and sheet.separator in (",", None):
            raise sheet.error(
                f"{quote(cut)} looks like the end of a number that was cut in two. "
                "Write numbers with a decimal point and no thousands marks.",
                line,
            )
        if len(cells) != width:
            raise sheet.error(
                f"this row has {_many(len(cells), 'cell')}, and others have {width}. "
                "Fill in every cell, and write numbers with no thousands marks.",
                line,
            )


def _cut(above: Row, body: list[Row], groups: Groups, top: bool, side: bool) -> Layout | None:
    """Take the first row, the first column or both as labels, if they can be."""
    entries = [Row(line, cells[side:]) for line, cells in body[top:]]
    if not entries or not entries[0].cells:
        return None
    corner, first = body[0].cells[0], body[0].cells[side:]
    names = [cells[0] for _, cells in body[top:]]
    if side:
        # pandas and R number even a single row.
        indexed = names in (["0"], ["1"]) and not (corner if top else [*above.cells, "?"][0])
        if not (indexed or _are_labels(names, groups)):
            return None
    elif any(map(is_text, names)) and _are_labels(names, groups):
        return None
    if top:
        titled = side and len(first) == 1 and _is_corner(corner)
        if (side and names_any([corner], groups)) or not (titled or _are_labels(first, groups)):
            return None
        return Layout(entries, Row(body[0].line, first), names if side else [])
    header = above.cells
    if len(header) == len(first) + 1 and (side or not header[0]):
        header = header[1:]
    elif len(header) != len(first) and not names_any(header, groups):
        header = []
    return Layout(entries, Row(above.line, header), names if side else [])


def _is_corner(cell: str) -> bool:
    return not any(map(str.isdigit, cell)) and _CORNER.fullmatch(words(cell)) is not None


def _are_labels(cells: list[str], groups: Groups) -> bool:
    texts = list(filter(is_text, cells))
    if 2 * len(texts) > len(cells) or names_any(texts, groups):
        return True
    return len(cells) > 1 and bool(match(cells, groups) or counts(cells))


def _fits(layout: Layout, groups: Groups) -> bool:
    sizes = (1, len(groups))
    return len(layout.entries) in sizes and len(layout.entries[0].cells) in sizes


def _two_by_two(
    sheet: Sheet, above: Row, body: list[Row], ways: list[Layout], groups: Groups
) -> list[Layout]:
    """Let the header tell a matrix from a list whose labels are numbers."""
    squares = [way for way in ways if len(way.entries) == len(way.entries[0].cells) == 2]
    if not squares or any(is_text(cell) for _, cells in body for cell in cells):
        return [way for way in ways if way not in squares] or squares
    if len(above.cells) != 2:
        return ways
    if match(above.cells, groups) or counts(above.cells):
        return squares
    lists = [way for way in ways if way.side]
    if lists and _is_corner(above.cells[0]):
        return lists
    raise _list_or_matrix(sheet, above.line, groups)


def _check_alone(sheet: Sheet, row: Row, groups: Groups) -> None:
    """Refuse what is left of a faulty list, since one number would stand for every group."""
    for line, cells in sheet.rows:
        others = cells[:-1] if line == row.line else cells
        alike = cells[0][:1].isdigit() or is_text(row.cells[0])
        near = line == row.line + 1 or (line == row.line - 1 and alike)
        if near or names_any(others, groups):
            raise sheet.error(
                f"the file has only one number, and {quote(cells[0])} may be part of a list. "
                f"Give the number alone, or one for each of {listed(groups)}.",
                line,
            )


def _list_or_matrix(sheet: Sheet, line: int, groups: Groups) -> InputError:
    return sheet.error(
        "the table may be a matrix, or a list with labels. For a matrix, put "
        f"{listed(groups)} above the columns and beside the rows. For a list, drop the labels.",
        line,
    )


def _misfit(sheet: Sheet, layout: Layout, groups: Groups) -> InputError:
    # A cell that is no number is the likelier fault.
    rows = read_entries(sheet, layout.entries)
    series = _SERIES if rows[1:] else ""
    return sheet.error(
        f"the table has {_many(len(rows), 'row')} of {_many(len(rows[0]), 'number')}. "
        f"{_forms(groups)}{series}",
        layout.entries[0].line,
    )


def _forms(groups: Groups) -> str:
    if not groups:
        return "The model has no groups, so give one number."
    size = len(groups)
    return f"Give a number for each of the groups, {listed(groups)}, or a {size} × {size} matrix."


def _many(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
