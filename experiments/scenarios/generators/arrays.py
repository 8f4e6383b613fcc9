"""Many homes with the paper's appliances as arrays, which is far quicker than an object each."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from meter_agent.model.appliances import Elastic, Shiftable
from meter_agent.model.household import Household
from meter_agent.model.windows import Window
from meter_agent.solver.exact.layout import PackedHomes
from shared.arrays import BoolArray, FloatArray, IntArray
from shared.horizon import DAY_MINUTES, Horizon

_CODE_BASE = DAY_MINUTES + 1


@dataclass(frozen=True, eq=False)
class ElasticArrays:
    """One appliance with a `log` utility. Each array has a row for each home that owns it."""

    name: str
    owned: BoolArray
    max_kw: float
    weight: FloatArray
    offset: FloatArray

    def __iter__(self) -> Iterator[Elastic]:
        for weight, offset in zip(self.weight, self.offset, strict=True):
            yield Elastic(self.name, self.max_kw, "log", weight, offset)


@dataclass(frozen=True, eq=False)
class ShiftableArrays:
    """One appliance, with a row for each home that owns it. A window is a start and an end."""

    name: str
    owned: BoolArray
    energy_kwh: list[float]
    max_kw: float
    window_minutes: IntArray

    def __iter__(self) -> Iterator[Shiftable]:
        for energy_kwh, window in zip(self.energy_kwh, self.window_minutes.tolist(), strict=True):
            yield Shiftable(self.name, energy_kwh, self.max_kw, Window(*window))


@dataclass(frozen=True, eq=False)
class HomeArrays:
    """Iterate over it for the households, or pack it for the solver without making them."""

    ids: list[str]
    horizon: Horizon
    limit_kw: FloatArray
    background_kwh: FloatArray
    elastic: list[ElasticArrays]
    shiftable: list[ShiftableArrays]

    def __iter__(self) -> Iterator[Household]:
        elastic = [(kind.owned, iter(kind)) for kind in self.elastic]
        shiftable = [(kind.owned, iter(kind)) for kind in self.shiftable]
        for row, uid in enumerate(self.ids):
            yield Household(
                uid,
                self.horizon,
                float(self.limit_kw[row]),
                self.background_kwh[row],
                tuple(next(each) for owned, each in elastic if owned[row]),
                tuple(next(each) for owned, each in shiftable if owned[row]),
            )

    def packed(self) -> PackedHomes:
        """What packing the households one by one would give."""
        horizon, hours = self.horizon, self.horizon.slot_hours
        first_elastic, elastic_rows = _rows([kind.owned for kind in self.elastic])
        elastic = np.ones((first_elastic[-1], 2))
        curves = np.empty((len(elastic), 2, horizon.slots))
        for appliance, rows in zip(self.elastic, elastic_rows, strict=True):
            elastic[rows, 0] = appliance.max_kw * hours
            curves[rows, 0], curves[rows, 1] = appliance.weight, appliance.offset

        first_shiftable, shiftable_rows = _rows([kind.owned for kind in self.shiftable])
        shiftable = np.empty((first_shiftable[-1], 4))
        codes = np.empty(len(shiftable), dtype=np.int64)  # numbers sort far quicker than pairs
        for job, rows in zip(self.shiftable, shiftable_rows, strict=True):
            shiftable[rows, 0], shiftable[rows, 1] = job.energy_kwh, job.max_kw * hours
            codes[rows] = job.window_minutes @ (_CODE_BASE, 1)
        distinct, which = np.unique(codes, return_inverse=True)
        windows = [Window(*divmod(code, _CODE_BASE)) for code in distinct.tolist()]
        shiftable[:, 2] = np.array([window.opening_slot(horizon) for window in windows])[which]
        shiftable[:, 3] = which
        return PackedHomes(
            self.limit_kw * hours,
            self.background_kwh,
            np.column_stack((first_elastic, first_shiftable)),
            elastic,
            curves,
            shiftable,
            np.array([window.shares(horizon) for window in windows]).reshape(-1, horizon.slots),
        )


def _rows(owned: list[BoolArray]) -> tuple[IntArray, list[IntArray]]:
    """With appliances listed home by home: each home's first row, and each appliance's rows."""
    table = np.column_stack(owned)
    row = table.cumsum().reshape(table.shape) - 1
    return np.append(0, row[:, -1] + 1), [row[owners, kind] for kind, owners in enumerate(owned)]
