"""How the search's inner loops are compiled."""

import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from numba.extending import register_jitable

from retailer_agent.market import slot_profit
from shared.runtime.compiling import compile_cached

_Function = TypeVar("_Function", bound=Callable[..., Any])

_OPTIONS = {
    "error_model": "numpy",
    # Sums may be reordered, for vector instructions, but infinities keep their meaning.
    "fastmath": {"reassoc", "contract", "nsz"},
    # No kernel allocates, so numba need not count references to arrays. The option is private;
    # docs/reference/search.md gives its gain, and a test fails if it stops working.
    "_nrt": False,
}

# Numba's cache watches only a kernel's own file, so the code that kernels share goes into its name.
_SHARED = [
    Path(__file__).with_name(name)
    for name in ("jit.py", "terms.py", "best_prices.py", "windows.py")
]
_SOURCE = b"".join(path.read_bytes() for path in _SHARED) + inspect.getsource(slot_profit).encode()
_DIGEST = hashlib.sha256(_SOURCE).hexdigest()[:12]


def compiled(function: _Function) -> _Function:
    """Compile on first use, and keep the machine code wherever a cache can be written."""
    function.__qualname__ += f"_{_DIGEST}"
    return cast(_Function, compile_cached(function, nogil=True, **_OPTIONS))


def inner(function: _Function) -> _Function:
    """Let kernels call a function, which is compiled as part of them."""
    return cast(_Function, register_jitable(**_OPTIONS)(function))


inner(slot_profit)
