"""How kernels are compiled: cached on disk, free of the GIL, and announced the first time."""

import functools
import hashlib
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.runtime import rtsys

_F = TypeVar("_F", bound=Callable[..., Any])

_log = logging.getLogger(__name__)
# It leans on numba's private parts, so a later numba loads in its own way until it is checked.
_LIGHT_LOADING_CHECKED = (0, 68)
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_HELPER_OPTIONS = {**_OPTIONS, "_nrt": False}


def kernel(function: _F) -> _F:
    """Compile a function that Python calls."""
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        _log.debug("No folder can hold numba's cache, so %s compiles anew.", function.__name__)
        return cast(_F, numba.njit(**_OPTIONS)(function))
    # numba watches only the kernel's own file, and would miss a change in what it calls.
    cache = getattr(getattr(compiled, "_cache", None), "_cache_file", None)
    if cache is not None:
        cache._source_stamp = _SOURCE_STAMP, _stamp_file(function.__code__.co_filename)
        if numba.version_info.short <= _LIGHT_LOADING_CHECKED:
            compiled._cache.load_overload = functools.partial(_load_lightly, compiled._cache)
    return cast(_F, compiled)


def _load_lightly(cache: Any, signature: object, context: object) -> object:
    """Load a cached kernel without first importing all that numba could compile.

    That would take half a second and 60 MB, and cached code needs only numba's runtime.
    """
    rtsys.initialize(context)
    with cache._guard_against_spurious_io_errors():
        return cache._load_overload(signature, context)
    return None


def helper(function: _F) -> _F:
    """Compile a function that kernels call, and that allocates nothing.

    Such a function has no need to count references to its arrays, which would cost more than
    most helpers do.
    """
    return cast(_F, numba.njit(**_HELPER_OPTIONS)(function))


def inlined(function: _F) -> _F:
    """Compile a helper that is too small and too busy to be worth a call."""
    return cast(_F, numba.njit(forceinline=True, **_HELPER_OPTIONS)(function))


@functools.cache
def _stamp_file(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def _stamp_sources() -> str:
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    return hashlib.sha256(b"".join(text for text in sources if b".jit import" in text)).hexdigest()


class _Announcer(event.Listener):  # type: ignore[misc]
    announced = False

    def on_start(self, happening: Any) -> None:
        module = happening.data["dispatcher"].py_func.__module__
        if not self.announced and module.startswith(__package__):
            self.announced = True
            _log.info("Compiling the model. This takes some seconds, on the first run only.")

    def on_end(self, happening: Any) -> None:
        """Nothing is said when a compilation ends."""


_SOURCE_STAMP = _stamp_sources()
event.register("numba:compile", _Announcer())
