"""Which search a negotiation runs."""

from msgspec.structs import replace

from retailer_agent.market import Market
from retailer_agent.search.contract import TickSearch
from retailer_agent.search.custom import CustomSearch, SearchFactory, name_of
from retailer_agent.search.options import SearchOptions
from retailer_agent.search.sapc import Sapc
from retailer_agent.search.smooth.search import Smooth
from shared.errors import InputError
from shared.schema import quoted


def options_in_effect(
    market: Market, options: SearchOptions, factory: SearchFactory | None
) -> SearchOptions:
    """The options with the name of the search that will run, as a result records them."""
    if factory is not None:
        return replace(options, search=name_of(factory), custom=True)
    if options.custom:
        raise InputError(f"search {quoted(options.search)} is not built in; pass its class")
    if options.search == "anneal" and market.price_slope:
        return replace(options, search="smooth")
    return options


def new_search(market: Market, options: SearchOptions, factory: SearchFactory | None) -> TickSearch:
    """A search that has seen no answers. `options` are those in effect."""
    if factory is not None:
        return CustomSearch(market, options, factory)
    if options.search == "anneal":
        # Imported here because it loads numba.
        from retailer_agent.search.anneal.search import Anneal

        return Anneal(market, options)
    if options.search == "smooth":
        return Smooth(market, options)
    return Sapc(market, options)
