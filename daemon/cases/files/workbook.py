"""Workbooks in the xlsx format, and the refusal of their look-alikes."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime, time
from functools import cache, partial
from typing import Any

from ....calculator.tables.cells.numerals import Exact
from ....protocol.errors import InputError, Place, quote
from ....protocol.formats.archives import overflows
from .table import Row, Sheet

MAX_BYTES = 50 * 2**20
MAX_CELLS = 50_000_000
MAX_SHEETS = 200
_MAX_SHEET_ROWS = 2**20
_RESAVE = "Open it in a spreadsheet and save it as xlsx or CSV."
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": f"this is an old .xls workbook, or one with a password. {_RESAVE}",
    b"%PDF-": "this is a PDF. Copy its table into a spreadsheet and save it as xlsx or CSV.",
}


def is_workbook(content: bytes, name: str) -> bool:
    """Tell a workbook from text, and refuse the formats that are known to be neither."""
    for signature, message in _FOREIGN.items():
        if content.startswith(signature):
            raise InputError(message, Place(name))
    return content.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def open_workbook(content: bytes, name: str) -> dict[str, Sheet]:
    """Check a workbook's size and return its sheets, each of which is parsed when first read."""
    with _reading(name):
        _check_archive(content, name)
        pages = _load(content, cached=True).worksheets
        if not 0 < len(pages) <= MAX_SHEETS:
            raise InputError(
                f"the workbook has {len(pages)} sheets, and must have from 1 to {MAX_SHEETS}. "
                "Copy the data to a new workbook.",
                Place(name),
            )
        for page in pages:
            rows = page.max_row or 0
            _check_extent(rows, rows * (page.max_column or 0), page.title, name)
        return {page.title: _sheet(page, content, name) for page in pages}


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        # openpyxl warns of styles and extensions, which do not bear on the values.
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    # A damaged part surfaces as almost any exception of zipfile, the XML parser or openpyxl.
    except Exception as error:
        raise InputError(
            f"the workbook is damaged or incomplete. Download it again. Failing that: {_RESAVE}",
            Place(name),
        ) from error


def _check_archive(content: bytes, name: str) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = set(archive.namelist())
        declared = sum(part.file_size for part in archive.infolist())
        if declared > MAX_BYTES or overflows(archive, MAX_BYTES):
            message = (
                f"the workbook unpacks past the limit of {MAX_BYTES // 2**20} MB. "
                "Save only the sheet with the data, as CSV."
            )
        elif "content.xml" in parts:
            message = f"this is an OpenDocument (.ods) file. {_RESAVE}"
        elif "xl/workbook.bin" in parts:
            message = f"this is a binary (.xlsb) workbook. {_RESAVE}"
        elif not any(part.startswith("xl/") for part in parts):
            message = "this is a document, not a workbook. Name a CSV or xlsx file."
        else:
            return
    raise InputError(message, Place(name))


def _check_extent(rows: int, cells: int, title: str, name: str) -> None:
    if rows > _MAX_SHEET_ROWS or cells > MAX_CELLS:
        raise InputError(
            f"sheet {quote(title)} spans more than the limit of {_MAX_SHEET_ROWS:,} rows or "
            f"{MAX_CELLS:,} cells. Copy the data to a new workbook, or save it as CSV.",
            Place(name),
        )


def _load(content: bytes, cached: bool) -> Any:
    from openpyxl import load_workbook

    return load_workbook(io.BytesIO(content), read_only=True, data_only=cached, keep_links=False)


def _sheet(page: Any, content: bytes, name: str) -> Sheet:
    parse = cache(partial(_parse, page, content, name))
    hidden, from_1904 = page.sheet_state != "visible", page.parent.epoch.year == 1904
    return Sheet(name, lambda: iter(parse()), page.title, hidden=hidden, from_1904=from_1904)


def _parse(page: Any, content: bytes, name: str) -> list[Row]:
    from openpyxl.cell.read_only import EMPTY_CELL

    rows: dict[int, list[str]] = {}
    valueless = False
    with _reading(name):
        for line, cells in _scan(page, name):
            valueless = valueless or any(
                cell is not EMPTY_CELL and cell.value is None and cell.data_type == "n"
                for cell in cells
            )
            rows[line] = ["" if cell.value is None else _text(cell) for cell in cells]
        if valueless:
            _show_formulas(rows, _load(content, cached=False)[page.title], name)
    return [Row(line, cells) for line, cells in rows.items() if any(map(str.strip, cells))]


def _show_formulas(rows: dict[int, list[str]], page: Any, name: str) -> None:
    """Put in the formulas that were never calculated, which would pass for missing values."""
    for line, cells in _scan(page, name):
        for column, cell in enumerate(cells):
            if cell.data_type == "f" and not rows[line][column]:
                rows[line][column] = cell.value if isinstance(cell.value, str) else "="


def _scan(page: Any, name: str) -> Iterator[tuple[int, tuple[Any, ...]]]:
    # Some programs declare a smaller extent than they fill.
    page.reset_dimensions()
    count = 0
    for line, cells in enumerate(page.iter_rows(), 1):
        count += len(cells)
        _check_extent(line, count, page.title, name)
        if cells:
            yield line, cells


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return Exact(repr(value).removesuffix(".0"))
    if isinstance(value, datetime) and value.time() != time():
        return value.isoformat(" ", "seconds")
    if isinstance(value, date):
        monthly = value.day == 1 and _shows_no_day(cell.number_format)
        return value.isoformat()[: 7 if monthly else 10]
    return str(value)


def _shows_no_day(number_format: str) -> bool:
    codes = re.sub(r'"[^"]*"|\[[^]]*]|\\.', "", number_format).lower()
    return "m" in codes and "y" in codes and "d" not in codes
