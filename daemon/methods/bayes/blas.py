"""Linear algebra on one thread, so that a seed's draws do not depend on the number of cores.

BLAS rounds differently when it shares a product among threads, and the maps' regressions magnify
those last digits. Its idle threads would also spin on the cores that the model needs.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import scipy.linalg  # noqa: F401 (It has a BLAS of its own, which must be loaded to be found.)
from threadpoolctl import ThreadpoolController

_controller = ThreadpoolController()
_lock = threading.Lock()
_limit = ExitStack()
_holders = 0


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """The limit is the whole process's, so it lasts until every fit that needs it has left."""
    global _holders
    with _lock:
        if not _holders:
            _limit.enter_context(_controller.limit(limits=1, user_api="blas"))
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _limit.close()
