"""Turning a solver's modules into machine code. Importing this loads numba."""

import hashlib
import inspect
from collections.abc import Callable, Sequence
from types import FunctionType, ModuleType
from typing import Any

from numba.extending import register_jitable

from shared.runtime.compiling import compile_cached

# Kernels allocate nothing, and counting references to their arrays would take most of their time.
# `_nrt` is private to numba; a test fails if it stops working.
OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def compile_kernel(
    entry: Any, modules: Sequence[ModuleType], *, also_from: Sequence[ModuleType]
) -> Callable[..., None]:
    """Compile `entry`, which may call any function of `modules`.

    The code is made afresh when one of them changes, or one of `also_from`.
    """
    for module in modules:
        for _, function in inspect.getmembers(module, inspect.isfunction):
            if function.__module__ == module.__name__:
                register_jitable(**OPTIONS)(function)

    # Numba watches only the entry point's file, so the others go into the cached code's name.
    sources = "".join(inspect.getsource(module) for module in (*modules, *also_from))
    renamed = FunctionType(entry.__code__, entry.__globals__)
    renamed.__qualname__ = f"{entry.__name__}_{hashlib.sha256(sources.encode()).hexdigest()[:12]}"
    return compile_cached(renamed, nogil=True, **OPTIONS)
