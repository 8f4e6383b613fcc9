"""Exact answers to a batch of candidates, for one home or a great many."""

import importlib.util
import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from meter_agent.model.household import Household
from meter_agent.solver.exact import kernel
from meter_agent.solver.exact.layout import Candidates, PackedHomes, as_arrays, new_work
from meter_agent.solver.exact.packing import pack_batch, pack_homes
from shared.arrays import MILLIWH_PER_KWH, FloatArray, IntArray
from shared.protocol.batch import Batch
from shared.protocol.ties import Ties
from shared.protocol.totals import Totals

PreparedBatch = Candidates

# From about here, one negotiation saves more time than loading numba takes.
COMPILE_FROM_HOMES = 8

_NO_SCHEDULES = np.empty((0, 0))


def can_compile() -> bool:
    return importlib.util.find_spec("numba") is not None


class Fleet:
    """Households on one horizon, packed for the solver. Threads may share a fleet.

    With `compiled=None`, numba is used if it is installed and the fleet is big enough to repay
    it. The answers are the same integers either way.
    """

    def __init__(self, households: Sequence[Household], *, compiled: bool | None = None) -> None:
        self.ids, self.horizon, self.homes = pack_homes(households)
        if compiled is None:
            compiled = len(self.ids) >= COMPILE_FROM_HOMES and can_compile()
        self.compiled = compiled
        self.most_kw = _most_kwh(self.homes) / self.horizon.slot_hours
        self._local = threading.local()
        self._kernel: Callable[..., None] = kernel.solve
        if compiled:
            from meter_agent.solver.exact.compiled import solve

            self._kernel = solve
        self.demand_milliwh(0, self.prepare(Batch(np.ones((1, self.horizon.slots)), ("spread",))))

    def __len__(self) -> int:
        return len(self.ids)

    def prepare(self, batch: Batch) -> PreparedBatch:
        """Do the work that all homes share, once a round."""
        # Compiled code checks no index, so nothing ill-shaped may reach it.
        if not len(batch) or batch.prices.shape != (len(batch), self.horizon.slots):
            raise ValueError(
                f"prices are shaped {batch.prices.shape}, for {len(batch)} tie rules"
                f" and {self.horizon.slots} slots"
            )
        if not np.isfinite(batch.prices).all():
            raise ValueError("prices must be finite")
        return pack_batch(batch, as_lists=not self.compiled)

    def demand_milliwh(self, index: int, prepared: PreparedBatch) -> IntArray:
        """One meter's reply, shaped (candidates, slots)."""
        if not 0 <= index < len(self.ids):
            raise IndexError(f"no household {index} in a fleet of {len(self.ids)}")
        return self._solve(int(index), int(index) + 1, prepared, _NO_SCHEDULES)

    def totals(self, batch: Batch) -> Totals:
        """Exactly the sum of every meter's reply. Compiled code releases the GIL meanwhile."""
        return Totals.of_home(self._solve(0, len(self.ids), self.prepare(batch), _NO_SCHEDULES))

    def appliance_kwh(self, prices: FloatArray, ties: Ties) -> tuple[FloatArray, FloatArray]:
        """The schedules of all elastic and of all shiftable appliances, a row each, in order."""
        elastic = len(self.homes.elastic)
        kwh = np.zeros((elastic + len(self.homes.shiftable), self.horizon.slots))
        self._solve(0, len(self.ids), self.prepare(Batch(prices[None], (ties,))), kwh)
        return kwh[:elastic], kwh[elastic:]

    def _solve(self, start: int, stop: int, prepared: PreparedBatch, kwh: FloatArray) -> IntArray:
        slots, local = self.horizon.slots, self._local
        if len(prepared.columns) != slots:
            raise ValueError("the batch was prepared for another horizon")
        if not hasattr(local, "work"):
            work = new_work(slots, *np.diff(self.homes.first, axis=0).max(axis=0).tolist())
            local.work = as_arrays(work) if self.compiled else work
            local.columns = 0
        if local.columns < len(prepared.spread):
            local.columns = len(prepared.spread)
            wanted: Any = np.zeros((slots, local.columns))
            local.wanted = wanted if self.compiled else wanted.tolist()
        total_milliwh = np.zeros((len(prepared.spread), slots), dtype=np.int64)
        self._kernel(
            self.homes, start, stop, prepared, local.work, local.wanted, total_milliwh, kwh
        )
        return total_milliwh


def _most_kwh(homes: PackedHomes) -> float:
    """An upper bound on any reply's value for a slot, its rounding included."""
    most = homes.background.max(axis=1)
    counts = np.diff(homes.first, axis=0)
    for kind, sizes in enumerate((homes.elastic[:, 0], homes.shiftable[:, 1])):
        np.add.at(most, np.repeat(np.arange(len(most)), counts[:, kind]), sizes)
    return float(np.minimum(most, homes.limit).max()) + 1 / MILLIWH_PER_KWH
