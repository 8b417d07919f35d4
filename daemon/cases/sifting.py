"""Telling the rows of data from the titles, totals and legends around them."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from ...protocol.errors import InputError, quote
from .names import fold, is_total
from .numerals import is_missing, is_number
from .remarks import Remarks, name_lines
from .selection import Selection
from .times import Times

# A spreadsheet's #N/A, #REF! and ##### are cells, not comments.
_COMMENT = re.compile(r"#(?![A-Z/0¡]+[!?]?$|#{2,}$)|//")
_HEADER, _TOTAL, _NOTE = "a repeated header", "a total", "a comment"
_ABOVE, _BELOW = "text above the data", "text below the data"
_HEADING, _TIMELESS = "text amid the data", "a value with no time"


class Sifted(NamedTuple):
    """Positions in a selection."""

    data: list[int]
    totals: list[int]


def sift(picked: Selection, times: Times, remarks: Remarks) -> Sifted:
    """Find the rows of data. Every other row is either reported as skipped or refused."""
    data = [index for index, text in enumerate(picked.times) if text in times.moments]
    if not data:
        raise _no_times(picked, times)
    rest = [index for index, text in enumerate(picked.times) if text not in times.moments]
    skipped = _judge(picked, times, rest, range(data[0], data[-1]))
    for index in data if picked.uneven else ():
        if picked.lines[index] in picked.uneven:
            raise _uneven(picked, picked.lines[index])
    _report(picked, skipped, remarks)
    return Sifted(data, sorted(skipped[_TOTAL] + skipped[_TIMELESS]))


def _judge(
    picked: Selection, times: Times, rest: list[int], amid: range
) -> defaultdict[str, list[int]]:
    skipped = defaultdict(list)
    names = [fold(name) for name in picked.header.names]
    wanted = {picked.lines[index]: index for index in rest}
    for line, cells in picked.whole_rows(wanted):
        index = wanted[line]
        time, value = picked.times[index], picked.values[index]
        if _is_header(picked, names, cells):
            reason = _HEADER
        elif time in times.faults:
            reason = None
        else:
            reason = _excuse(time, value, cells, index in amid, index < amid.start)
        if reason is None:
            if line in picked.uneven:
                raise _uneven(picked, line)
            raise picked.error(picked.time_name, times.complaint(time), line)
        skipped[reason].append(index)
    return skipped


def _is_header(picked: Selection, names: list[str], cells: Sequence[str]) -> bool:
    columns = [*picked.time_columns, picked.value_column]
    return all(column < len(cells) and fold(cells[column]) == names[column] for column in columns)


def _excuse(time: str, value: str, cells: Sequence[str], amid: bool, above: bool) -> str | None:
    """Say why a row with no time can be skipped, if it can."""
    filled = [cell for cell in cells if not is_missing(cell)]
    numeric = is_number(value)
    if _COMMENT.match(cells[0]):
        return _NOTE
    if numeric and (is_total(time) or (is_missing(time) and any(map(is_total, filled)))):
        return _TOTAL
    if _resembles_time(time, numeric):
        return None
    if amid:
        return _HEADING if len(filled) <= 1 and is_missing(value) else None
    if numeric and is_missing(time):
        return _TIMELESS
    return _ABOVE if above else _BELOW


def _resembles_time(text: str, beside_number: bool) -> bool:
    """Tell a mistyped time, which is an error even on the first or last row, from a label."""
    digits, letters = sum(map(str.isdigit, text)), sum(map(str.isalpha, text))
    if is_total(text) or not digits:
        return beside_number and text.startswith(("#", "="))
    if beside_number:
        return text[0].isdigit() or digits >= letters or (digits >= 5 and letters <= 10)
    return text[0].isdigit() and digits >= max(5, 2 * letters)


def _report(picked: Selection, skipped: dict[str, list[int]], remarks: Remarks) -> None:
    header = picked.header
    if titles := [row.line for row in header.sheet.head() if row.line < header.line]:
        remarks.notes.append(f"Skipped {name_lines(titles)}: text above the header.")
    for reason, indices in skipped.items():
        lines = name_lines([picked.lines[index] for index in indices])
        label = picked.times[indices[0]]
        text = f"Skipped {lines}: {reason}" + (f" ({quote(label)})." if label else ".")
        (remarks.warnings if reason in (_HEADING, _TIMELESS) else remarks.notes).append(text)


def _uneven(picked: Selection, line: int) -> InputError:
    header = picked.header
    remedy = (
        "Write NA in each empty cell, and quote the cells that hold spaces."
        if (header.sheet.separator or "").startswith(" ")
        else f"Quote each cell that holds {quote(header.sheet.separator)}, or name every column."
    )
    return header.sheet.error(
        f"the row has {picked.uneven[line]} cells, and the header on line {header.line} has "
        f"{len(header.names)}. {remedy}",
        line,
    )


def _no_times(picked: Selection, times: Times) -> InputError:
    if not picked.lines:
        return picked.header.sheet.error(
            "there are no rows below the header. Add the data.", picked.header.line
        )
    line, text = picked.lines[0], picked.times[0]
    if line in picked.uneven:
        return _uneven(picked, line)
    if text in times.faults:
        return picked.error(picked.time_name, times.complaint(text), line)
    return picked.error(
        picked.time_name,
        f"{quote(text)} is not a time, nor is any cell below it. Name a column of dates with their "
        "year (2020-03-15), weeks (2020-W11), months (2020-03) or numbers in `time`.",
        line,
    )
