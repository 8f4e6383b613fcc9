"""The general solver, for some homes."""

from collections.abc import Iterator, Sequence

import numpy as np

from meter_agent.model.household import Household
from meter_agent.solver.general.dispatcher import Dispatcher
from meter_agent.solver.general.relaxation import Tariffs
from meter_agent.solver.interface import BatchSolver, Dispatch
from shared.arrays import MILLIWH_PER_KWH, FloatArray, IntArray
from shared.horizon import Horizon
from shared.protocol.batch import Batch


class GeneralSolver(BatchSolver):
    """A home's program is built when it is first asked for, and then kept."""

    def __init__(self, homes: Sequence[Household], *, compiled: bool) -> None:
        self._homes, self._compiled = homes, compiled
        self._dispatchers: dict[int, Dispatcher] = {}

    def prepare(self, batch: Batch) -> Tariffs:
        return Tariffs.of(batch)

    def load_milliwh(self, position: int, prepared: Tariffs) -> IntArray:
        dispatcher = self._dispatcher(position)
        load_kwh = _load_kwh(dispatcher, dispatcher.kwh(prepared))
        return np.rint(load_kwh * MILLIWH_PER_KWH).astype(np.int64, order="C")

    def load_and_wear(self, position: int, prepared: Tariffs) -> tuple[FloatArray, FloatArray]:
        dispatcher = self._dispatcher(position)
        kwh = dispatcher.kwh(prepared)
        return _load_kwh(dispatcher, kwh), dispatcher.problem.wear(kwh)

    def dispatches(self, tariff: Batch) -> Iterator[Dispatch]:
        prepared = self.prepare(tariff)
        for dispatcher in map(self._dispatcher, range(len(self._homes))):
            yield dispatcher.problem.dispatch(dispatcher.kwh(prepared)[:, 0])

    def _dispatcher(self, position: int) -> Dispatcher:
        if position not in self._dispatchers:
            self._dispatchers[position] = Dispatcher(self._homes[position], compiled=self._compiled)
        return self._dispatchers[position]


def _load_kwh(dispatcher: Dispatcher, kwh: FloatArray) -> FloatArray:
    return dispatcher.problem.load_kwh(kwh)[: dispatcher.home.horizon.slots].T


def load_compiled_code() -> None:
    """Compile the general solver, or read it from disk, so that no round has to wait for it."""
    home = Household("warm-up", Horizon(1, 60), None, np.ones(1))
    Dispatcher(home, compiled=True).kwh(Tariffs.of(Batch(np.ones((1, 1)), ("spread",))))
