"""What a user may choose about the search."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import cast

import msgspec
import numpy as np

from shared.errors import InputError
from shared.protocol.batch import MAX_CANDIDATES
from shared.schema import MAX_MAGNITUDE, quoted, suggestion

SEARCHES = ("anneal", "smooth", "sapc", "sapc-flat")

_MOST_COUNT = 2**63 - 1


class SearchOptions(msgspec.Struct, frozen=True):
    """The search and its settings. `None` leaves a choice to the search.

    `batch` is the most candidates that the search puts in a round; the baseline adds its own to
    the first rounds. `start_prices` are usually yesterday's. `temperature` (T0) and `epsilon`, both
    in units of profit, and `max_iterations` belong to Algorithm 2. With `custom`, `search` is
    only the name of a user's own search.
    """

    search: str = "anneal"
    seed: int = 0
    batch: int | None = None
    max_rounds: int | None = None
    start_prices: Sequence[float] | None = None
    temperature: float | None = None
    epsilon: float | None = None
    max_iterations: int = 200_000
    custom: bool | msgspec.UnsetType = msgspec.UNSET

    def __post_init__(self) -> None:
        if not isinstance(self.search, str) or not (self.custom or self.search in SEARCHES):
            cure = suggestion(str(self.search), SEARCHES)
            raise InputError(f"unknown search {quoted(self.search)}; {cure}")
        checked: dict[str, object] = {
            "seed": _whole_number("seed", self.seed, 0, _MOST_COUNT),
            "max_iterations": _whole_number("max_iterations", self.max_iterations, 1, _MOST_COUNT),
        }
        for name, most in (("batch", MAX_CANDIDATES), ("max_rounds", _MOST_COUNT)):
            if (value := getattr(self, name)) is not None:
                checked[name] = _whole_number(name, value, 1, most)
        for name in ("temperature", "epsilon"):
            if (value := getattr(self, name)) is not None:
                if not (_is_finite(value) and value > 0):
                    raise InputError(f"{name} is {quoted(value)}; give a finite number above 0")
                checked[name] = float(value)
        if (prices := self.start_prices) is not None:
            listed = prices.tolist() if isinstance(prices, np.ndarray) else prices
            if not isinstance(listed, (list, tuple)) or not all(map(_is_finite, listed)):
                raise InputError(f"start_prices is {quoted(prices)}; give a list of finite numbers")
            checked["start_prices"] = [float(price) for price in listed]
        # Plain Python numbers, so that a result can be written as JSON.
        for name, value in checked.items():
            msgspec.structs.force_setattr(self, name, value)


def _is_finite(value: object) -> bool:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    return is_number and abs(cast(float, value)) <= MAX_MAGNITUDE**2


def _whole_number(name: str, value: object, least: int, most: int) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool):
        raise InputError(f"{name} is {quoted(value)}; it must be a whole number")
    if not least <= int(value) <= most:
        raise InputError(f"{name} is {value}; give {least} to {most}")
    return int(value)
