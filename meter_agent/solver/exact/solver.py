"""The exact solver, for some packed homes."""

import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from meter_agent.model.devices.elastic import utility_of
from meter_agent.solver.exact import kernel
from meter_agent.solver.exact.layout import Candidates, PackedHomes, as_arrays, new_work
from meter_agent.solver.exact.packing import pack_batch
from meter_agent.solver.interface import BatchSolver, Dispatch
from shared.arrays import FloatArray, IntArray
from shared.protocol.batch import Batch

_NO_SCHEDULES = np.empty((0, 0))


class ExactSolver(BatchSolver):
    """`slots` are the horizon's own. Any further ones in `homes` are a guessed morning."""

    def __init__(self, homes: PackedHomes, slots: int, *, compiled: bool) -> None:
        self.homes, self._slots, self._compiled = homes, slots, compiled
        self._planned_slots = homes.background.shape[1]
        self._local = threading.local()
        self._kernel: Callable[..., None] = kernel.solve
        if compiled:
            from meter_agent.solver.exact.compiled import solve

            self._kernel = solve
        # No round should have to wait for the compiler.
        self.load_milliwh(0, self.prepare(Batch(np.ones((1, slots)), ("spread",))))

    def prepare(self, batch: Batch) -> Candidates:
        return pack_batch(batch, self._planned_slots, as_lists=not self._compiled)

    def load_milliwh(self, position: int, prepared: Candidates) -> IntArray:
        return self._solve(position, position + 1, prepared, _NO_SCHEDULES)

    def total_milliwh(self, count: int, prepared: Candidates) -> IntArray:
        """The sum over the first `count` homes. Compiled code releases the GIL meanwhile."""
        return self._solve(0, count, prepared, _NO_SCHEDULES)

    def dispatches(self, tariff: Batch) -> Iterator[Dispatch]:
        """A shiftable appliance with stays has a row for each."""
        elastic, jobs = self._rows(tariff)
        no_solar = np.zeros(self._planned_slots)
        for start, stop in zip(self.homes.first[:-1], self.homes.first[1:], strict=True):
            yield Dispatch([*elastic[start[0] : stop[0]], *jobs[start[1] : stop[1]]], no_solar)

    def by_kind(self, tariff: Batch) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Each home's elastic and shiftable kWh by slot, and its utility; fast for thousands."""
        homes, today = self.homes, slice(self._slots)
        elastic, jobs = (kwh[:, today] for kwh in self._rows(tariff))
        weight, offset = homes.curves[:, 0, today], homes.curves[:, 1, today]
        worth = utility_of(elastic, weight, offset, is_log=homes.elastic[:, 1:] > 0)
        utility = _by_home(worth, homes.first[:, 0]).sum(axis=1)
        return _by_home(elastic, homes.first[:, 0]), _by_home(jobs, homes.first[:, 1]), utility

    def most_kwh(self) -> float:
        """An upper bound on any home's load in a slot."""
        homes = self.homes
        most, counts = homes.background.max(axis=1), np.diff(homes.first, axis=0)
        for kind, sizes in enumerate((homes.elastic[:, 0], homes.shiftable[:, 1])):
            np.add.at(most, np.repeat(np.arange(len(most)), counts[:, kind]), sizes)
        return float(np.minimum(most, homes.limit).max())

    def _rows(self, tariff: Batch) -> tuple[FloatArray, FloatArray]:
        elastic = len(self.homes.elastic)
        kwh = np.zeros((elastic + len(self.homes.shiftable), self._planned_slots))
        self._solve(0, len(self.homes.limit), self.prepare(tariff), kwh)
        return kwh[:elastic], kwh[elastic:]

    def _solve(self, start: int, stop: int, prepared: Candidates, kwh: FloatArray) -> IntArray:
        slots, local = self._planned_slots, self._local
        if not hasattr(local, "work"):
            work = new_work(slots, *np.diff(self.homes.first, axis=0).max(axis=0).tolist())
            local.work = as_arrays(work) if self._compiled else work
            local.columns = 0
        if local.columns < len(prepared.spread):
            local.columns = len(prepared.spread)
            wanted: Any = np.zeros((slots, local.columns))
            local.wanted = wanted if self._compiled else wanted.tolist()
        milliwh = np.zeros((len(prepared.spread), slots), dtype=np.int64)
        self._kernel(self.homes, start, stop, prepared, local.work, local.wanted, milliwh, kwh)
        return milliwh if slots == self._slots else np.ascontiguousarray(milliwh[:, : self._slots])


def _by_home(rows: FloatArray, first: IntArray) -> FloatArray:
    counts = np.diff(first)
    totals = np.zeros((len(counts), rows.shape[1]))
    np.add.at(totals, np.repeat(np.arange(len(counts)), counts), rows)
    return totals
