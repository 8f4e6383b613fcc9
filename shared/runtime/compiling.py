"""Machine code that outlives its process. Importing this loads numba."""

import contextlib
import functools
import os
import pickle
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import structlog
from numba.core import event

from shared.runtime.logs import ensure_logging

_ONE_RUN_S = 60  # processes that begin to compile within this time share one notice

log = structlog.get_logger()


def compile_cached(function: Any, *signature: Any, **options: Any) -> Callable[..., Any]:
    """`numba.njit`, keeping the machine code wherever a cache can be written."""
    compiled: Any
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        compiled = numba.njit(**options)(function)
    if compiled is not function:  # it is under NUMBA_DISABLE_JIT
        if folder := compiled.stats.cache_path:
            _drop_damaged_files(Path(folder))
        _NOTICE.kernels.append(compiled)
        if signature:
            compiled.compile(*signature)
            compiled.disable_compile()
    kernel: Callable[..., Any] = compiled
    return kernel


@functools.cache
def _drop_damaged_files(folder: Path) -> None:
    """Numba fails for ever on a cache file that a power cut left empty, short or blank."""
    for path in folder.glob("*.nb[ci]"):
        with contextlib.suppress(OSError):
            if not _is_whole_pickle(path):
                path.unlink()


def _is_whole_pickle(path: Path) -> bool:
    with path.open("rb") as file:
        if file.read(1) != pickle.PROTO:
            return False
        file.seek(-1, os.SEEK_END)
        return file.read() == pickle.STOP


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Tells the user why a first run is slow. Loading from the cache raises no event."""

    def __init__(self) -> None:
        self.kernels: list[Any] = []
        self._told = False

    def on_start(self, compiling: Any) -> None:
        kernel = compiling.data["dispatcher"]
        if self._told or kernel not in self.kernels:
            return
        self._told = True
        if folder := kernel.stats.cache_path:
            marker = Path(folder, "compiling")
            with contextlib.suppress(OSError):
                if marker.exists() and time.time() - marker.stat().st_mtime < _ONE_RUN_S:
                    return
                marker.touch()
        ensure_logging()
        later = "later runs skip this" if folder else "set NUMBA_CACHE_DIR to keep the result"
        message = f"compiling what this run needs, which can take a minute; {later}"
        log.warning(message, part=kernel.py_func.__module__)

    def on_end(self, compiling: Any) -> None:
        """Nothing is said."""


_NOTICE = _CompileNotice()
event.register("numba:compile", _NOTICE)
