"""The kernel as machine code. Of the solver, only this module loads numba."""

import hashlib
import inspect
import types
from collections.abc import Callable

from numba.extending import register_jitable

from meter_agent.solver.exact import flow, greedy, kernel, layout, limit, offers
from shared.runtime.compiling import compile_cached

_MODULES = (flow, greedy, kernel, layout, limit, offers)

# The kernel allocates nothing, and counting references to its arrays would take most of its time.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def _compile() -> Callable[..., None]:
    digest = hashlib.sha256()
    for module in _MODULES:
        digest.update(inspect.getsource(module).encode())
        for _, function in inspect.getmembers(module, inspect.isfunction):
            if function.__module__ == module.__name__:
                register_jitable(**_OPTIONS)(function)

    # Numba watches only the entry point's file, so the others go into the cached code's name.
    entry = types.FunctionType(kernel.solve.__code__, vars(kernel))
    entry.__qualname__ = f"solve_{digest.hexdigest()[:12]}"
    return compile_cached(entry, nogil=True, **_OPTIONS)


solve = _compile()
