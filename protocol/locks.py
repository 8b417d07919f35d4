"""Being the only process in a folder."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from .errors import InputError, Place


class Busy(InputError):
    """Another process holds a lock."""


@contextmanager
def hold_lock(path: Path, message: str) -> Iterator[None]:
    """Hold a lock, or raise `Busy`. The system drops it however we end, so it is never stale."""
    lock = FileLock(path, thread_local=False)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise Busy(message, Place(str(path))) from None
    try:
        yield
    finally:
        lock.release()
