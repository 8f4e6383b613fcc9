"""Which search a negotiation runs."""

import math

from msgspec.structs import replace

from retailer_agent.accounts import Settlement
from retailer_agent.constraints import Neutrality
from retailer_agent.market import Market
from retailer_agent.search.contract import TickSearch
from retailer_agent.search.custom import CustomSearch, SearchFactory, name_of
from retailer_agent.search.flattening import Flattening
from retailer_agent.search.options import SearchOptions
from retailer_agent.search.sapc import Sapc
from retailer_agent.search.smooth.search import Smooth
from shared.arrays import IntArray
from shared.errors import InputError
from shared.schema import quoted

# If not even this load climbs a tick on the slope, demand jumps just as it does without one.
_LARGE_LOAD_KW = 10.0
_MOST_SMOOTH_SLOTS = 300  # its own work grows with their cube


def options_in_effect(
    market: Market, options: SearchOptions, factory: SearchFactory | None
) -> SearchOptions:
    """The options with the name of the search that will run, as a result records them."""
    if factory is not None:
        return replace(options, search=name_of(factory), custom=True)
    if options.custom:
        raise InputError(f"search {quoted(options.search)} is not built in; pass its class")
    is_smooth = market.price_slope * _LARGE_LOAD_KW > market.price_tick
    if options.search == "anneal" and is_smooth and market.horizon.slots <= _MOST_SMOOTH_SLOTS:
        return replace(options, search="smooth")
    return options


def new_search(market: Market, options: SearchOptions, factory: SearchFactory | None) -> TickSearch:
    """A search that has seen no answers. `options` are those in effect."""
    if factory is not None:
        return CustomSearch(market, options, factory)
    if options.search == "anneal":
        # Imported here because it loads numba.
        from retailer_agent.search.anneal.search import Anneal

        anneal = Anneal(market, options)
        may_retry = market.limit_kw and market.horizon.slots <= _MOST_SMOOTH_SLOTS
        search = SecondTry(market, options, anneal) if may_retry else anneal
        return Flattening(market, search, options.batch)
    if options.search == "smooth":
        return Flattening(market, Smooth(market, options), options.batch)
    return Sapc(market, options)


class SecondTry:
    """Runs a search and, if that ends beyond the limit, the smooth one from its closest tariff.

    Annealing's model has no batteries or heat stores, which may be all that can still move.
    """

    def __init__(self, market: Market, options: SearchOptions, first: TickSearch) -> None:
        self._market, self._options = market, options
        self._first = self._search = first
        self._closest: tuple[float, list[float] | None] = (math.inf, None)
        self.expected_rounds = first.expected_rounds + Smooth(market, options).expected_rounds
        self.temperature: float | None = None

    def propose(self, room: int) -> IntArray | None:
        ticks = self._search.propose(room)
        overload_kw, prices = self._closest
        if ticks is None and self._search is self._first and overload_kw:
            self._search = Smooth(self._market, replace(self._options, start_prices=prices))
            ticks = self._search.propose(room)
        self.temperature = self._search.temperature
        return ticks

    def tell(self, ticks: IntArray, answers: Settlement, neutrality: Neutrality | None) -> None:
        self._search.tell(ticks, answers, neutrality)
        if neutrality is not None:
            answers = answers[neutrality.allows(answers.prices, answers.profit)]
        if answers.overload_kw.min(initial=math.inf) < self._closest[0]:
            row = answers.overload_kw.argmin()
            self._closest = answers.overload_kw[row], answers.prices[row].tolist()
