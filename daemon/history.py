"""`history.csv`: a row per iteration."""

import csv
import logging
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ..protocol.files import csv_rows, spreadsheet_text, write_atomic

FILE = "history.csv"

_log = logging.getLogger(__name__)


class Status(NamedTuple):
    """A fit after one iteration. The best evaluation's values follow these in a row."""

    iteration: int
    evaluations: int
    F: float
    name: str
    distMax: float
    BVal: float
    BVel: float
    div: int
    failed: int

    def __str__(self) -> str:
        failed = f" failed={self.failed}" if self.failed else ""
        return (
            f"F={self.F:.6g} {self.name} distMax={self.distMax:.3g} BVal={self.BVal:.0f} "
            f"BVel={self.BVel:.0f} div={self.div}{failed}"
        )


class History:
    """Rows wait in memory until `flush`. The file is not touched before the first one."""

    def __init__(self, path: Path, searched: Sequence[str], resumed_at: int) -> None:
        self._path = path
        self._header = [*Status._fields, *(f"best_{name}" for name in searched)]
        self._resumed_at: int | None = resumed_at
        self._waiting: list[Sequence[object]] = []
        self._warned = False

    def add(self, status: Status, values: Iterable[float]) -> None:
        """Note one iteration."""
        self._waiting.append((*status._replace(name=spreadsheet_text(status.name)), *values))

    def flush(self) -> None:
        """Bring the file up to date."""
        try:
            if self._resumed_at is not None:
                write_atomic(self._path, csv_rows([self._header, *self._earlier(self._resumed_at)]))
                self._resumed_at = None
            with self._path.open("ab") as stream:
                stream.write(csv_rows(self._waiting))
            self._waiting.clear()
        except PermissionError:
            # On Windows, a spreadsheet locks the file that it shows.
            if not self._warned:
                self._warned = True
                _log.warning("Cannot write %s. Close it, and it will catch up.", self._path)

    def rows(self) -> Iterator[dict[str, str]]:
        """Yield the file's whole rows."""
        if not self._path.is_file():
            return
        with self._path.open(encoding="utf-8-sig", errors="replace", newline="") as stream:
            for row in csv.DictReader(line for line in stream if len(line) < 100_000):
                if None not in row.values() and row.get("iteration", "").isdecimal():
                    yield row

    def _earlier(self, last: int) -> Iterator[list[str]]:
        """Yield the rows up to the checkpoint. Those after it are about to be made again."""
        for row in self.rows() if last else ():
            if int(row["iteration"]) > last:
                return
            yield [row.get(column, "") for column in self._header]
            if int(row["iteration"]) == last:
                return
