"""Reading a case file: open it once with `read_table`, then ask it for series or an outline.

Every fault of the file or of the request is an `InputError`.
"""

from datetime import date
from typing import cast

from ...calculator.tables.cells.names import find
from ...protocol.errors import InputError, Place, quote
from .columns.points import read_points
from .columns.revisions import keep_latest
from .columns.sifting import sift
from .columns.tally import count_rows
from .columns.times import read_times
from .files.delimited import open_text
from .files.header import Header, likeliest_header, named_header
from .files.packed import unpack
from .files.table import MAX_BYTES, Sheet, Table
from .files.wide import wide_header
from .files.workbook import is_workbook, open_workbook
from .outline import Outline, no_header, outline
from .rows.hints import layout_hint
from .rows.layouts import select
from .series import Request, Series
from .wording import listing

__all__ = [
    "MAX_BYTES",
    "Outline",
    "Request",
    "Series",
    "Table",
    "outline",
    "read_series",
    "read_table",
]


def read_table(content: bytes, name: str, sheet: str | None = None) -> Table:
    """Open a text file or an xlsx workbook, which may be gzipped or alone in a zip.

    `name` is for messages. `sheet` serves the outline and the requests that name no sheet.
    A text file ignores it.
    """
    if len(content) > MAX_BYTES:
        raise InputError(
            f"the file is over the limit of {MAX_BYTES // 2**20} MB. "
            "Keep only the rows and columns to be fitted.",
            Place(name),
        )
    content = unpack(content, name)
    if not is_workbook(content, name):
        return Table(name, {"": open_text(content, name)})
    table = Table(name, open_workbook(content, name), sheet)
    table.candidates()
    return table


def read_series(table: Table, request: Request) -> Series:
    """Read one series. A file that could be read in two ways is refused."""
    try:
        return _read_series(table, request)
    except InputError as error:
        if request.layout != "long" or "layout =" in error.message:
            raise
        if not (hint := layout_hint(table.candidates(request.sheet), request)):
            raise
        raise InputError(f"{error.message} {hint}", error.place) from None


def _read_series(table: Table, request: Request) -> Series:
    picked = select(_find_header(table, request), request)
    if len(table.sheets) > 1 and request.sheet is None and table.chosen is None:
        picked.notes.insert(0, f"Read the sheet {quote(picked.header.sheet.title)}.")
    times = read_times(picked)
    rows = keep_latest(picked, times, sift(picked, times))
    points = (count_rows if request.layout == "line-list" else read_points)(picked, times, rows)
    return Series(
        name=picked.value_name,
        kind=times.kind,
        times=cast(tuple[date, ...] | tuple[float, ...], tuple(point.time for point in points)),
        values=tuple(point.value for point in points),
        notes=tuple(dict.fromkeys(picked.notes)),
        warnings=tuple(picked.warnings),
        lines=tuple(picked.header.line if request.layout == "wide" else p.line for p in points),
        unit=times.unit,
    )


def _find_header(table: Table, request: Request) -> Header:
    """Return the header with the request's columns, or else the one that comes nearest."""
    own = {"long": [*request.time, request.value], "line-list": request.time, "wide": ()}
    wanted = [*own[request.layout], *request.where]
    sheets = table.candidates(request.sheet)
    if request.layout == "wide":
        found = _wide_headers(table, sheets, wanted)
    else:
        found = [header for sheet in sheets if (header := named_header(sheet, wanted))]
    if len(found) > 1:
        titles = [header.sheet.title for header in found]
        raise InputError(
            f"the sheets {listing(titles)} all have the columns {listing(wanted) or 'of times'}. "
            f"Choose one, as in sheet = {quote(titles[0])}.",
            Place(table.name),
        )
    if found:
        return found[0]
    if likely := [header for sheet in sheets if (header := likeliest_header(sheet))]:
        return max(likely, key=lambda header: sum(bool(find(n, header.names)) for n in wanted))
    raise no_header(table.name, sheets)


def _wide_headers(table: Table, sheets: list[Sheet], wanted: list[str]) -> list[Header]:
    found = [header for sheet in sheets if (header := wide_header(sheet))]
    if not found:
        raise InputError(
            "layout: found no row of times. A wide file needs a header such as "
            "region,2020-03-01,2020-03-02. If the times run down a column, remove layout.",
            Place(table.name),
        )
    fitting = [each for each in found if all(find(name, each.names) for name in wanted)]
    return fitting or found[:1]
