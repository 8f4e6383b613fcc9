"""Machine code that outlives its process. Importing this loads numba."""

from collections.abc import Callable
from typing import Any

import numba


def compile_cached(function: Any, *signature: Any, **options: Any) -> Callable[..., Any]:
    """`numba.njit`, keeping the machine code wherever a cache can be written."""
    compiled: Callable[..., Any]
    try:
        compiled = numba.njit(*signature, cache=True, **options)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        compiled = numba.njit(*signature, **options)(function)
    return compiled
