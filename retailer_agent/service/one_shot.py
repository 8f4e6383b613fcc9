"""One negotiation at a running broker."""

import asyncio
import contextlib
import datetime as dt
from collections.abc import Callable

import structlog

from retailer_agent.market import Market
from retailer_agent.result import Record
from retailer_agent.rounds import Limits, Retailer, assemble
from retailer_agent.service.settings import RetailerSettings
from retailer_agent.service.stored_state import StoredFinals, day_of
from shared.errors import BrokerError, InputError, NegotiationError
from shared.horizon import Horizon
from shared.protocol.messages import Final, MalformedMessage, decode
from shared.protocol.retailer_status import RetailerStatus
from shared.rounds.collector import Collector
from shared.runtime.stopping import unless_stopped
from shared.schema import quoted

log = structlog.get_logger()

_HEARINGS = 5  # a daily retailer that we displaced may cut the first ones short


class _AlreadyPublished:
    """What other retailers have left at the broker, as far as it bears on one day's prices."""

    def __init__(self, horizon: Horizon, ledger: StoredFinals | None) -> None:
        self._horizon, self._ledger = horizon, ledger
        self._finals: dict[bytes, tuple[Final, dt.datetime]] = {}  # each with its day's start
        self._daily: RetailerStatus | None = None

    def hear_final(self, payload: bytes) -> None:
        if self._ledger is not None:
            self._ledger.adopt(payload, [self._horizon], "the broker")
        # A final that names no real day is in nobody's way.
        with contextlib.suppress(MalformedMessage, InputError, OverflowError):
            final = decode(payload, Final)
            self._finals[payload] = final, final.horizon.edges()[0]

    def hear_retailer(self, payload: bytes) -> None:
        with contextlib.suppress(MalformedMessage):
            status = decode(payload, RetailerStatus)
            if self._daily is None and status.is_running(dt.datetime.now(dt.UTC)):
                log.warning(
                    f"a daily retailer is running on {quoted(status.host)};"
                    " it and this one cut each other off"
                )
            self._daily = status

    def check(self) -> None:
        """Raise if a final of ours would displace a daily retailer's, or one of a day under way.

        Meters keep the final of a day that has begun. Before that, one-offs may replace each other.
        """
        day, daily, now = self._horizon.date, self._daily, dt.datetime.now(dt.UTC)
        ours = self._ledger.final_for(day) if self._ledger is not None and day else None
        for final, start in self._finals.values():
            today, held = now.astimezone(start.tzinfo).date(), start.date()
            # The broker keeps only the latest final, so it also stands for the days up to its own.
            is_dailys = daily is not None and today <= (day or today) <= held
            if final != ours and (is_dailys or day == held == today):
                raise NegotiationError(
                    f"{held} already has final prices at the broker, from"
                    f" {final.issued_at.isoformat()}, and they stand; price a later date, or add"
                    " --replace on a grid where no home follows them"
                )
        if daily and daily.is_running(now) and (daily.state, daily.day) == ("negotiating", day):
            raise NegotiationError(
                f"the daily retailer on {quoted(daily.host)} is negotiating {day}; stop it first"
            )


async def negotiate_once(
    market: Market,
    settings: RetailerSettings,
    stop: asyncio.Event,
    *,
    ledger: StoredFinals | None = None,
    keep: Callable[[Record], None],
    replace: bool = False,
) -> Record | Final:
    """With a `ledger`, a day that has its final gets it again, and only that is returned.

    `keep` is given the record before its prices go out. Only `replace` publishes over a final that
    the broker holds.
    """
    horizon = market.horizon
    others = _AlreadyPublished(horizon, ledger)
    if ledger is not None and ledger.has_forgotten(day_of(horizon)):
        raise InputError(
            f"{horizon.date} is older than the days in the state, and may have had final prices;"
            " change the date or --state-dir"
        )

    async with settings.collector(others.hear_final, others.hear_retailer) as collector:
        await unless_stopped(_hear_broker(collector, settings.wait_s), stop)
        if not replace:
            others.check()
        start_prices = None
        if ledger is not None:
            if (earlier := ledger.final_for(day_of(horizon))) is not None:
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
        await _hear_broker(collector, settings.rules.broker_timeout_s)
        if not replace:
            others.check()
        final = deal.final if ledger is None else ledger.commit(deal.final)
        if final is deal.final:
            keep(settings.record(deal, collector.traffic))
        await collector.announce(final)
        return settings.record(deal, collector.traffic) if final is deal.final else final


async def _hear_broker(collector: Collector, timeout_s: float) -> None:
    for _ in range(_HEARINGS):
        await collector.connection.wait_connected(timeout_s)
        if await collector.connection.caught_up():
            return
        await asyncio.sleep(0.01)  # the connection has yet to learn that it is down
    raise BrokerError(
        f"the broker at {collector.connection.address.url} went away before it had said"
        " which final prices it holds; try again"
    )
