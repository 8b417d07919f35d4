"""Taking problems from the folder, once each and whole."""

import logging
import os
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from itertools import groupby
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from ..protocol.attachments import MAX_ATTACHMENT_BYTES, Attachment, named_files
from ..protocol.errors import InputError, printable
from ..protocol.files import check_name
from ..protocol.folders import WHOLE_AGE
from ..protocol.messages import BATCH_BYTES, MAX_BATCH, problem_digest
from ..protocol.text import MAX_TEXT_BYTES, read_bytes
from .config import Config
from .database import Database
from .jobs import add_tasks
from .lanes import FOLDERS, Needs, encode_attachments
from .schema import tasks
from .states import FINISHED
from .upkeep import store_blob

_log = logging.getLogger(__name__)

# A text that stops in the middle of a line is given this many times as long to be finished.
_UNFINISHED_FACTOR = 3

Stamp = tuple[int, int, int]


class Intake:
    """Watches the `.pro` files. It shares one thread with `Display`, which renames them."""

    def __init__(self, database: Database, config: Config, clock: Callable[[], float]) -> None:
        self._database = database
        self._folder = config.problems
        self._settle = config.settle_seconds
        self._clock = clock
        self._changing: dict[str, tuple[Stamp, float]] = {}
        self._taken: dict[str, Stamp] = {}
        self._refused: dict[str, str] = {}
        """Why each such file is not taken. They are looked at again, in case that has changed."""

    def recover(self) -> None:
        """Queue again the `.pen` files that the database does not know, such as the original's."""
        with self._database.transaction() as connection:
            known = set(
                connection.scalars(sa.select(tasks.c.name).where(tasks.c.file.is_not(None)))
            )
        for path in self._folder.glob("*.pen"):
            if path.stem not in known and not path.with_suffix(".pro").exists():
                path.rename(path.with_suffix(".pro"))

    def scan(self) -> bool:
        """Queue the files that are new and whole, drop those withdrawn, and tell if any were."""
        with os.scandir(self._folder) as entries:
            names = sorted(entry.name for entry in entries if entry.name[-4:].lower() == ".pro")
        present = set(names)
        gone = self._taken.keys() - present
        self._changing = {name: seen for name, seen in self._changing.items() if name in present}
        self._refused = {name: why for name, why in self._refused.items() if name in present}
        self._withdraw(gone)
        ready: dict[str, tuple[Stamp, bytes]] = {}
        size, changed = 0, bool(gone)
        for name in names:
            if found := self._read_if_new(name):
                ready[name] = found
                size += len(found[1])
            if ready and (len(ready) == MAX_BATCH or size > BATCH_BYTES or name == names[-1]):
                self._take(ready)
                ready, size, changed = {}, 0, True
        return changed

    def release(self, file: str) -> None:
        """Note that we renamed a file, so another of its name is new, and its absence no sign."""
        self._taken.pop(file, None)

    def _read_if_new(self, name: str) -> tuple[Stamp, bytes] | None:
        path = self._folder / name
        try:
            stat = path.stat()
        except OSError:
            return None
        stamp = stat.st_ino, stat.st_size, stat.st_mtime_ns
        if self._taken.get(name) == stamp or name.startswith(".") or not stat.st_size:
            return None
        if self._changing.get(name, (None,))[0] != stamp:
            self._changing[name] = stamp, self._clock()
        still = self._clock() - self._changing[name][1]
        moved_in = stat.st_ctime - stat.st_mtime > WHOLE_AGE / 2
        if not (moved_in or still >= self._settle) or not path.is_file() or _is_being_written(path):
            return None
        try:
            check_name(path.stem)
            data = read_bytes(path, MAX_TEXT_BYTES)
        except ValueError as error:
            reason = error.message if isinstance(error, InputError) else error
            if self._refused.get(name) != str(reason):
                self._refused[name] = str(reason)
                _log.warning("%s is not taken: %s", printable(name), reason)
            return None
        finished = moved_in or data.rstrip(b"\0 ").endswith((b"\n", b"\r", b";"))
        patient = still >= _UNFINISHED_FACTOR * self._settle
        return (stamp, data) if len(data) == stat.st_size and (finished or patient) else None

    def _take(self, ready: dict[str, tuple[Stamp, bytes]]) -> None:
        for file in ready:
            # The name is now this file's. A .pen left from before would be queued at a restart.
            with suppress(FileNotFoundError, IsADirectoryError):
                (self._folder / file).with_suffix(".pen").unlink()
        with self._database.transaction() as connection:
            columns = tasks.c.file, tasks.c.digest, tasks.c.state, tasks.c.unshown
            known = connection.execute(sa.select(*columns).where(tasks.c.file.in_(ready)))
            same = {
                file
                for file, digest, state, unshown in known
                if digest == problem_digest(ready[file][1]) and (unshown or state not in FINISHED)
            }
            new = [file for file in ready if file not in same]
            # A name may be used again. Whatever had it before has lost its file, and its purpose.
            connection.execute(sa.delete(tasks).where(tasks.c.file.in_(new)))
            rows: list[dict[str, Any]] = [
                {"file": file, "name": file[:-4], "problem": ready[file][1]} for file in new
            ]
            attach = cache(partial(self._attach, connection))
            for names, group in groupby(rows, lambda row: named_files(row["problem"])):
                found = {name: sha256 for name in names if (sha256 := attach(name))}
                needs = Needs(FOLDERS, False, 0, attachments=encode_attachments(found))
                add_tasks(connection, needs, group, self._clock())
            # One that is leased should not be called .pro, so its file is put right.
            leased = tasks.c.file.in_(same), tasks.c.state == "leased"
            connection.execute(sa.update(tasks).where(*leased).values(unshown=True))
        for file, (stamp, _) in ready.items():
            self._taken[file] = stamp
            self._changing.pop(file, None)

    def _attach(self, connection: sa.Connection, name: str) -> str | None:
        """Store a file that lies beside the problems, and return its hash.

        If there is none, the task goes without it, and its calculator says what is missing.
        """
        try:
            path = self._folder / check_name(name)
            # A link could lead to a file that only the server may read.
            if path.is_symlink() or not path.is_file():
                return None
            file = Attachment.of(name, read_bytes(path, MAX_ATTACHMENT_BYTES))
        except ValueError:
            return None
        store_blob(connection, file.sha256, file.read(), self._clock())
        return file.sha256

    def _withdraw(self, files: set[str]) -> None:
        """Have `Display` look for these files, and drop the tasks of those that it cannot find."""
        listed = list(files)
        for start in range(0, len(listed), MAX_BATCH):
            with self._database.transaction() as connection:
                missing = tasks.c.file.in_(listed[start : start + MAX_BATCH])
                connection.execute(sa.update(tasks).where(missing).values(unshown=True))
        for file in files:
            del self._taken[file]


@cache
def _network_devices() -> set[str]:
    devices = set()
    with suppress(OSError):
        for line in Path("/proc/self/mountinfo").read_text(errors="replace").splitlines():
            if line.partition(" - ")[2].startswith(("nfs", "cifs", "smb")):
                devices.add(line.split()[2])
    return devices


def _is_being_written(path: Path) -> bool:
    """Ask the system. Linux grants a read lease only on a file that nobody has open to write."""
    if sys.platform != "linux":
        # Windows refuses to rename a file that is open.
        try:
            path.rename(path)
        except OSError:
            return True
        return False
    import fcntl

    with suppress(OSError), path.open("rb") as stream:
        # A network file system may refuse every lease, whether or not there is a writer.
        device = os.fstat(stream.fileno()).st_dev
        if f"{os.major(device)}:{os.minor(device)}" in _network_devices():
            return False
        # Should a writer come while we hold the lease, the default signal would end the server.
        fcntl.fcntl(stream, fcntl.F_SETSIG, signal.SIGURG)
        try:
            fcntl.fcntl(stream, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        except BlockingIOError:
            return True
    return False
