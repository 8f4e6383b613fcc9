"""What meters reply to tentative prices. No I/O."""

from collections.abc import Callable, Sequence
from time import perf_counter
from typing import Any

import msgspec
import numpy as np
import structlog

from meter_agent.model.days import planning_horizon
from meter_agent.model.household import Household
from meter_agent.solver.fleet import Fleet, PreparedBatch
from shared.arrays import IntArray
from shared.errors import InputError
from shared.horizon import Horizon
from shared.protocol.messages import VERSION, Demand, Tentative, encode

log = structlog.get_logger()


class Meters:
    """The meters of one process. They share the work that a round has in common."""

    def __init__(self, households: Sequence[Household], *, compiled: bool | None = None) -> None:
        self.households = households
        self.fleet = Fleet(households, compiled=compiled)
        self._as_json = _json_writer() if self.fleet.compiled else np.ndarray.tolist
        self._own_horizon = self._fleet_horizon = households[0].horizon
        self._tentative: Tentative | None = None
        self._prepared: PreparedBatch | str = ""
        self._queue_s = 0.0
        self._unfit: dict[int, str] = {}

    def payload(self, index: int, tentative: Tentative) -> bytes:
        """The encoded `reply`."""
        return encode(self.reply(index, tentative, self._as_json))

    def reply(
        self,
        index: int,
        tentative: Tentative,
        as_rows: Callable[[IntArray], Any] = np.ndarray.tolist,
    ) -> Demand:
        """The answer of the meter at `index`."""
        started = perf_counter()
        if tentative is not self._tentative:
            self._tentative, self._queue_s = tentative, 0.0
            self._prepared = self._prepare(tentative)
        head = (VERSION, tentative.negotiation, tentative.round, self.fleet.ids[index])
        if isinstance(self._prepared, str):
            return Demand(*head, error=self._prepared)
        if index in self._unfit:
            return Demand(*head, error=self._unfit[index])
        demand_milliwh = self.fleet.demand_milliwh(index, self._prepared)
        solve_s, queue_s = perf_counter() - started, self._queue_s
        self._queue_s += solve_s
        return Demand(
            *head, as_rows(demand_milliwh), round(1000 * solve_s, 3), round(1000 * queue_s, 3)
        )

    def _prepare(self, tentative: Tentative) -> PreparedBatch | str:
        """The batch ready to solve, or why it cannot be."""
        try:
            horizon = planning_horizon(self._own_horizon, tentative.horizon)
            if horizon != self._fleet_horizon:
                self.fleet = Fleet(self._moved_to(horizon), compiled=self.fleet.compiled)
                self._fleet_horizon = horizon
        except InputError as error:
            log.warning("cannot answer these prices", reason=str(error))
            return str(error)[:500]
        return self.fleet.prepare(tentative.batch())

    def _moved_to(self, horizon: Horizon) -> list[Household]:
        """A change of clocks can leave one home's window too short; the others still answer."""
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


def _json_writer() -> Callable[[IntArray], Any]:
    from shared.protocol.json_rows import write_rows

    return lambda rows: msgspec.Raw(write_rows(rows))
