"""What meters reply to tentative prices. No I/O."""

from collections.abc import Callable, Sequence
from time import perf_counter
from typing import Any, Protocol

import msgspec
import numpy as np
import structlog
from msgspec.structs import replace

from meter_agent.model.days import planning_horizon
from meter_agent.model.household import Household
from meter_agent.solver.fleet import Fleet, PreparedBatch
from shared.arrays import MILLIWH_PER_KWH, IntArray
from shared.errors import InputError, PeakshaveError
from shared.horizon import Horizon
from shared.protocol.batch import Batch
from shared.protocol.messages import VERSION, Demand, Tentative, encode
from shared.protocol.packing import ReplyPacker

log = structlog.get_logger()


class CannotAnswer(PeakshaveError):
    """Its message goes to the retailer, as the reply's `error`."""


class OtherHome(Protocol):
    """A home that works out its own answers."""

    @property
    def id(self) -> str: ...

    def demand_milliwh(self, horizon: Horizon, batch: Batch) -> IntArray:
        """Its net load, shaped like the prices."""


class Meters:
    """The meters of one process: the `households`, which are solved here, and then the `others`.

    `homes_on` gives the households as they stand for a day. It is asked when a negotiation begins,
    and what it gives holds to the end of it, so that the answers agree with each other.
    """

    def __init__(
        self,
        households: Sequence[Household],
        *,
        compiled: bool | None = None,
        others: Sequence[OtherHome] = (),
        homes_on: Callable[[Horizon], Sequence[Household]] | None = None,
    ) -> None:
        households = list(households)  # generated homes are made anew at each pass over them
        self.households, self._others = households, others
        self._homes_on = homes_on or self._moved_to
        self._homes: Sequence[Household] = households
        self.movable_milliwh = {home.id: _movable_milliwh(home) for home in households}
        if households:
            self.fleet = Fleet(households, compiled=compiled)
        self.ids = [*(self.fleet.ids if households else ()), *(home.id for home in others)]
        self._as_json = _json_writer() if households and self.fleet.compiled else np.ndarray.tolist
        self._day: tuple[str, Horizon] | None = None
        self._refusal = ""
        self._unfit: dict[int, str] = {}
        self._tentative: Tentative | None = None
        self._prepared: PreparedBatch | None = None
        self._packer: ReplyPacker | None = None
        self._queue_s = 0.0

    @property
    def most_kw(self) -> float:
        """The most that one of the households can draw or feed in."""
        return self.fleet.most_kw if self.households else 0.0

    def payload(self, index: int, tentative: Tentative) -> bytes:
        """The encoded `reply`, packed if the asker can read that."""
        reply, demand_milliwh = self._solve(index, tentative)
        if demand_milliwh is None:
            return encode(reply)
        if not tentative.compact:
            return encode(replace(reply, demand_milliwh=self._as_json(demand_milliwh)))
        self._packer = self._packer or ReplyPacker(self._batch.prices)
        return self._packer.pack(reply, demand_milliwh)

    def reply(self, index: int, tentative: Tentative) -> Demand:
        """The answer of the meter at `index`."""
        reply, rows = self._solve(index, tentative)
        return reply if rows is None else replace(reply, demand_milliwh=rows.tolist())

    def _solve(self, index: int, tentative: Tentative) -> tuple[Demand, IntArray | None]:
        """A reply without its loads, and the loads if there are any."""
        started = perf_counter()
        self._take(tentative)
        head = (VERSION, tentative.negotiation, tentative.round, self.ids[index])
        try:
            demand_milliwh = self._demand_milliwh(index, tentative.horizon)
        except CannotAnswer as error:
            return Demand(*head, error=str(error)[:500]), None
        solve_s, queue_s = perf_counter() - started, self._queue_s
        self._queue_s += solve_s
        solve_ms, queue_ms = round(1000 * solve_s, 3), round(1000 * queue_s, 3)
        movable = self.movable_milliwh.get(self.ids[index], 0)
        reply = Demand(*head, solve_ms=solve_ms, queue_ms=queue_ms, movable_milliwh=movable)
        return reply, demand_milliwh

    def _demand_milliwh(self, index: int, horizon: Horizon) -> IntArray:
        if index >= len(self.households):
            return self._others[index - len(self.households)].demand_milliwh(horizon, self._batch)
        if refusal := self._refusal or self._unfit.get(index):
            raise CannotAnswer(refusal)
        if self._prepared is None:
            self._prepared = self.fleet.prepare(self._batch)
        return self.fleet.demand_milliwh(index, self._prepared)

    def _take(self, tentative: Tentative) -> None:
        """Do the work that the meters share: some once a round, and some once a negotiation."""
        if tentative is self._tentative:
            return
        self._tentative, self._batch = tentative, tentative.batch()
        self._prepared, self._packer, self._queue_s = None, None, 0.0
        day = tentative.negotiation, tentative.horizon
        if day == self._day or not self.households:
            return
        self._day, self._refusal = day, ""
        try:
            homes = self._homes_on(planning_horizon(self.households[0].horizon, tentative.horizon))
        except InputError as error:
            log.warning("cannot answer these prices", reason=str(error))
            self._refusal = str(error)
        else:
            if homes is not self._homes:
                self._homes, self.fleet = homes, Fleet(homes, compiled=self.fleet.compiled)
                self.movable_milliwh = {home.id: _movable_milliwh(home) for home in homes}

    def _moved_to(self, horizon: Horizon) -> Sequence[Household]:
        """A change of clocks can leave one home's window too short; the others still answer."""
        if horizon == self.fleet.horizon:
            return self._homes
        moved, self._unfit = [], {}
        for index, household in enumerate(self.households):
            try:
                moved.append(household.on(horizon))
            except InputError as error:
                log.warning("cannot answer these prices", reason=str(error))
                # The cause names appliances, which are no business of the retailer's.
                self._unfit[index] = "its appliances do not fit that day; see its log"
                moved.append(Household(household.id, horizon, None, np.zeros(horizon.slots)))
        return moved


def _movable_milliwh(home: Household) -> int:
    """The energy of the stays that end after the day, which a reply may show or not."""
    day_minutes = home.horizon.slots * home.horizon.slot_minutes
    stays = [stay for kind in (home.shiftable, home.cycle) for d in kind for stay in d.stays or ()]
    kwh = sum(stay.energy_kwh for stay in stays if stay.end_minute > day_minutes)
    return round(kwh * MILLIWH_PER_KWH)


def _json_writer() -> Callable[[IntArray], Any]:
    from shared.protocol.json_rows import write_rows

    return lambda rows: msgspec.Raw(write_rows(rows))
