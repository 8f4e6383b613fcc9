"""P1 as a cone program for Clarabel: the independent check and baseline of the solvers.

It follows docs/reference/model.md, and shares no constraint with the solvers. It
has no cycles or minimum powers, and lets a battery charge and discharge at once.
"""

import math
import time
from dataclasses import dataclass

import clarabel
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from meter_agent.model.appliances import Battery, Elastic, Shiftable, Thermal
from meter_agent.model.household import Household
from shared.arrays import FloatArray

_Row = tuple[float, dict[int, float]]  # a constant, and the coefficients of variables


@dataclass(frozen=True, eq=False)
class ConvexSolution:
    status: str
    payoff: float
    load_kwh: FloatArray
    cpu_s: float  # Clarabel's own time, without the building of the matrices


class ConeProgram:
    """One home's constraints, built once and solved at any prices."""

    def __init__(self, home: Household) -> None:
        if home.cycle or any(job.min_kw for job in home.shiftable):
            raise ValueError("cycles and minimum powers are not convex")
        self._horizon, hours = home.horizon, home.horizon.slot_hours
        self._costs: list[float] = []
        self._zero: list[_Row] = []
        self._positive: list[_Row] = []
        self._curved: list[_Row] = []
        self._cones: list[object] = []
        self._drawn: list[dict[int, float]] = [{} for _ in home.background_kwh]

        for job in home.shiftable:
            self._add_shiftable(job)
        for appliance in home.elastic:
            self._add_elastic(appliance)
        for battery in home.battery:
            self._add_battery(battery)
        for thermal in home.thermal:
            self._add_thermal(thermal)
        if home.solar_kwh is not None:
            for slot in np.flatnonzero(home.solar_kwh).tolist():
                self._energy(slot, home.solar_kwh[slot], sign=-1)

        limit_kw = home.limit_kw or math.inf
        export_limit_kw = limit_kw if home.export_limit_kw is None else home.export_limit_kw
        self._imports = [self._variable(0, limit_kw * hours) for _ in self._drawn]
        self._exports = [
            self._variable(0, export_limit_kw * hours) for _ in self._drawn if home.can_export
        ]
        for slot, drawn in enumerate(self._drawn):
            fed = {self._exports[slot]: 1} if self._exports else {}
            self._zero.append((home.background_kwh[slot], drawn | fed | {self._imports[slot]: -1}))

        rows = self._zero + self._positive + self._curved
        matrix = sparse.dok_matrix((len(rows), len(self._costs)))
        for index, (_, coefficients) in enumerate(rows):
            for variable, coefficient in coefficients.items():
                matrix[index, variable] = -coefficient
        self._matrix = matrix.tocsc()
        self._constants = np.array([constant for constant, _ in rows], dtype=np.float64)

    def solve(
        self,
        prices: FloatArray,
        *,
        export_price: ArrayLike = 0.0,
        price_slope: float = 0.0,
        tolerance: float | None = None,
    ) -> ConvexSolution:
        """Solve with Clarabel's own settings, or to another tolerance."""
        costs, squares = np.array(self._costs, dtype=float), np.zeros(len(self._costs))
        costs[self._imports] = prices
        if self._exports:
            costs[self._exports] = -np.minimum(export_price, prices)
        squares[self._imports + self._exports] = price_slope / self._horizon.slot_hours
        quadratic = sparse.csc_matrix(sparse.diags(squares))
        cones = [
            clarabel.ZeroConeT(len(self._zero)),
            clarabel.NonnegativeConeT(len(self._positive)),
        ]
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        if tolerance is not None:
            settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
        started = time.process_time()
        solution = clarabel.DefaultSolver(
            quadratic, costs, self._matrix, self._constants, cones + self._cones, settings
        ).solve()
        cpu_s = time.process_time() - started
        kwh = np.array(solution.x)
        load_kwh = kwh[self._imports] - (kwh[self._exports] if self._exports else 0)
        return ConvexSolution(str(solution.status), -solution.obj_val, load_kwh, cpu_s)

    def _variable(self, least: float = -math.inf, most: float = math.inf, cost: float = 0) -> int:
        variable = len(self._costs)
        self._costs.append(cost)
        if least > -math.inf:
            self._positive.append((-least, {variable: 1}))
        if most < math.inf:
            self._positive.append((most, {variable: -1}))
        return variable

    def _energy(self, slot: int, most_kwh: float, *, sign: int = 1, cost: float = 0) -> int:
        variable = self._variable(0, most_kwh, cost)
        self._drawn[slot][variable] = sign
        return variable

    def _add_shiftable(self, job: Shiftable) -> None:
        most_kwh = job.most_kwh(self._horizon)
        used = [self._energy(int(slot), most_kwh[slot]) for slot in np.flatnonzero(most_kwh)]
        self._zero.append((-job.energy_kwh, dict.fromkeys(used, 1.0)))

    def _add_elastic(self, appliance: Elastic) -> None:
        for slot, (weight, offset) in enumerate(
            zip(appliance.weight, appliance.offset, strict=True)
        ):
            e = self._energy(slot, appliance.max_kw * self._horizon.slot_hours)
            if weight == 0:
                continue
            if appliance.utility == "log":  # t ≤ ln(offset + e)
                t = self._variable(cost=-weight)
                self._curved += [(0, {t: 1}), (1, {}), (offset, {e: 1})]
                self._cones.append(clarabel.ExponentialConeT())
            else:  # t·(offset + e) ≥ 1
                t = self._variable(cost=weight)
                self._curved += [(offset, {t: 1, e: 1}), (-offset, {t: 1, e: -1}), (2, {})]
                self._cones.append(clarabel.SecondOrderConeT(3))

    def _add_battery(self, battery: Battery) -> None:
        most_kwh, root = battery.max_kw * self._horizon.slot_hours, math.sqrt(battery.efficiency)
        before = self._fixed(battery.start_kwh)
        for slot in range(self._horizon.slots):
            charge = self._energy(slot, most_kwh)
            discharge = self._energy(slot, most_kwh, sign=-1, cost=battery.wear_per_kwh)
            after = self._variable(battery.reserve_kwh, battery.capacity_kwh)
            self._zero.append((0, {after: -1, before: 1, charge: root, discharge: -1 / root}))
            before = after
        self._positive.append((-battery.start_kwh, {before: 1}))

    def _add_thermal(self, store: Thermal) -> None:
        hours = self._horizon.slot_hours
        k = math.exp(-store.loss_kw_per_k * hours / store.capacity_kwh_per_k)
        per_kwh = (1 - k) / (store.loss_kw_per_k * hours)
        before = self._fixed(store.start_c)
        for slot in range(self._horizon.slots):
            e = self._energy(slot, store.max_kw * hours)
            after = self._variable(store.min_c[slot], store.max_c[slot])
            drift = (1 - k) * store.ambient_c[slot] - per_kwh * store.draw_kwh[slot]
            self._zero.append((drift, {after: -1, before: k, e: per_kwh * store.cop[slot]}))
            before = after
        sign = -1 if store.cools else 1
        self._positive.append((-sign * store.start_c, {before: sign}))

    def _fixed(self, value: float) -> int:
        variable = self._variable()
        self._zero.append((-value, {variable: 1}))
        return variable
