"""Answers to a batch of candidates, for one home or a great many."""

import functools
import importlib.util
import itertools
import math
import sys
from array import array
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from meter_agent.model.household import Household
from meter_agent.solver.cohort import Cohort, Likeness, SplitBatch
from meter_agent.solver.exact.layout import PackedHomes
from meter_agent.solver.exact.packing import Packer
from meter_agent.solver.exact.solver import ExactSolver
from meter_agent.solver.general.solver import load_compiled_code
from meter_agent.solver.interface import Dispatch
from shared.arrays import MILLIWH_PER_KWH, FloatArray, IntArray
from shared.horizon import Horizon
from shared.protocol.batch import Batch
from shared.protocol.totals import Totals

# From about here, one negotiation saves more time than loading numba takes.
COMPILE_FROM_HOMES = 8

# A single job repays loading numba from so many slots of the exact solver's answers. In NumPy, the
# general solver takes as long for a home as for the second number of such answers.
_COMPILE_FROM_SLOTS, _GENERAL_ANSWERS = 25_000, 50


def can_compile() -> bool:
    return importlib.util.find_spec("numba") is not None


def worth_compiling(
    households: Sequence[Household], candidates: int, *, slope: bool = False
) -> bool:
    """Whether numba would speed up a single job, as opposed to a whole negotiation."""
    if not can_compile():
        return False
    work, needed = 0, {"general"} if slope else set()
    for home in households:
        is_plain = home.has_paper_appliances
        work += home.horizon.slots * (candidates + _GENERAL_ANSWERS * (slope or not is_plain))
        if work >= _COMPILE_FROM_SLOTS:
            return True
        needed.add("exact" if is_plain else "general")
    return all(f"meter_agent.solver.{name}.compiled" in sys.modules for name in needed)


class PreparedBatch(NamedTuple):
    """A batch, split for each cohort of the fleet that is to answer it."""

    fleet: "Fleet"
    splits: list[SplitBatch]


class Fleet:
    """Households on one horizon, each with the solver that suits it. Threads may share a fleet.

    With `compiled=None`, numba is used if it is installed and the fleet is big enough to repay
    it. The answers are the same integers either way.
    """

    _has_history = False
    _usual: "Fleet | None" = None  # the same homes with no history, once they are asked

    def __init__(self, households: Sequence[Household], *, compiled: bool | None = None) -> None:
        if not len(households):
            raise ValueError("a fleet needs at least one household")
        ids: list[str] = []
        members: dict[Likeness, array[int]] = {}
        packers: dict[Likeness, Packer] = {}
        kept: dict[Likeness, list[Household]] = {}
        has_history, last = False, None
        for home in households:
            has_history |= home.usual is not None
            if not ids:
                horizon = home.horizon
            elif home.horizon is not horizon and home.horizon != horizon:
                raise ValueError(f"household {home.id} has another horizon than {ids[0]}")
            likeness = Likeness.of(home)
            if likeness != last:  # it seldom changes, and looking it up takes time
                if likeness not in members:
                    members[likeness] = array("q")
                    if likeness.exact_days:
                        packers[likeness] = Packer(horizon, likeness.exact_days)
                last, own = likeness, members[likeness]
                add = packers[last].add if last.exact_days else kept.setdefault(last, []).append
            own.append(len(ids))
            ids.append(home.id)
            add(home)
        self._begin(ids, horizon, households, compiled)
        self._has_history = has_history
        for likeness, indices in members.items():
            homes = packers[likeness].packed() if likeness.exact_days else kept[likeness]
            self._enrol(likeness, np.frombuffer(indices, dtype=np.int64), homes)

    @classmethod
    def of_packed(
        cls,
        ids: Sequence[str],
        horizon: Horizon,
        packed: PackedHomes,
        households: Sequence[Household],
        *,
        compiled: bool | None = None,
    ) -> Self:
        """Homes that a generator has packed itself. `households` are only made under a slope."""
        fleet = cls.__new__(cls)
        fleet._begin(ids, horizon, households, compiled)
        fleet._enrol(Likeness("meter", None, 1), np.arange(len(ids)), packed)
        return fleet

    def __len__(self) -> int:
        return len(self.ids)

    def expect_slope(self) -> None:
        """Load the code that a slope needs now, so that no round has to wait for the compiler."""
        if self.compiled:
            load_compiled_code()

    def prepare(self, batch: Batch) -> PreparedBatch:
        """Do the work that all homes share, once a round."""
        self._check(batch)
        fleet = self._answering(batch)
        return PreparedBatch(fleet, [cohort.split(batch) for cohort in fleet.cohorts])

    def demand_milliwh(self, index: int, prepared: PreparedBatch) -> IntArray:
        """One meter's reply: its net load, shaped (candidates, slots)."""
        if not 0 <= index < len(self.ids):
            raise IndexError(f"no household {index} in a fleet of {len(self.ids)}")
        if (fleet := prepared.fleet) not in (self, self._usual):
            raise ValueError("the batch was prepared by another fleet")
        place: list[int] = fleet._places[index].tolist()
        number, position = place
        return fleet.cohorts[number].load_milliwh(position, prepared.splits[number])

    def totals(self, batch: Batch, homes: int | None = None) -> Totals:
        """Exactly the sum over the replies of all meters, or of the first so many."""
        self._check(batch)
        first, *others = [cohort.totals(batch, homes) for cohort in self._answering(batch).cohorts]
        return sum(others, first)

    def answers(self, batch: Batch) -> tuple[FloatArray, FloatArray]:
        """Net kWh, shaped (homes, candidates, slots), and wear, shaped (homes, candidates)."""
        load_kwh, wear = (
            np.empty((len(self), *batch.prices.shape)),
            np.empty((len(self), len(batch))),
        )
        fleet, splits = self.prepare(batch)
        for cohort, split in zip(fleet.cohorts, splits, strict=True):
            for position, index in enumerate(cohort.indices.tolist()):
                load_kwh[index], wear[index] = cohort.load_and_wear(position, split)
        return load_kwh, wear

    def answers_apart(self, batch: Batch) -> tuple[FloatArray, FloatArray]:
        """Each home's answer to its own row of `batch`: net kWh by slot, and wear."""
        self._check(batch)
        if len(batch) != len(self):
            raise ValueError(f"{len(batch)} rows of prices for {len(self)} homes")
        load_kwh, wear = np.empty(batch.prices.shape), np.empty(len(self))
        for index, (number, position) in enumerate(self._places.tolist()):
            cohort, row = self.cohorts[number], slice(index, index + 1)
            own = Batch(
                batch.prices[row], batch.ties[row], batch.price_slope[row], batch.export_price
            )
            load_kwh[row], wear[row] = cohort.load_and_wear(position, cohort.split(own))
        return load_kwh, wear

    def dispatches(self, tariff: Batch) -> Iterator[Dispatch]:
        self._check(tariff)
        each = [cohort.dispatches(tariff) for cohort in self.cohorts]
        return (next(each[number]) for number in self._places[:, 0].tolist())

    def _answering(self, batch: Batch) -> "Fleet":
        if not (batch.no_history and self._has_history):
            return self
        if self._usual is None:
            usual = [home.usual or home for home in self._households]
            self._usual = Fleet(usual, compiled=self.compiled)
        return self._usual

    def _begin(
        self,
        ids: Sequence[str],
        horizon: Horizon,
        households: Sequence[Household],
        compiled: bool | None,
    ) -> None:
        self.ids, self.horizon, self._households = tuple(ids), horizon, households
        if compiled is None:
            compiled = len(ids) >= COMPILE_FROM_HOMES and can_compile()
        self.compiled = compiled
        self.cohorts: list[Cohort] = []
        self.most_kw = 0.0  # bounds any reply either way, its rounding included
        self._places = np.empty((len(ids), 2), dtype=np.int32)  # a cohort, and a position in it

    def _enrol(
        self, likeness: Likeness, indices: IntArray, homes: PackedHomes | list[Household]
    ) -> None:
        hours = self.horizon.slot_hours
        if isinstance(homes, PackedHomes):
            exact = ExactSolver(homes, self.horizon.slots, compiled=self.compiled)
            again = functools.partial(_picked, self._households, indices)
            cohort = Cohort(likeness, indices, exact, again, compiled=self.compiled)
            most_kw = exact.most_kwh() / hours
        else:
            cohort = Cohort(likeness, indices, None, homes.copy, compiled=self.compiled)
            most_kw = max(map(_most_kw, homes))
            self.expect_slope()
        self.most_kw = max(self.most_kw, most_kw + 1 / MILLIWH_PER_KWH / hours)
        self._places[indices, 0], self._places[indices, 1] = (
            len(self.cohorts),
            np.arange(len(indices)),
        )
        self.cohorts.append(cohort)

    def _check(self, batch: Batch) -> None:
        # Compiled code checks no index, so nothing ill-shaped may reach it.
        count, slots = len(batch), self.horizon.slots
        prices, slopes, export = batch.prices, batch.price_slope, batch.export_price
        shapes = prices.shape, slopes.shape, export.shape
        if not count or shapes != ((count, slots), (count,), (slots,)):
            raise ValueError(
                f"prices, slopes and export prices are shaped {shapes},"
                f" for {count} tie rules and {slots} slots"
            )
        finite = np.isfinite(np.concatenate((prices.ravel(), slopes, export)))
        if np.count_nonzero(finite) < len(finite) or np.count_nonzero(slopes < 0):
            raise ValueError("prices must be finite, and slopes zero or more")


def _picked(households: Sequence[Household], indices: IntArray) -> list[Household]:
    """In one pass, since a generated population makes its homes quickest in bulk."""
    return list(itertools.compress(households, np.bincount(indices).tolist()))


def _most_kw(home: Household) -> float:
    hours, limit_kw = home.horizon.slot_hours, home.limit_kw or math.inf
    background_kw = float(home.background_kwh.max()) / hours
    drawn_kw = min(background_kw + sum(device.most_kw for device in home.devices), limit_kw)
    fed_kw = sum(device.feeds_kw for device in home.devices)
    if home.solar_kwh is not None:
        fed_kw += float(home.solar_kwh.max()) / hours
    export_limit_kw = limit_kw if home.export_limit_kw is None else home.export_limit_kw
    return max(drawn_kw, background_kw, min(fed_kw, export_limit_kw))
