"""Reading a case file: open it once with `read_table`, then ask it for series or an outline.

Every fault of the file or of the request is an `InputError`.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from typing import cast

from ...calculator.tables.cells.names import find_name, fold, quote_names
from ...calculator.tables.reader import open_table
from ...calculator.tables.sheet import ExpectedTable, Sheet, SizeLimits, Table
from ...protocol.errors import InputError, Place, printable, quote
from ...protocol.spelling import AS_KEYS, Spelling
from .columns.increments import RevisedIncrements
from .columns.line_list import count_rows
from .columns.observations import read_observations
from .columns.report_calendar import read_calendar
from .columns.revisions import RevisedTotals, day_of
from .columns.row_classification import classify_rows
from .columns.times import read_times
from .files.header import CaseHeader, likeliest_header, named_header
from .files.wide import wide_header
from .outline import no_header_error, outline
from .rows.groups import GroupedTables, group_rows
from .rows.hints import layout_hint
from .rows.layouts import select_cells
from .series import MAX_BYTES, MAX_ROWS, Request, Series, choices

__all__ = [
    "MAX_BYTES",
    "Request",
    "Series",
    "Table",
    "Vintages",
    "outline",
    "read_series",
    "read_table",
    "split_table",
]

_EXPECTED = ExpectedTable(
    "under a header",
    SizeLimits(
        file_bytes=MAX_BYTES,
        lines=MAX_ROWS,
        workbook_bytes=50 * 2**20,
        sheet_cells=50_000_000,
        trusts_declared_extent=True,
    ),
)


def read_table(
    content: bytes,
    name: str,
    sheet: str | None = None,
    encoding: str | None = None,
    spelling: Spelling = AS_KEYS,
) -> Table:
    """Open a text file or an xlsx workbook, which may be gzipped or alone in a zip.

    `name` is for messages. `sheet` and `encoding` serve the outline and the requests that name
    none. A text file ignores `sheet`, and a workbook `encoding`.
    """
    table = replace(open_table(content, name, _EXPECTED, encoding, spelling), default_sheet=sheet)
    # A sheet that is not there is refused now.
    table.candidates(spelling=spelling)
    return table


def read_series(table: Table, request: Request) -> Series:
    """Read one series. A file that could be read in two ways is refused."""
    return Vintages(table, request).latest


class Vintages:
    """One series as it is now and, if its file is revised, as it was known at any earlier time.

    Totals so far, increments, a triangle and a line list of the same reports give the same series.
    """

    def __init__(self, table: Table, request: Request) -> None:
        table = _decoded_for(table, request)
        self._revisions: RevisedTotals | RevisedIncrements | None = None
        with _adding_encoding_advice(table, request), _adding_layout_hint(table, request):
            self._selection = selection = select_cells(_find_header(table, request), request)
            if len(table.sheets) > 1 and request.sheet is None and table.default_sheet is None:
                selection.notes.insert(0, f"Read the sheet {quote(selection.header.sheet.title)}.")
            if table.decoding and (note := table.decoding.note(request.spelling)):
                selection.notes.insert(0, note)
            if table.decoding and (warning := table.decoding.warning(request.spelling)):
                selection.warnings.insert(0, warning)
            self._times = read_times(selection)
            self._rows = classify_rows(selection, self._times)
            if request.omits_zeros or request.layout == "triangle":
                self._revisions = RevisedIncrements(selection, self._times, self._rows)
            elif request.is_revised:
                self._revisions = RevisedTotals(selection, self._times, self._rows)
            latest = self._read(math.inf)
        if latest is None:
            raise selection.error(selection.value_name, "nothing is reported yet. Add the counts.")
        self.latest = latest

    @property
    def is_revised(self) -> bool:
        """Whether the file says when each count became known, in any of its forms."""
        return self._revisions is not None

    @property
    def dated(self) -> bool:
        """Whether the file is revised, and its reports have dates."""
        return self._revisions is not None and self._revisions.dated

    def known_by(self, moment: float) -> Series | None:
        """Return what was known by a number, or by the end of the day with that ordinal."""
        return self._read(moment) if self.is_revised else self.latest

    def last_change(self, moment: float = math.inf) -> float | None:
        """Return the latest time, up to a moment, at which a row became known."""
        if self._revisions is None:
            return None
        when = self._revisions.lifetimes.last_change(moment)
        return None if when is None else day_of(when, self.dated)

    def _read(self, moment: float) -> Series | None:
        times = self._times
        # Each vintage adds notes and warnings of its own.
        selection = replace(
            self._selection,
            notes=list(self._selection.notes),
            warnings=list(self._selection.warnings),
        )
        layout = selection.request.layout
        if self._revisions:
            observations = self._revisions.observations(selection, moment)
        elif layout == "line-list":
            observations = count_rows(selection, times, self._rows)
        else:
            observations = read_observations(selection, times, self._rows)
        if not observations:
            return None
        moments, values, lines = zip(*observations, strict=True)
        if layout == "wide":
            lines = (selection.header.line,) * len(observations)
        return Series(
            name=selection.value_name,
            kind=times.kind,
            times=cast(tuple[date, ...] | tuple[float, ...], moments),
            values=values,
            notes=tuple(dict.fromkeys(selection.notes)),
            warnings=tuple(dict.fromkeys(selection.warnings)),
            lines=lines,
            unit=times.unit,
        )


def split_table(table: Table, request: Request, column: str) -> GroupedTables:
    """Give each value of a column a table of its own, in one pass over the file."""
    table = _decoded_for(table, request, column)
    with _adding_encoding_advice(table, request, column):
        header = _find_header(table, request)
        groups = group_rows(header, request, column)
        if request.omits_zeros:
            # A place with few rows shows neither its periods nor the day of the latest report.
            selection = select_cells(header, request)
            times = read_times(selection)
            warnings: list[str] = []
            calendar = read_calendar(replace(selection, warnings=warnings), times)
            groups = groups._replace(
                request=replace(groups.request, calendar=calendar),
                warnings=groups.warnings + warnings,
            )
    tables = {name: replace(part, decoding=table.decoding) for name, part in groups.tables.items()}
    return groups._replace(tables=tables)


def _decoded_for(table: Table, request: Request, *more_names: str) -> Table:
    """Decode a text file in the request's encoding, or in the one that has the request's names."""
    if table.reopen is None:
        return table
    names = [*_wanted_names(request), *more_names]
    return table.reopen(request.encoding, names, request.spelling)


def _wanted_names(request: Request) -> list[str]:
    """Return the names of columns and the values that the file should have."""
    names = _wanted_columns(request)
    if request.as_of:
        names.append(request.as_of)
    for wanted in request.where.values():
        names += [choice for choice in choices(wanted) if isinstance(choice, str)]
    return names


@contextmanager
def _adding_encoding_advice(table: Table, request: Request, *more_names: str) -> Iterator[None]:
    """Add to an error that the text may be garbled, which may be its cause."""
    try:
        yield
    except InputError as error:
        if table.decoding is None:
            raise
        advice = table.decoding.warning(request.spelling) or table.decoding.note(request.spelling)
        if not advice and _lacks_any(table, [*_wanted_names(request), *more_names]):
            advice = table.decoding.missing_name_advice(request.spelling)
        if not advice:
            raise
        raise InputError(f"{error.message} {advice}", error.place) from None


def _lacks_any(table: Table, names: list[str]) -> bool:
    """Tell whether some name is nowhere in a text file that is not in Unicode."""
    if table.decoding is None or table.decoding.is_unicode:
        return False
    text = table.sheets[""].text.casefold()
    return any(fold(name) not in text for name in names)


@contextmanager
def _adding_layout_hint(table: Table, request: Request) -> Iterator[None]:
    """Add to the error of a long file that it looks like another layout, if it does."""
    try:
        yield
    except InputError as error:
        settings = [request.spelling.setting("layout", name) for name in ("wide", "line-list")]
        settings.append(request.spelling.setting("increments", True))
        if request.layout != "long" or any(setting in error.message for setting in settings):
            raise
        hint = layout_hint(table.candidates(request.sheet, request.spelling), request)
        if not hint:
            raise
        raise InputError(f"{error.message} {hint}", error.place) from None


def _wanted_columns(request: Request) -> list[str]:
    """Return the names that the header must have."""
    if request.layout == "long":
        return [*request.time, request.value, *request.where]
    if request.layout in ("line-list", "triangle"):
        return [*request.time, *request.where]
    return list(request.where)


def _find_header(table: Table, request: Request) -> CaseHeader:
    """Return the header with the request's columns, or else the one that comes nearest."""
    spelling = request.spelling
    wanted = _wanted_columns(request)
    sheets = table.candidates(request.sheet, spelling)
    if request.layout == "wide":
        headers = _wide_headers(table, sheets, wanted, spelling)
    else:
        headers = list(filter(None, (named_header(sheet, wanted) for sheet in sheets)))
    if len(headers) > 1:
        titles = [header.sheet.title for header in headers]
        raise InputError(
            f"the sheets {quote_names(titles)} all have the columns "
            f"{quote_names(wanted) or 'of times'}. "
            f"Choose one, as in {spelling.setting('sheet', printable(titles[0][:60]))}.",
            Place(table.name),
        )
    if headers:
        return headers[0]

    def count_wanted(header: CaseHeader) -> int:
        return sum(1 for name in wanted if find_name(name, header.names))

    if likely := list(filter(None, map(likeliest_header, sheets))):
        return max(likely, key=count_wanted)
    raise no_header_error(table.name, sheets, spelling)


def _wide_headers(
    table: Table, sheets: list[Sheet], wanted: list[str], spelling: Spelling
) -> list[CaseHeader]:
    headers = list(filter(None, map(wide_header, sheets)))
    if not headers:
        layout = spelling.name("layout")
        raise InputError(
            f"{layout}: found no row of times. A wide file needs a header such as "
            f"region,2020-03-01,2020-03-02. If the times run down a column, remove {layout}.",
            Place(table.name),
        )
    return [header for header in headers if header.has_columns(wanted)] or headers[:1]
