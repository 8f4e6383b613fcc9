"""A reply's rows of integers to and from JSON, as machine code. Importing this loads numba.

Going through Python's lists costs a large fleet as much as solving does. Only the most compact
spelling is handled here, and a general JSON library takes all the rest.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from shared.arrays import IntArray
from shared.runtime.compiling import compile_cached

_OPEN, _CLOSE, _COMMA, _MINUS, _ZERO = b"[],-0"
_MOST_DIGITS = 18  # so that no number can overflow


def _compile(signature: Any, *, boundscheck: bool) -> Callable[[Any], Callable[..., int]]:
    return lambda function: compile_cached(function, signature, boundscheck=boundscheck)


_TEXT = numba.types.Array(numba.uint8, 1, "C", readonly=True)


@_compile(numba.int64(_TEXT, numba.int64, numba.int64[:, ::1]), boundscheck=True)
def _read(text: Any, at: int, rows: Any) -> int:
    end = len(text)
    for row in range(rows.shape[0]):
        if at + 1 >= end or text[at] != (_COMMA if row else _OPEN) or text[at + 1] != _OPEN:
            return -1
        at += 2
        for column in range(rows.shape[1]):
            negative = at < end and text[at] == _MINUS
            at += negative
            first, value = at, 0
            while at < end and _ZERO <= text[at] <= _ZERO + 9:
                value = 10 * value + (text[at] - _ZERO)
                at += 1
            digits = at - first
            if not 1 <= digits <= _MOST_DIGITS or (digits > 1 and text[first] == _ZERO):
                return -1
            if at >= end or text[at] != (_COMMA if column + 1 < rows.shape[1] else _CLOSE):
                return -1
            rows[row, column] = -value if negative else value
            at += 1
    return at + 1 if at < end and text[at] == _CLOSE else -1


@_compile(numba.int64(numba.int64[:, ::1], numba.uint8[::1]), boundscheck=False)
def _write(rows: Any, text: Any) -> int:
    """Fill `text` from its end, which is the order in which a number's digits come."""
    ten, at = np.uint64(10), len(text) - 1
    text[at] = _CLOSE
    for row in range(rows.shape[0] - 1, -1, -1):
        at -= 1
        text[at] = _CLOSE
        for column in range(rows.shape[1] - 1, -1, -1):
            value = np.uint64(abs(rows[row, column]))
            while True:
                at -= 1
                text[at] = np.uint64(_ZERO) + value % ten
                value //= ten
                if not value:
                    break
            if rows[row, column] < 0:
                at -= 1
                text[at] = _MINUS
            at -= 1
            text[at] = _COMMA if column else _OPEN
        at -= 1
        text[at] = _COMMA if row else _OPEN
    return at


def read_rows(payload: bytes, start: int, rows: IntArray) -> int | None:
    """Fill `rows` from the JSON at `start`, and say where it ends; None if it is anything else."""
    end = _read(np.frombuffer(payload, np.uint8), start, rows)
    return None if end < 0 else end


def write_rows(rows: IntArray) -> bytes:
    """`rows` holds at least one number."""
    # A number has at most a minus, 19 digits and a sign after it, and a row has two signs more.
    text = np.empty(21 * rows.size + 2 * len(rows) + 1, np.uint8)
    return text[_write(np.ascontiguousarray(rows), text) :].tobytes()
