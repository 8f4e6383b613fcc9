"""A user's own search, held to the same rules as the built-in ones."""

import contextlib
import inspect
from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np
import structlog
from numpy.typing import ArrayLike

from retailer_agent.accounts import Settlement
from retailer_agent.constraints import Neutrality
from retailer_agent.market import Market
from retailer_agent.search.options import SearchOptions
from shared.arrays import FloatArray, IntArray
from shared.errors import InputError, NegotiationError
from shared.schema import quoted

log = structlog.get_logger()


class Search(Protocol):
    """A price search of your own. Pass the class, as in `peakshave.run(..., search=Mine)`.

    It is built with the market and the seed, and built again if the set of meters changes.
    Whatever it proposes, the published tariff is the best answered one that keeps neutrality, the
    households' share and the limit, or else the baseline.

    Example:
        class FlatPrices:
            def __init__(self, market, seed):
                levels = np.linspace(market.price_min, market.price_max, 20)
                self.waiting = [np.outer(levels, np.ones(market.horizon.slots))]

            def propose(self):
                return self.waiting.pop() if self.waiting else None

            def tell(self, prices, demand_kwh, profit):
                print("best so far:", profit.max())
    """

    def propose(self) -> ArrayLike | None:
        """Prices per kWh, shaped (candidates, slots), or None to end the search.

        Each is moved to the nearest allowed price. A long list is asked over several rounds.
        """

    def tell(self, prices: FloatArray, demand_kwh: FloatArray, profit: FloatArray) -> None:
        """Take the answers to the last proposal, in its order.

        Args:
            prices: The prices as asked, on the tick grid, shaped (candidates, slots).
            demand_kwh: The homes' total net demand, in the same shape.
            profit: The retailer's profit for each candidate.

        Add a parameter named `allowed` to be told also which candidates keep neutrality, the
        households' share and the limit.
        """


SearchFactory = Callable[[Market, int], Search]


def name_of(factory: SearchFactory) -> str:
    """What results and errors call a user's search."""
    if not callable(factory):
        raise InputError(
            f"search is {quoted(factory)}; give a search's name, or its class and not an instance"
        )
    named = getattr(factory, "func", factory)  # through functools.partial
    return str(getattr(named, "__name__", type(named).__name__))


class CustomSearch:
    """Puts a user's proposals on the tick grid and into rounds, and names it in every error."""

    def __init__(self, market: Market, options: SearchOptions, factory: SearchFactory) -> None:
        self._market, self._options = market, options
        self._title = f"search {quoted(options.search)}"
        with self._blamed("__init__(market, seed)"):
            self._search = factory(market, options.seed)
        for method in ("propose", "tell"):
            if not callable(getattr(self._search, method, None)):
                raise InputError(f"{self._title} has no method {method}; see peakshave.Search")
        self._wants_allowed = "allowed" in inspect.signature(self._search.tell).parameters
        self._waiting = np.zeros((0, market.horizon.slots), dtype=np.int64)
        self._asked = self._rounds = 0
        self._answered: Settlement | None = None
        self.expected_rounds = options.max_rounds or 1
        self.temperature: float | None = None

    def propose(self, room: int) -> IntArray | None:
        if not len(self._waiting):
            with self._blamed("propose"):
                proposal = self._search.propose()
            if proposal is None:
                if not self._rounds:
                    log.warning(f"{self._title} proposed nothing: its first propose returned None")
                return None
            self._waiting = self._market.ticks_near(self._checked(proposal))
        size = min(room, self._options.batch or room)
        ticks, self._waiting = self._waiting[:size], self._waiting[size:]
        self._asked, self._rounds = len(ticks), self._rounds + 1
        self.expected_rounds = max(self.expected_rounds, self._rounds)
        return ticks

    def tell(self, ticks: IntArray, answers: Settlement, neutrality: Neutrality | None) -> None:
        answers = answers[: self._asked]
        if self._answered is not None:
            answers = self._answered.joined(answers)
        self._answered = answers if len(self._waiting) else None
        if self._answered is not None:
            return
        allowed = answers.overload_kw == 0
        if neutrality is not None:
            allowed &= neutrality.allows(answers.prices, answers.profit)
        extra = {"allowed": allowed} if self._wants_allowed else {}
        with self._blamed("tell"):
            self._search.tell(answers.prices, answers.demand_kwh, answers.profit, **extra)

    def _checked(self, proposal: ArrayLike) -> FloatArray:
        slots = self._market.horizon.slots
        cure = f"return prices shaped (candidates, {slots}), or None to end the search"
        try:
            prices = np.asarray(proposal)
        except (TypeError, ValueError):
            prices = np.array(None)
        if prices.dtype.kind not in "fiu":
            fault = f"{quoted(proposal)}, which is not a table of numbers"
        elif not prices.size:
            fault = "no candidates"
        elif prices.ndim != 2 or prices.shape[1] != slots:
            fault = f"the shape {prices.shape}"
        elif not np.isfinite(prices).all():
            fault, cure = "NaN or infinity", "every price must be a finite number"
        else:
            return prices.astype(float)
        raise NegotiationError(f"{self._title}: propose returned {fault}; {cure}")

    @contextlib.contextmanager
    def _blamed(self, method: str) -> Iterator[None]:
        try:
            yield
        except (Exception, SystemExit) as error:
            message = f"{self._title}: {method} raised {type(error).__name__}: {error}"
            raise NegotiationError(message) from error
