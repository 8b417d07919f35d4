"""Text files of separated cells."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache, partial
from itertools import chain, compress, islice, repeat

from ....calculator.tables.cells.dates import read_stamp
from ....calculator.tables.cells.names import tidy
from ....calculator.tables.cells.numerals import is_number
from ....protocol.errors import InputError, Place
from ....protocol.formats.text import decode
from .header import is_datum, likeliest_row
from .table import HEAD_ROWS, MAX_ROWS, Row, Sheet, width

SPACES = ("  ", " ")
"""Runs of two or more spaces, which leave "New cases" whole, and runs of any length."""

# Of two that fit equally well, the earlier is taken.
_SEPARATORS = ("\t", ";", ",", "|", *SPACES)
_GAPS = {"  ": r"(?:[^\S\n]{2,}|\t)", " ": r"[^\S\n]+"}
_DECLARED = re.compile(r'\s*"?sep=([^\w\n"])"?[,;\t ]*\n', re.IGNORECASE)
_MAX_LINE = 2**20
_SAMPLE = 2**18
_BLOCK = 2**13
# Row's own constructor is written in Python, and takes as long as splitting the line.
_make_row: Callable[[tuple[int, list[str]]], Row] = partial(tuple.__new__, Row)


def open_text(content: bytes, name: str) -> Sheet:
    """Decode a text file and find its separator."""
    text = decode(content, name)
    if re.match(r"\s*(<[?!a-zA-Z]|\{\s*\"|\[\s*[\[{])", text[:200]):
        raise InputError(
            "this is a web page, XML or JSON, not a table. Download the data as CSV or xlsx, "
            "or open the file in a spreadsheet and save it as one of those.",
            Place(name),
        )
    if text.count("\n") > MAX_ROWS:
        raise InputError(
            f"the file is over the limit of {MAX_ROWS:,} lines. Keep only the rows to be fitted.",
            Place(name),
        )
    if declared := _DECLARED.match(text):
        separator = declared[1]
        text = "\n" * declared[0].count("\n") + text[declared.end() :]
    else:
        separator = max(_SEPARATORS, key=partial(_fit, text[:_SAMPLE]))
    return Sheet(name, partial(_rows, text, separator, name), separator=separator)


def _fit(sample: str, separator: str) -> int:
    """Count the characters that fall into whole numbers and times under a header.

    A wrong separator glues cells together or cuts them short, and either way loses characters.
    """
    rows = list(islice(_rows(sample, separator, ""), HEAD_ROWS))
    header = likeliest_row(rows)
    if header is None:
        return _fit_wide(rows, sample, separator)
    found = sum(
        len(tidy(cell).strip(",").strip())
        for line, cells in rows
        if line > header.line and 2 <= width(cells) <= len(header.cells)
        for cell in cells
        if is_datum(cell)
    )
    # The spaces in the name of a line list's only column separate nothing.
    return _fit_wide(rows, sample, separator) if separator in SPACES and not found else 1 + found


def _fit_wide(rows: list[Row], sample: str, separator: str) -> int:
    """Count the numbers under a row of dates, which is a header that names nothing."""
    # A date such as 1 March 2020 falls apart at its spaces too.
    if separator not in sample or (separator in SPACES and re.search("[\t;,|]", sample)):
        return -1
    data = [[tidy(cell) for cell in cells if is_datum(cell)] for _, cells in rows]
    first, *below = [cells for cells in data if len(cells) > 1] or [[]]
    if sum(read_stamp(cell) is not None for cell in first) < 2:
        return -1 if separator in SPACES else 0
    return 1 + sum(len(cell) for cells in below for cell in cells if is_number(cell))


def _rows(text: str, separator: str, name: str) -> Iterator[Row]:
    return chain.from_iterable(_blocks(text, separator, name))


def _blocks(text: str, separator: str, name: str) -> Iterator[Iterable[Row]]:
    """Split many lines at a time where each is a row, which is several times as fast."""
    start, number = 0, 1
    blank = separator + ' \t\u00a0"'
    while start < len(text):
        stop = _line_end(text, start + _BLOCK)
        block = text[start:stop] if stop - start <= _MAX_LINE else ""
        lines = block.split("\n")
        if block and (rows := _split_all(lines, separator, quoted='"' in block)):
            filled = compress(enumerate(rows, number), map(str.strip, lines, repeat(blank)))
            yield map(_make_row, filled)
            start, number = stop + 1, number + len(lines)
        while start <= stop and start < len(text):
            cells, end = _split_row(text, start, separator, Place(name, number))
            if text[start : _line_end(text, start)].strip(blank):
                yield (Row(number, cells),)
            else:
                end = _line_end(text, start)
            start, number = end + 1, number + 1 + text.count("\n", start, end)


def _line_end(text: str, start: int) -> int:
    end = text.find("\n", start)
    return len(text) if end < 0 else end


def _split_row(text: str, start: int, separator: str, place: Place) -> tuple[list[str], int]:
    """Return the cells of the row at `start`, and where it ends."""
    end = _line_end(text, start)
    if end - start > _MAX_LINE:
        raise InputError(
            f"the line is over the limit of {_MAX_LINE:,} characters. "
            "Check that the file is a table with one row to a line.",
            place,
        )
    line = text[start:end]
    rows = _split_all([line], separator, quoted='"' in line)
    return (rows[0], end) if rows else _split_loosely(text, start, separator)


def _split_all(lines: list[str], separator: str, quoted: bool) -> list[list[str]] | None:
    """Split lines if each is a whole, well-quoted row."""
    if separator in SPACES:
        return [_split_spaced(line, separator) for line in lines]
    if not quoted:
        return [line.split(separator) for line in lines]
    try:
        rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return None
    return rows if len(rows) == len(lines) else None


def _split_spaced(line: str, separator: str) -> list[str]:
    line = line.strip()
    if line.startswith("#"):
        line = "#" + line.lstrip("# \t")
    if '"' not in line:
        return re.split(_GAPS[separator], line)
    return _split_loosely(line, 0, separator)[0]


def _split_loosely(text: str, start: int, separator: str) -> tuple[list[str], int]:
    """Split a row with padded quotes or with line ends in its cells, and return where it ends.

    A quote that does not close at the end of a cell is kept as text. The csv module would let it
    swallow the rows that follow.
    """
    pattern, cells = _cell_pattern(separator), []
    while match := pattern.match(text, start):
        quoted, unquoted, gap = match.groups()
        cells.append(unquoted if quoted is None else quoted.replace('""', '"'))
        start = match.end()
        if gap is None:
            break
    return cells, start


@lru_cache
def _cell_pattern(separator: str) -> re.Pattern[str]:
    gap = _GAPS.get(separator, re.escape(separator))
    pad = "" if separator in SPACES else "[ \u00a0]*+"
    return re.compile(rf'(?:{pad}"((?:[^"]++|"")*+)"{pad}|(.*?))(?:({gap})|$)', re.MULTILINE)
