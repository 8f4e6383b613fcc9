"""One negotiation at a running broker."""

import asyncio

from retailer_agent.market import Market
from retailer_agent.result import Record, record_deal
from retailer_agent.rounds import Limits, Retailer, assemble
from retailer_agent.service.settings import RetailerSettings
from retailer_agent.service.stored_state import StoredFinals, day_of
from shared.errors import BrokerError, InputError
from shared.protocol.messages import Final
from shared.rounds.collector import Collector
from shared.runtime.stopping import unless_stopped


async def negotiate_once(
    market: Market, settings: RetailerSettings, ledger: StoredFinals | None, stop: asyncio.Event
) -> Record | Final:
    """With a `ledger`, a day that has its final gets it again, and only that is returned."""
    horizon = market.horizon

    def heard(payload: bytes) -> None:
        if ledger is not None:
            ledger.adopt(payload, [horizon], "the broker")

    async with settings.collector(None if ledger is None else heard) as collector:
        start_prices = None
        if ledger is not None:
            day = day_of(horizon)
            if ledger.has_forgotten(day):
                raise InputError(
                    f"{day} is older than the days in the state, and may have had final prices;"
                    " change the date or --state-dir"
                )
            await unless_stopped(_hear_broker(collector, settings.wait_s), stop)
            if (earlier := ledger.final_for(day)) is not None:
                ledger.save()
                await collector.announce(earlier)
                return earlier
            start_prices = ledger.prices_before(horizon)

        negotiation = await asyncio.to_thread(settings.negotiation, market, start_prices)
        await unless_stopped(
            assemble(collector, settings.meters, settings.min_meters, settings.wait_s), stop
        )
        limits = Limits(settings.max_seconds, settings.min_meters)
        deal = await Retailer(negotiation, limits, stop=stop).negotiate(collector)
        final = deal.final if ledger is None else ledger.commit(deal.final)
        await collector.announce(final)
        if final is not deal.final:
            return final
        return record_deal(
            deal, collector.traffic, scenario=settings.scenario, settings=settings.facts()
        )


async def _hear_broker(collector: Collector, timeout_s: float) -> None:
    await collector.connection.wait_connected(timeout_s)
    if not await collector.connection.caught_up():
        raise BrokerError(
            f"the broker at {collector.connection.address.url} went away before it had said"
            " which final prices it holds; try again"
        )
