"""Case files that were uploaded, and the series that the page asks of them."""

import secrets
import threading
from contextlib import suppress
from dataclasses import asdict
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import Field

from ...daemon.cases.reader import Request, Series, Table, outline, read_series, read_table
from ...protocol.errors import InputError, Place
from ...protocol.files import check_name
from ..jobs import Json
from ..limits import MAX_OBSERVATIONS
from .problems import PageRequest, Text, read_numbers

_MAX_UPLOADS_KEPT = 8
_ENDINGS = ".csv", ".tsv", ".txt", ".xlsx", ".gz", ".zip"


class Upload(NamedTuple):
    """A case file, under a name that is safe on any disk."""

    name: str
    content: bytes


class CaseFileSettings(PageRequest):
    """How to read an upload. Every field but `upload`, its key, is a key of `[data]`."""

    upload: Text
    time: Annotated[list[Text], Field(min_length=1, max_length=2)]
    value: Annotated[list[Text], Field(min_length=1, max_length=8)]
    cumulative: bool = False
    sheet: Text | None = None
    day_first: bool | None = None
    decimal: Literal[".", ","] | None = None
    encoding: Text | None = None
    repeats: Literal["sum"] | None = None
    layout: Literal["long", "wide", "line-list", "triangle"] = "long"
    weeks: Literal["iso", "mmwr"] | None = None
    where: Annotated[dict[Text, Text], Field(max_length=8)] = Field(default={})
    missing: Annotated[list[Text], Field(max_length=8)] = Field(default=[])
    as_of: Text | None = None
    increments: bool | None = None
    dated: Literal["start", "end"] | None = None
    delay: tuple[Text, Text] | None = None

    def request(self, value: str) -> Request:
        """Ask the reader for one of the series."""
        shared = self.model_dump(exclude={"upload", "time", "value", "delay"})
        return Request(tuple(self.time), value, **shared)

    def data_keys(self) -> dict[str, Any]:
        """Return the keys that are set, as `[data]` has them."""
        keys = self.model_dump(exclude={"upload"}, exclude_defaults=True)
        for key in ("time", "value"):
            if len(keys[key]) == 1:
                keys[key] = keys[key][0]
        if self.delay:
            mean, sd = read_numbers("delay", self.delay)
            keys["delay"] = {"mean": mean, "sd": sd}
        return keys


class Uploads:
    """The latest case files."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._uploads: dict[str, Upload] = {}

    def add(
        self, content: bytes, name: str, sheet: str | None, encoding: str | None = None
    ) -> Json:
        """Keep a file, and return its key and its outline. The oldest file makes room."""
        upload = Upload(_safe_name(name, content), content)
        file_outline = outline(read_table(content, name, sheet, encoding))
        key = secrets.token_hex(16)
        with self._lock:
            self._uploads[key] = upload
            while len(self._uploads) > _MAX_UPLOADS_KEPT:
                del self._uploads[next(iter(self._uploads))]
        return {"upload": key, "name": upload.name, **asdict(file_outline)}

    def find(self, key: str) -> Upload:
        """Return a file that is still kept."""
        upload = self._uploads.get(key)
        if upload is None:
            raise InputError("The lab no longer has this file. Upload it again.")
        return upload

    def open_table(self, reading: CaseFileSettings) -> Table:
        """Open the chosen file."""
        name, content = self.find(reading.upload)
        return read_table(content, name, reading.sheet, reading.encoding)

    def read_series(self, reading: CaseFileSettings) -> list[Series]:
        """Read the chosen series, and refuse any that is too long for the lab."""
        table = self.open_table(reading)
        all_series = [read_series(table, reading.request(column)) for column in reading.value]
        longest = max(len(series.values) for series in all_series)
        if longest > MAX_OBSERVATIONS:
            raise InputError(
                f"it has {longest:,} times, and the lab's limit is {MAX_OBSERVATIONS:,}. "
                "Use pso-daemon.",
                Place(table.name),
            )
        return all_series


def _safe_name(name: str, content: bytes) -> str:
    """Keep an upload's name if it is plainly a case file's, and safe on any disk."""
    # A forecast would take a name with .toml in it for a fit.toml, which can name other files.
    if name.lower().endswith(_ENDINGS) and ".toml" not in name.lower():
        with suppress(ValueError):
            return check_name(name)
    # A workbook is a zip file, and those start with PK.
    return "cases.xlsx" if content.startswith(b"PK") else "cases.csv"
