"""`sisifo-server --backup` and `--rescue`, for a SQLite database."""

import json
import os
import sqlite3
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from ..protocol.commands.console import say
from ..protocol.errors import InputError, Place, RunError
from ..protocol.files import check_name, sync_folder
from ..protocol.formats.attachments import named_files
from ..protocol.locks import Busy
from .config import Config
from .queue.lanes import FOLDERS, Needs, find_lane, read_lanes
from .queue.states import FINISHED
from .store.damage import Damaged, require_whole_blob, require_whole_problem, require_whole_solution
from .store.database import Database, hold_database, make_url, sqlite_file
from .store.pages import log_is_damaged, read_rows
from .store.schema import blobs, lanes, tasks, workers

_ENDINGS = "", "-wal", "-shm"
_Values = dict[str, Any]
# A row that was stored before its table's last column was added lacks it, and gets this.
_ADDED_VALUES: dict[str, list[object]] = {"tasks": [None], "lanes": [""]}


def back_up(config: Config, target: Path) -> None:
    """Copy the database to one whole file, even while a server is using it."""
    file = _find_file(config, "--backup", "pg_dump")
    if target.exists() and not _is_backup(target, file):
        raise InputError("this is not an earlier backup. Name another file.", Place(str(target)))
    with _scratch(target) as copy:
        try:
            # With no server to keep it, closing the database would drop a damaged log for good.
            with suppress(Busy), hold_database(file):
                if log_is_damaged(file.resolve()):
                    raise Damaged("a part of its -wal file is lost")
            with closing(sqlite3.connect(file)) as source, closing(sqlite3.connect(copy)) as sink:
                source.backup(sink)
                sink.execute("PRAGMA journal_mode=DELETE")
                (verdict,) = sink.execute("PRAGMA integrity_check(1)").fetchone()
                _check_contents(sink)
        except (sqlite3.Error, Damaged) as error:
            verdict = str(error)
        if verdict != "ok":
            raise RunError(
                f"{file} could not be copied ({verdict.splitlines()[-1]}), so nothing was written. "
                "If there is room for it, it is damaged: run sisifo-server --rescue."
            )
        _put(copy, target)
    say(f"Copied {file} to {target.absolute()}")


def rescue(config: Config) -> None:
    """Replace the database by all that can be read of it, and keep the old files."""
    file = _find_file(config, "--rescue", "its own tools").resolve()
    with hold_database(file), _scratch(file) as fresh:
        with closing(Database(fresh.name, fresh.parent)) as new, new.transaction() as connection:
            saved = _Salvage(connection, file).run()
        names = (file.with_name(f"{file.name}.damaged{number or ''}") for number in count())
        spare = next(name for name in names if not name.exists())
        # The log goes first, as it must never meet the new file.
        for ending in reversed(_ENDINGS):
            with suppress(FileNotFoundError):
                Path(f"{file}{ending}").rename(f"{spare}{ending}")
        _put(fresh, file)
    say(
        f"Saved {saved['finished']:,} finished tasks, {saved['unfinished']:,} unfinished ones and "
        f"{saved['workers']:,} workers. The old database is now {spare}"
    )
    say(
        "Start the server. Fits and folders queue again whatever was lost. A worker that was lost "
        "must be approved again, or revoked again."
    )


def _check_contents(copy: sqlite3.Connection) -> None:
    copy.row_factory = sqlite3.Row
    for task in map(dict, copy.execute("SELECT * FROM tasks")):
        require_whole_problem(task["problem"], task["digest"])
        require_whole_solution(task["solution"], task.get("solution_crc"))
    for blob in copy.execute("SELECT data, sha256 FROM blobs"):
        require_whole_blob(*blob)


def _find_file(config: Config, flag: str, instead: str) -> Path:
    file = sqlite_file(make_url(config.database, config.folder))
    if file is None:
        raise InputError(f"{flag} is for SQLite. For PostgreSQL, use {instead}.")
    if not file.is_file():
        raise InputError(
            "there is no such database. Run this in the server's folder, or give its "
            "configuration or --db.",
            Place(str(file)),
        )
    return file


def _is_backup(target: Path, live: Path) -> bool:
    if not target.is_file() or target.samefile(live) or Path(f"{target}-wal").exists():
        return False
    with suppress(sqlite3.Error), closing(sqlite3.connect(target)) as connection:
        connection.execute("SELECT 1 FROM lanes, tasks, alembic_version LIMIT 0")
        return True
    return False


@contextmanager
def _scratch(target: Path) -> Iterator[Path]:
    """Yield a path from which a file can be renamed to `target`."""
    if not target.parent.is_dir():
        raise InputError("its folder does not exist. Create it.", Place(str(target)))
    with tempfile.TemporaryDirectory(prefix=f".{target.name}.", dir=target.parent) as folder:
        yield Path(folder, "new.db").absolute()


def _put(source: Path, target: Path) -> None:
    with source.open("rb+") as stream:
        os.fsync(stream.fileno())
    source.replace(target)
    sync_folder(target.parent)


class _Salvage:
    """Fills a new database. A row's table is known by its number of columns."""

    def __init__(self, connection: sa.Connection, file: Path) -> None:
        self._connection = connection
        self._file = file
        self._saved: Counter[str] = Counter()

    def run(self) -> Counter[str]:
        stored = {row["sha256"] for row in self._rows(blobs) if self._add_blob(row)}
        # A deleted row may be found beside its successor, and a revocation must stand.
        for row in sorted(
            self._rows(workers), key=lambda row: (-row["revoked"], -row["last_seen"])
        ):
            self._saved["workers"] += self._add(workers, row)
        for row in self._rows(lanes):
            with suppress(ValueError, AttributeError, TypeError):
                if stored.issuperset(json.loads(row["attachments"]).values()):
                    self._add(lanes, row)
        known = read_lanes(self._connection, waiting=False)
        for row in self._rows(tasks):
            with suppress(Damaged, ValueError):
                self._add_task(row, known, any_files=bool(stored))
        states = self._connection.execute(sa.select(tasks.c.state.in_(FINISHED)))
        return self._saved + Counter("finished" if done else "unfinished" for (done,) in states)

    def _rows(self, table: sa.Table) -> Iterator[_Values]:
        names = [each["name"] for each in sa.inspect(self._connection).get_columns(table.name)]
        added = _ADDED_VALUES.get(table.name, [])
        widths = len(names), len(names) - len(added)
        for rowid, values in read_rows(self._file):
            if len(values) in widths:
                row = dict(zip(names, [*values, *added], strict=False))
                if table.c.get("id") is not None and row["id"] is None:
                    row["id"] = rowid
                if all(_suits(table.c[name], value) for name, value in row.items()):
                    yield row

    def _add(self, table: sa.Table, row: _Values) -> bool:
        insert = sa.insert(table).prefix_with("OR IGNORE")
        return bool(self._connection.execute(insert, row).rowcount)

    def _add_blob(self, row: _Values) -> bool:
        with suppress(Damaged):
            require_whole_blob(row["data"], row["sha256"])
            return self._add(blobs, row)
        return False

    def _add_task(self, row: _Values, known: dict[int, Needs], *, any_files: bool) -> None:
        check_name(row["name"])
        require_whole_problem(row["problem"], row["digest"])
        try:
            require_whole_solution(row["solution"], row["solution_crc"])
        except Damaged:
            row |= {"state": "queued", "solution": None, "solution_crc": None}
        if (lane := known.get(row["lane"])) is None:
            # Solved without the files that its lane listed, it could give a wrong answer.
            if row["state"] not in FINISHED and (any_files or named_files(row["problem"])):
                return
            lane = Needs(row["job"] or FOLDERS, False, 0)
        # The lane of an older database does not say which abilities its tasks need.
        if (needs := lane.with_problem(row["problem"])) != known.get(row["lane"]):
            row["lane"] = find_lane(self._connection, needs)
        self._add(tasks, row)


def _suits(column: sa.Column[Any], value: object) -> bool:
    kind = column.type.python_type
    if value is None:
        return bool(column.nullable)
    # SQLite stores a truth, and a real that is whole, as an integer.
    as_integer = type(value) is int and (kind is float or (kind is bool and value in (0, 1)))
    return as_integer or type(value) is kind
