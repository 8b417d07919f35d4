"""The one table in an xlsx workbook, as text with a tab between cells."""

import io
import warnings
import zipfile
from collections.abc import Callable
from typing import Any

from ...protocol.errors import InputError, Place, quote
from ...protocol.formats.archives import overflows
from ...protocol.formats.attachments import MAX_ATTACHMENT_BYTES

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
"""How workbooks start, the old .xls among them."""

_MAX_CELLS = 5_000_000
_TOO_LARGE = "the workbook is too large once unpacked. Save only the table, as CSV."


def workbook_text(content: bytes, file: str, spell: Callable[[Any], str] = str) -> str:
    """Return a line for each row of the only visible sheet that has a table."""
    try:
        # openpyxl warns of styles and extensions, which do not bear on the values.
        with warnings.catch_warnings(action="ignore"):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                if overflows(archive, MAX_ATTACHMENT_BYTES):
                    raise InputError(_TOO_LARGE, Place(file))
            sheets = _visible_sheets(content, file, spell)
    except InputError:
        raise
    # A damaged part surfaces as almost any exception of zipfile, the XML parser or openpyxl.
    except Exception as error:
        raise InputError(
            "this is not an xlsx workbook, or it is damaged. Save the table as xlsx or CSV.",
            Place(file),
        ) from error
    tables = [title for title, rows in sheets.items() if _has_table(rows)]
    if len(tables) > 1:
        raise InputError(
            f"the sheets {quote(tables[0])} and {quote(tables[1])} both have a table. "
            "Save the one that you want in a file of its own.",
            Place(file),
        )
    rows = sheets[tables[0]] if tables else [row for each in sheets.values() for row in each]
    return "\n".join("\t".join(cells) for cells in rows)


def _visible_sheets(
    content: bytes, file: str, spell: Callable[[Any], str]
) -> dict[str, list[list[str]]]:
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
    sheets: dict[str, list[list[str]]] = {}
    room = _MAX_CELLS
    for page in (each for each in book.worksheets if each.sheet_state == "visible"):
        # Some programs declare a smaller extent than they fill.
        page.reset_dimensions()
        for values in page.iter_rows(values_only=True):
            if (room := room - len(values) - 1) < 0:
                raise InputError(_TOO_LARGE, Place(file))
            cells = ["" if each is None else " ".join(spell(each).split()) for each in values]
            sheets.setdefault(page.title, []).append(cells)
    return sheets


def _has_table(rows: list[list[str]]) -> bool:
    return any(len(cells) - cells.count("") > 1 for cells in rows)
