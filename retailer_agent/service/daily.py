"""A retailer left running: one final for each next day, before that day's deadline."""

import asyncio
import contextlib
import dataclasses
import datetime as dt
import functools
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import structlog
from msgspec.structs import replace

from retailer_agent.market import Market
from retailer_agent.result import FINAL_FILE, Record, Result
from retailer_agent.rounds import Deal, Limits, Retailer, assemble
from retailer_agent.service.day_results import DayResults
from retailer_agent.service.deadlines import ONE_DAY, Timetable, fallback_final, fallback_price
from retailer_agent.service.presence import Presence
from retailer_agent.service.settings import RetailerSettings
from retailer_agent.service.stored_state import Pace, StoredFinals, day_of
from shared.errors import BrokerError, InputError, NegotiationError, StorageError
from shared.horizon import Horizon, time_zone
from shared.monitoring import Figure, traffic_figures
from shared.protocol.messages import VERSION, Final, encode
from shared.protocol.retailer_status import MAX_TEXT, REPEAT_S, RetailerStatus, retailer_topic
from shared.runtime.clock import Clock

log = structlog.get_logger()

_RETRY = dt.timedelta(seconds=20)
_WIDEST_MARGIN = dt.timedelta(seconds=15)
_POLL_S = 0.1
_CONFIRM_S = 5.0

# Every meter can read a fallback's reason, so files and other meters are named only in the log.
_REASONS: dict[type[Exception], str] = {
    InputError: "the retailer could not read that day's costs",
    NegotiationError: "too few meters answered",
    BrokerError: "the broker was out of reach",
    TimeoutError: "no prices were answered before the deadline",
}


@dataclass(frozen=True, kw_only=True)
class DailySettings:
    """Where each day's market comes from, and where its results go: a folder by date in `out`.

    `terms` are the bounds and currency that serve a fallback until a day's market has been read.
    """

    timetable: Timetable
    terms: Market
    read_market: Callable[[Horizon], Market]
    out: Path
    write_results: Callable[[Path, Record], object]
    fallback_price: float | None = None


class DailyRetailer:
    """`serve` runs until it is cancelled, which drops a negotiation and publishes nothing."""

    def __init__(
        self,
        settings: RetailerSettings,
        days: DailySettings,
        ledger: StoredFinals,
        clock: Clock | None = None,
    ) -> None:
        self._settings, self._days, self._ledger = settings, days, ledger
        self._clock, self._timetable = clock or Clock(), days.timetable
        self._results, self._presence = DayResults(days.out, days.write_results), Presence()
        self.collector = settings.collector(
            lambda payload: self._adopt(payload, "the broker"), self._presence.hear
        )
        self._market: Market | None = None
        self._retained: Final | None = None
        self._last_result: Result | None = None
        self._published: Counter[str] = Counter(negotiated=0, fallback=0)
        self._said = self._trouble = ""
        self.is_busy = False

    async def serve(self) -> None:
        self._ledger.save()
        self._results.prepare()
        for horizon in self._current_days():
            path = self._results.folder(horizon) / FINAL_FILE
            with contextlib.suppress(OSError):
                self._adopt(path.read_bytes(), str(path))
        async with self.collector:
            repeating = asyncio.create_task(self._repeat_status(), name="status")
            try:
                # The broker may hold a newer final than we do, and publishing would erase it.
                await self._hear_broker()
                self._retain_newest()
                await asyncio.to_thread(self._results.recover, self._ledger.final_for)
                while True:
                    await self._step()
            finally:
                repeating.cancel()
                self._post_status(stopped=True)

    def figures(self) -> list[Figure]:
        collector, last = self.collector, self._last_result
        due = self._timetable.due(self._next_day())
        figures = [
            Figure("broker_connected", "1 while connected", collector.connection.connected),
            Figure("state_ok", "0 while state cannot be stored", self._ledger.stored),
            Figure("negotiating", "1 while working on a day's prices", self.is_busy),
            Figure("meters_online", "Homes online now", collector.roster.online_homes()),
            Figure("finals_total", "Days priced since the start", self._published, "kind"),
            Figure("deadline_timestamp_seconds", "When the next prices are due", due.timestamp()),
            *traffic_figures(collector.traffic),
        ]
        if last is not None:
            figures += [
                Figure("negotiation_seconds", "Of the last negotiation", last.seconds),
                Figure("negotiation_rounds", "Of the last negotiation", last.rounds),
                Figure("negotiation_meters", "Homes that its totals cover", last.meters),
                Figure("negotiation_missing_meters", "Meters it lost", len(last.missing_meters)),
            ]
        return figures

    async def _step(self) -> None:
        """Do the next thing. The clock may have jumped since the last, so nothing is assumed."""
        ledger, timetable, now = self._ledger, self._timetable, self._clock.now()
        day = timetable.tomorrow(now)
        self._retain_newest()
        opens = timetable.due(day) - self._lead()
        if ledger.final_for(day) is not None:
            self._say(log.info, f"the prices for {day} are final")
            await self._clock.nap(timetable.midnight(day))
        elif ledger.has_forgotten(day):
            self._say(log.error, f"{day} is older than the days in the state; check the clock")
            await self._clock.nap(timetable.midnight(day))
        elif now < opens and len(ledger):
            local = opens.astimezone(time_zone(timetable.timezone))
            self._say(log.info, f"will negotiate {day} at {local.isoformat(timespec='seconds')}")
            await self._clock.nap(opens)
        else:
            await self._hear_broker()
            if day == timetable.tomorrow(self._clock.now()) and ledger.final_for(day) is None:
                self.is_busy, self._trouble = True, ""
                self._post_status()
                await self._settle(timetable.horizon(day))
                self.is_busy = False

    async def _settle(self, horizon: Horizon) -> None:
        day, now = day_of(horizon), self._clock.now()
        due = self._timetable.due(day)
        if is_late := now >= due:
            log.warning(f"the deadline for {day} has passed; trying once, now")
            due = now + self._lead()
        # One margin is for ending the search in good order, and one for storing and publishing.
        margin = min(_WIDEST_MARGIN, (due - now) / 10)
        ends, reason = due - 2 * margin, ""
        while self._clock.now() < ends and self._ledger.final_for(day) is None:
            try:
                async with asyncio.timeout(self._seconds_to(due - margin)):
                    deal, pace = await self._negotiate(horizon, ends)
            except Exception as error:  # whatever went wrong, the homes still need prices
                # Running out of time after another failure is not the news.
                if not (reason and isinstance(error, TimeoutError)):
                    reason = self._explain(day, error)
            else:
                return await self._conclude(deal, pace)
            if is_late:
                break
            now = self._clock.now()
            await self._pause(min(now + _RETRY, now + (ends - now) / 2 + _RETRY / 20, ends))
        # Without the broker nothing can be published, and its return may bring the meters back.
        if await self.collector.connection.caught_up() and day >= self._today():
            await self._fall_back(horizon, reason or _REASONS[TimeoutError])

    def _explain(self, day: dt.date, error: Exception) -> str:
        """Log a failed try, and give the reason for meters to read."""
        known = next((text for kind, text in _REASONS.items() if isinstance(error, kind)), None)
        reason = known or f"the retailer failed ({type(error).__name__})"
        self._trouble = f"no prices for {day} yet: {error if known and str(error) else reason}"
        tell = log.warning if known else functools.partial(log.error, exc_info=error)
        self._say(tell, self._trouble)
        self._post_status()
        return reason

    async def _negotiate(self, horizon: Horizon, ends: dt.datetime) -> tuple[Deal, Pace]:
        settings, collector = self._settings, self.collector
        self._market = market = await asyncio.to_thread(self._days.read_market, horizon)
        start_prices = self._ledger.prices_before(horizon)
        negotiation = await asyncio.to_thread(settings.negotiation, market, start_prices)
        left_s = self._seconds_to(ends)
        wait_s = min(settings.wait_s, left_s - min(self._ledger.need_s or left_s, left_s / 2))
        await assemble(collector, settings.meters, settings.min_meters, wait_s)

        left_s = self._seconds_to(ends)
        limits = Limits(min(settings.max_seconds or left_s, left_s), settings.min_meters)
        retailer = Retailer(negotiation, limits)
        # The budget stops between rounds; this also stops a round that waits for a slow meter.
        alarm = asyncio.get_running_loop().call_later(left_s, retailer.stop.set)
        try:
            deal = await retailer.negotiate(collector)
        finally:
            alarm.cancel()
        outcome, rounds = deal.outcome, len(deal.timing)
        round_s = sum(timing.total_ms for timing in deal.timing) / rounds / 1000
        if outcome.stopped in ("interrupted", "max_seconds"):
            outcome = replace(outcome, stopped="max_seconds")
            rounds = max(rounds, negotiation.expected_rounds)
        final = replace(deal.final, issued_at=self._clock.now().replace(microsecond=0))
        deal = dataclasses.replace(deal, final=final, outcome=outcome)
        return deal, Pace(rounds, round(round_s, 6))

    async def _conclude(self, deal: Deal, pace: Pace) -> None:
        settings, collector = self._settings, self.collector
        await asyncio.to_thread(self._results.begin, settings.record(deal, collector.traffic))
        if not await self._publish(deal.final, pace):
            return self._results.drop(deal.final.horizon)
        try:
            if not await collector.connection.confirmed(_CONFIRM_S):
                log.warning("the broker has not confirmed the final; it is sent at each reconnect")
        finally:
            record = settings.record(deal, collector.traffic)
            self._last_result = result = record.result
            log.info(
                "final prices published",
                day=str(result.horizon.date),
                meters=result.meters,
                missing=len(result.missing_meters),
                profit=round(result.profit, 2),
                stopped=result.stopped,
            )
            await asyncio.to_thread(self._results.finish, record)

    async def _fall_back(self, horizon: Horizon, reason: str) -> None:
        terms, price = self._market or self._days.terms, self._days.fallback_price
        if price is None:
            price = fallback_price(terms, self._ledger.prices_before(horizon))
        # The currency may be stated only in the price file that could not be read.
        currency = (self._market or self._retained or terms).currency
        final = fallback_final(terms.on(horizon), price, currency, reason, self._clock.now())
        if await self._publish(final, None):
            log.error(f"published a flat fallback of {price:g} for {horizon.date}: {reason}")

    async def _publish(self, final: Final, pace: Pace | None) -> bool:
        """Store, then publish. False if another final took the day, or the day went by."""
        while True:
            try:
                holds = self._ledger.commit(final, pace)
                break
            except StorageError as error:
                self._say(log.error, str(error))
            await self._pause(self._clock.now() + _RETRY / 10)
            if day_of(final.horizon) < self._today():
                return False
        self._results.save_final(holds)
        self._retain(holds)
        self._post_status()
        if holds is final:
            self._published["negotiated" if final.fallback is None else "fallback"] += 1
        return holds is final

    def _retain(self, final: Final) -> None:
        if final != self._retained:
            self._retained = final
            self.collector.retain(final)

    def _retain_newest(self) -> None:
        if (newest := self._ledger.latest(self._today() + ONE_DAY)) is not None:
            self._retain(newest)

    async def _repeat_status(self) -> None:
        while True:
            self._post_status()
            await asyncio.sleep(REPEAT_S)

    def _post_status(self, *, stopped: bool = False) -> None:
        day, presence = self._next_day(), self._presence
        due, zone = self._timetable.due(day), time_zone(self._timetable.timezone)
        opens = max(due - self._lead(), self._timetable.midnight(day - ONE_DAY))
        is_negotiating = self.is_busy and day == self._today() + ONE_DAY
        unstored = "" if self._ledger.stored else "its state cannot be stored"
        problems = (presence.rival, self._trouble if is_negotiating else "", unstored)
        status = RetailerStatus(
            VERSION,
            presence.instance,
            presence.host,
            "stopped" if stopped else "negotiating" if is_negotiating else "waiting",
            self._clock.now().replace(microsecond=0),
            day,
            opens_at=opens.astimezone(zone),
            due_at=due.astimezone(zone),
            problems=tuple(text[:MAX_TEXT] for text in problems if text),
        )
        self.collector.keep(retailer_topic(self._settings.topics), encode(status))

    def _adopt(self, payload: bytes, source: str) -> None:
        self._ledger.adopt(payload, self._current_days(), source)

    async def _hear_broker(self) -> None:
        while not await self.collector.connection.caught_up():
            await asyncio.sleep(_POLL_S)

    async def _pause(self, until: dt.datetime) -> None:
        # Bounded from the start, in case the clock is set back meanwhile.
        while dt.timedelta() < until - self._clock.now() <= _RETRY:
            await self._clock.nap(until)

    def _say(self, tell: Callable[[str], object], message: str) -> None:
        if message != self._said:
            self._said = message
            tell(message)

    def _today(self) -> dt.date:
        return self._timetable.tomorrow(self._clock.now()) - ONE_DAY

    def _next_day(self) -> dt.date:
        """The first day whose prices are still to come."""
        tomorrow = self._today() + ONE_DAY
        return tomorrow if self._ledger.final_for(tomorrow) is None else tomorrow + ONE_DAY

    def _current_days(self) -> list[Horizon]:
        return [self._timetable.horizon(self._today() + days * ONE_DAY) for days in (0, 1)]

    def _lead(self) -> dt.timedelta:
        return self._timetable.lead(self._settings.wait_s, self._ledger.need_s)

    def _seconds_to(self, moment: dt.datetime) -> float:
        return max(0.0, (moment - self._clock.now()).total_seconds())
