"""What a user may choose about the search."""

import math
from collections.abc import Sequence

import msgspec

from shared.errors import InputError
from shared.protocol.batch import MAX_CANDIDATES
from shared.schema import quoted, suggestion

SEARCHES = ("anneal", "sapc", "sapc-flat")


class SearchOptions(msgspec.Struct, frozen=True):
    """The search and its settings. `None` leaves a choice to the search.

    `batch` is the most candidates that the search puts in a round; the baseline adds its own to
    the first rounds. `start_prices` are usually yesterday's. `temperature` (T0) and `epsilon`, both
    in units of profit, and `max_iterations` belong to Algorithm 2.
    """

    search: str = "anneal"
    seed: int = 0
    batch: int | None = None
    max_rounds: int | None = None
    start_prices: Sequence[float] | None = None
    temperature: float | None = None
    epsilon: float | None = None
    max_iterations: int = 200_000

    def __post_init__(self) -> None:
        if self.search not in SEARCHES:
            cure = suggestion(str(self.search), SEARCHES)
            raise InputError(f"unknown search {quoted(self.search)}; {cure}")
        if self.seed < 0:
            raise InputError(f"seed is {self.seed}; give 0 or more")
        if self.batch is not None and not 1 <= self.batch <= MAX_CANDIDATES:
            raise InputError(f"batch is {self.batch}; give 1 to {MAX_CANDIDATES} candidates")
        for name in ("max_rounds", "max_iterations", "temperature", "epsilon"):
            value = getattr(self, name)
            if value is not None and not 0 < value < math.inf:
                raise InputError(f"{name} is {value}; give a finite number above 0")
        if self.start_prices is not None and not all(map(math.isfinite, self.start_prices)):
            raise InputError("start_prices must all be finite numbers")
