"""A worker's own folder: its key, its unacknowledged results and the files it has fetched."""

import hashlib
import re
import secrets
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path

from ..protocol.access import home
from ..protocol.errors import RunError
from ..protocol.files import make_folder, write_atomic
from ..protocol.locks import Busy, hold_lock

_UNUSED_SECONDS = 30 * 86_400


class Home:
    """Each worker on a machine takes the first folder that is free, so a restart finds its own."""

    def __init__(self, url: str, name: str | None) -> None:
        host = re.sub(r"[^A-Za-z0-9_-]", "", socket.gethostname().partition(".")[0])[:40]
        server = re.sub(r"[^\w.]+", "-", url.partition("://")[2])
        self._stack = ExitStack()
        for number in count(1):
            self._folder = (
                home() / "workers" / f"{host}-{server}" / (f"id-{name}" if name else str(number))
            )
            make_folder(self._folder / "files")
            try:
                busy = "a worker with this ID is already running. Give each its own --id."
                self._stack.enter_context(hold_lock(self._folder / "lock", busy))
                break
            except Busy:
                if name:
                    raise
        self.key = self._read_key()
        self.id = name or f"{host.lstrip('-') or 'worker'}-{_sha256(self.key.encode())[:6]}"
        self._fetching = threading.Lock()
        self._checked: set[str] = set()
        self._tidy()

    def close(self) -> None:
        """Let another worker have the folder."""
        self._stack.close()

    def keep(self, lease: str, report: bytes) -> None:
        """Keep a report until `drop`. If the disk is full, it is still sent from memory."""
        with suppress(OSError):
            write_atomic(self._folder / f"{lease}.report", report)

    def drop(self, lease: str) -> None:
        """Drop a report that the server has acknowledged."""
        (self._folder / f"{lease}.report").unlink(missing_ok=True)

    def kept(self) -> Iterator[tuple[str, bytes]]:
        """Yield the reports that an earlier run could not deliver."""
        for path in sorted(self._folder.glob("*.report")):
            yield path.stem, path.read_bytes()

    def fetch(self, sha256: str, ending: str, download: Callable[[], bytes]) -> Path:
        """Return a file that has this hash, downloading it unless it is here."""
        path = self._folder / "files" / f"{sha256}{ending}"
        with self._fetching:
            known = path.exists() and (
                path.name in self._checked or _sha256(path.read_bytes()) == sha256
            )
            if not known:
                if _sha256(data := download()) != sha256:
                    raise RunError(f"The server sent a file without the SHA-256 {sha256}.")
                write_atomic(path, data, mode=0o700)
            if path.name not in self._checked:
                path.touch()
                self._checked.add(path.name)
        return path

    def _read_key(self) -> str:
        path = self._folder / "key"
        with suppress(FileNotFoundError):
            if re.fullmatch(r"[\w-]{43}", key := path.read_text("ascii", "replace"), re.ASCII):
                return key
        write_atomic(path, (key := secrets.token_urlsafe(32)).encode(), mode=0o600)
        return key

    def _tidy(self) -> None:
        for path in self._folder.rglob("*"):
            unused = (
                path.parent.name == "files" and path.stat().st_mtime < time.time() - _UNUSED_SECONDS
            )
            if unused or path.suffix == ".tmp":
                path.unlink()


def _sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
