"""The quick first look at a reply's consistency, as machine code. Importing this loads numba."""

from typing import Any

import numba

from shared.runtime.compiling import compile_cached


def _any_above(loads: Any, pairs: Any, weights: Any, slack: Any) -> bool:
    for pair in range(len(pairs)):
        one, other, weight = loads[pairs[pair, 0]], loads[pairs[pair, 1]], weights[pair]
        total = 0.0
        for slot in range(len(weight)):
            total += weight[slot] * (one[slot] - other[slot])
        if total > slack[pair]:
            return True
    return False


_INTEGERS = numba.int64[:, ::1]
any_above = compile_cached(
    _any_above,
    numba.boolean(_INTEGERS, _INTEGERS, numba.float64[:, ::1], numba.float64[::1]),
    fastmath=True,
)
