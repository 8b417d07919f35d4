"""Telling the rows of data from the titles, totals and legends around them."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from ....calculator.tables.cells.names import fold, is_total
from ....calculator.tables.cells.numerals import is_missing, is_number
from ....protocol.errors import InputError, quote
from ..files.table import cell_at
from ..rows.selection import Selection
from ..wording import name_lines
from .times import Times

# A spreadsheet's #N/A, #REF! and ##### are cells, not comments.
_COMMENT = re.compile(r"#(?![A-Z/0¡]+[!?]?$|#{2,}$)|//")
_DATE_START = re.compile(r"\d{4}[-/.]W?\d|\d\d?[-/.]\d\d?[-/.]")
_HEADER, _TOTAL, _NOTE = "a repeated header", "a total", "a comment"
_ABOVE, _BELOW = "text above the data", "text below the data"
_HEADING, _TIMELESS = "text amid the data", "a value with no time"
_UNDATED = "a case with no time, which is not counted"


class Sifted(NamedTuple):
    """Positions in a selection."""

    data: list[int]
    totals: list[int]
    """The rows that are labelled as totals, and those that may be totals."""


def sift(picked: Selection, times: Times) -> Sifted:
    """Find the rows of data. Every other row is either reported as skipped or refused."""
    if picked.request.layout == "wide":
        _check_header(picked, times)
    data = [index for index, text in enumerate(picked.times) if text in times.moments]
    if not data:
        raise _no_times(picked, times)
    skipped = _judge(picked, times, range(data[0], data[-1]))
    for index in data if picked.uneven else ():
        if picked.lines[index] in picked.uneven:
            raise _uneven(picked, picked.lines[index])
    _report(picked, skipped)
    return Sifted(data, sorted(skipped[_TOTAL] + skipped[_TIMELESS]))


def _check_header(picked: Selection, times: Times) -> None:
    for text in dict.fromkeys(picked.times):
        if text not in times.moments:
            complaint = times.complaint(text).replace("the row", "the column")
            raise picked.error(picked.time_name, complaint, picked.header.line)


def _judge(picked: Selection, times: Times, amid: range) -> defaultdict[str, list[int]]:
    skipped: defaultdict[str, list[int]] = defaultdict(list)
    wanted = {
        picked.lines[i]: i for i, text in enumerate(picked.times) if text not in times.moments
    }
    for line, cells in picked.whole_rows(wanted):
        index = wanted[line]
        time, value = picked.times[index], picked.values[index]
        reason = _label(picked, time, value, cells)
        listed = picked.request.layout == "line-list"
        if reason is None and listed:
            reason = _without_time(index, amid, time, cells)
        elif reason is None and not _is_mistyped(time, value, times):
            totals = skipped.get(_TOTAL)
            closed = totals is not None and totals[-1] > amid.stop
            reason = _by_position(index, amid, closed, value, cells)
        if reason is None:
            if line in picked.uneven:
                raise _uneven(picked, line)
            more = " If it means that the time is unknown, add it to `missing`." * listed
            raise picked.error(picked.time_name, times.complaint(time) + more, line)
        if reason == _UNDATED and line in picked.uneven:
            raise _uneven(picked, line)
        skipped[reason].append(index)
    return skipped


def _label(picked: Selection, time: str, value: str, cells: Sequence[str]) -> str | None:
    """Recognise the rows that say what they are, wherever they stand."""
    columns, names = (*picked.time_columns, *picked.value_columns), picked.header.names
    if all(fold(cell_at(cells, column)) == fold(names[column]) for column in columns):
        return _HEADER
    if _COMMENT.match(cells[0]):
        return _NOTE
    if is_total(time) or (is_missing(time) and any(map(is_total, cells))):
        return _TOTAL if is_number(value) or is_missing(value) else None
    return None


def _is_mistyped(time: str, value: str, times: Times) -> bool:
    """Tell a bad time, which is an error even on the first or the last row, from a label."""
    digits, letters = sum(map(str.isdigit, time)), sum(map(str.isalpha, time))
    if time in times.faults:
        return True
    if not is_number(value):
        return _DATE_START.match(time) is not None and digits >= 2 * letters
    if not digits:
        return time.startswith(("#", "=")) and not is_missing(time)
    return times.kind == "number" or time[0].isdigit() or digits >= min(letters, 5)


def _without_time(index: int, amid: range, time: str, cells: Sequence[str]) -> str | None:
    """Say why a line list's row can be skipped, if it can. Any full row may be a case."""
    filled = [cell for cell in cells if cell]
    wordy = sum(map(str.isalpha, time)) > sum(map(str.isdigit, time))
    if index not in amid and len(filled) == 1 and " " in filled[0] and (wordy or not time):
        return _ABOVE if index < amid.start else _BELOW
    return _UNDATED if is_missing(time) or (wordy and index not in amid) else None


def _by_position(
    index: int, amid: range, closed: bool, value: str, cells: Sequence[str]
) -> str | None:
    """Say why a row of text can be skipped, if it can. A total below the data `closed` it."""
    if index in amid:
        lone = sum(not is_missing(cell) for cell in cells) <= 1
        return _HEADING if lone and is_missing(value) else None
    if is_number(value) and not closed:
        return _TIMELESS
    return _ABOVE if index < amid.start else _BELOW


def _report(picked: Selection, skipped: dict[str, list[int]]) -> None:
    header = picked.header
    if titles := [row.line for row in header.sheet.head() if row.line < header.line]:
        picked.notes.append(f"Skipped {name_lines(titles)}: text above the header.")
    for reason, indices in skipped.items():
        lines = name_lines([picked.lines[index] for index in indices])
        label = picked.times[indices[0]]
        text = f"Skipped {lines}: {reason}" + (f" ({quote(label)})." if label else ".")
        doubtful = reason in (_HEADING, _TIMELESS, _UNDATED)
        (picked.warnings if doubtful else picked.notes).append(text)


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
    return picked.time_error(
        text,
        "is not a time, nor is any cell below it. Name a column of dates with their "
        "year (2020-03-15), weeks (2020-W11), months (2020-03) or numbers in `time`.",
    )
