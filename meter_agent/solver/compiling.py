"""Turning a solver's modules into machine code. Importing this loads numba."""

import hashlib
import inspect
from collections.abc import Callable, Sequence
from types import FunctionType, ModuleType
from typing import Any

from numba.extending import overload

from shared.runtime.compiling import compile_cached

# Kernels allocate nothing, and counting references to their arrays would take most of their time.
# `_nrt` is private to numba; a test fails if it stops working.
OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def compile_in_place_of(called: ModuleType, run: ModuleType) -> None:
    """Where compiled code calls a function of `called`, let it run the one so named in `run`."""
    for name, function in inspect.getmembers(run, inspect.isfunction):
        if function.__module__ == run.__name__:
            register = overload(getattr(called, name), jit_options=OPTIONS, strict=False)
            register(lambda *_, function=function: function)


def compile_kernel(
    entry: Any, modules: Sequence[ModuleType], *, also_from: Sequence[ModuleType]
) -> Callable[..., None]:
    """Compile `entry`, which may call any function of `modules`.

    The code is made afresh when one of them changes, or one of `also_from`.
    """
    for module in modules:
        compile_in_place_of(module, module)

    # Numba watches only the entry point's file, so the others go into the cached code's name.
    sources = "".join(inspect.getsource(module) for module in (*modules, *also_from))
    renamed = FunctionType(entry.__code__, entry.__globals__)
    renamed.__qualname__ = f"{entry.__name__}_{hashlib.sha256(sources.encode()).hexdigest()[:12]}"
    return compile_cached(renamed, nogil=True, **OPTIONS)
