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
# Positions are unsigned, which spares each access the test for an index from the end.
_ONE, _TWO, _TEN, _HUNDRED = map(np.uint64, (1, 2, 10, 100))
_DIGIT_PAIRS = np.frombuffer(b"".join(b"%02d" % n for n in range(100)), np.uint8).reshape(100, 2)

_TEXT = numba.types.Array(numba.uint8, 1, "C", readonly=True)


def _compile(signature: Any) -> Callable[[Any], Callable[..., int]]:
    return lambda function: compile_cached(function, signature)


@_compile(numba.int64(_TEXT, numba.uint64, numba.int64[:, ::1]))
def _read(text: Any, at: Any, rows: Any) -> int:
    """Every step passes over a digit or a sign of a list, so none passes the closing brace."""
    for row in range(rows.shape[0]):
        if text[at] != (_COMMA if row else _OPEN) or text[at + _ONE] != _OPEN:
            return -1
        at += _TWO
        for column in range(rows.shape[1]):
            negative = text[at] == _MINUS
            if negative:
                at += _ONE
            first, value = at, np.int64(0)
            while _ZERO <= text[at] <= _ZERO + 9:
                value = 10 * value + (np.int64(text[at]) - _ZERO)
                at += _ONE
            digits = np.int64(at - first)
            if not 1 <= digits <= _MOST_DIGITS or (digits > 1 and text[first] == _ZERO):
                return -1
            if text[at] != (_COMMA if column + 1 < rows.shape[1] else _CLOSE):
                return -1
            rows[row, column] = -value if negative else value
            at += _ONE
    return int(np.int64(at)) + 1 if text[at] == _CLOSE else -1


@_compile(numba.uint64(numba.int64[:, ::1], numba.uint8[::1]))
def _write(rows: Any, text: Any) -> Any:
    """Fill `text` from its end, which is the order in which a number's digits come."""
    at = np.uint64(len(text) - 1)
    text[at] = _CLOSE
    for row in range(rows.shape[0] - 1, -1, -1):
        at -= _ONE
        text[at] = _CLOSE
        for column in range(rows.shape[1] - 1, -1, -1):
            value = np.uint64(abs(rows[row, column]))
            while True:
                pair = value % _HUNDRED
                at -= _TWO
                text[at], text[at + _ONE] = _DIGIT_PAIRS[pair, 0], _DIGIT_PAIRS[pair, 1]
                value //= _HUNDRED
                if not value:
                    break
            at += np.uint64(pair < _TEN)  # drops a leading zero
            if rows[row, column] < 0:
                at -= _ONE
                text[at] = _MINUS
            at -= _ONE
            text[at] = _COMMA if column else _OPEN
        at -= _ONE
        text[at] = _COMMA if row else _OPEN
    return at


def read_rows(payload: bytes, start: int, rows: IntArray) -> int | None:
    """Fill `rows` from the JSON at `start`, and say where it ends; None if it is anything else."""
    if start >= len(payload) or not payload.endswith(b"}"):  # what keeps `_read` inside it
        return None
    end = _read(np.frombuffer(payload, np.uint8), start, rows)
    return None if end < 0 else end


def write_rows(rows: IntArray) -> bytes:
    """`rows` holds at least one number."""
    # A number has at most a minus, 19 digits and a sign after it, and a row has two signs more.
    text = np.empty(21 * rows.size + 2 * len(rows) + 1, np.uint8)
    return text[_write(np.ascontiguousarray(rows), text) :].tobytes()
