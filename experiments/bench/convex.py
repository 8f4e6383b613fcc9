"""P1 as a cone program for Clarabel: the independent check and baseline of the exact solver."""

import math
import time
from dataclasses import dataclass

import clarabel
import numpy as np
from scipy import sparse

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
        horizon = home.horizon
        self._background_kwh = home.background_kwh
        self._slot_of: list[int] = []  # −1 for a variable that is not an energy
        self._disutility: list[float] = []
        equalities: list[_Row] = []
        self._bounds: list[_Row] = []
        curved: list[_Row] = []
        cones = []

        for job in home.shiftable:
            most_kwh = job.most_kwh(horizon)
            used = [self._energy(int(h), most_kwh[h]) for h in np.flatnonzero(most_kwh)]
            equalities.append((-job.energy_kwh, dict.fromkeys(used, 1.0)))
        for appliance in home.elastic:
            for h, weight in enumerate(appliance.weight):
                e = self._energy(h, appliance.max_kw * horizon.slot_hours)
                offset = appliance.offset[h]
                if weight == 0:
                    continue
                if appliance.utility == "log":  # t ≤ ln(offset + e)
                    t = self._variable(-1, -weight)
                    curved += [(0, {t: 1}), (1, {}), (offset, {e: 1})]
                    cones.append(clarabel.ExponentialConeT())
                else:  # t·(offset + e) ≥ 1
                    t = self._variable(-1, weight)
                    curved += [(offset, {t: 1, e: 1}), (-offset, {t: 1, e: -1}), (2, {})]
                    cones.append(clarabel.SecondOrderConeT(3))
        if home.limit_kw is not None:
            for h, background in enumerate(home.background_kwh):
                here = {v: -1.0 for v, slot in enumerate(self._slot_of) if slot == h}
                self._bounds.append((home.limit_kw * horizon.slot_hours - background, here))

        rows = equalities + self._bounds + curved
        self._matrix = sparse.dok_matrix((len(rows), len(self._slot_of)))
        for index, (_, coefficients) in enumerate(rows):
            for variable, coefficient in coefficients.items():
                self._matrix[index, variable] = -coefficient
        self._matrix = self._matrix.tocsc()
        self._constants = np.array([constant for constant, _ in rows], dtype=np.float64)
        linear = [clarabel.ZeroConeT(len(equalities)), clarabel.NonnegativeConeT(len(self._bounds))]
        self._cones = linear + cones

    def _variable(self, slot: int, disutility: float) -> int:
        self._slot_of.append(slot)
        self._disutility.append(disutility)
        return len(self._slot_of) - 1

    def _energy(self, slot: int, most_kwh: float) -> int:
        variable = self._variable(slot, 0.0)
        self._bounds += [(0, {variable: 1}), (most_kwh, {variable: -1})]
        return variable

    def solve(self, prices: FloatArray, *, tolerance: float | None = None) -> ConvexSolution:
        """Solve with Clarabel's own settings, or to another tolerance."""
        slot_of = np.array(self._slot_of, dtype=np.int64)
        costs = np.array(self._disutility) + np.append(prices, 0.0)[slot_of]
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        if tolerance is not None:
            settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
        no_squares = sparse.csc_matrix((len(costs), len(costs)))
        started = time.process_time()
        solution = clarabel.DefaultSolver(
            no_squares, costs, self._matrix, self._constants, self._cones, settings
        ).solve()
        cpu_s = time.process_time() - started
        flexible_kwh = np.bincount(slot_of + 1, solution.x, len(prices) + 1)[1:]
        payoff = -solution.obj_val - math.fsum(prices * self._background_kwh)
        load_kwh = self._background_kwh + flexible_kwh
        return ConvexSolution(str(solution.status), payoff, load_kwh, cpu_s)
