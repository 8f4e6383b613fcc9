"""Homes that see the same prices and can use the same solvers."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from meter_agent.model.feasibility import check_feasible
from meter_agent.model.household import Controller, Household
from meter_agent.solver.exact.solver import ExactSolver
from meter_agent.solver.general.solver import GeneralSolver
from meter_agent.solver.interface import Dispatch
from shared.arrays import MILLIWH_PER_KWH, BoolArray, FloatArray, IntArray
from shared.errors import InputError
from shared.protocol.batch import Batch
from shared.protocol.ties import Ties
from shared.protocol.totals import Totals
from shared.schema import quoted

_Answers = TypeVar("_Answers", IntArray, FloatArray)


class Likeness(NamedTuple):
    """What the homes of a cohort share."""

    controller: Controller
    habit_price: float | None
    exact_days: int  # how many days the exact solver must plan, or 0 if it cannot be used

    @classmethod
    def of(cls, home: Household) -> "Likeness":
        habit_price = home.habit_price if home.controller == "habit" else None
        if home.controller == "habit" and habit_price is None:
            raise InputError(
                f"household {quoted(home.id)}: its habit needs the baseline's flat price;"
                " give it a habit_price"
            )
        return cls(home.controller, habit_price, _exact_days(home))

    def seen(self, batch: Batch) -> Batch:
        """The batch as this controller takes it. For a habit that is a single candidate."""
        if self.controller == "meter":
            return batch
        prices = batch.prices
        if self.habit_price is not None:
            prices = np.full((1, prices.shape[1]), self.habit_price)
        ties: tuple[Ties, ...] = ("earliest",)
        return Batch(prices, ties * len(prices), export_price=batch.export_price)


def _exact_days(home: Household) -> int:
    if not home.has_paper_appliances:
        return 0
    if home.best_effort:
        try:
            check_feasible(home, "")
        except InputError:
            return 0
    for appliance in home.shiftable:
        if appliance.stays and home.timeline.slots > home.horizon.slots:
            return 2
    return 1


class SplitBatch(NamedTuple):
    """A batch, shared out between the solvers and prepared for each; None where it has no part."""

    candidates: int
    no_slope: BoolArray  # for each candidate that the controller sees
    exact: Any
    general: Any


class Cohort:
    """The exact solver answers every candidate that it can, and the general solver the rest."""

    def __init__(
        self,
        likeness: Likeness,
        indices: IntArray,
        exact: ExactSolver | None,
        make_homes: Callable[[], Sequence[Household]],
        *,
        compiled: bool,
    ) -> None:
        self.likeness, self.indices, self.exact = likeness, indices, exact
        self._make_homes, self._compiled = make_homes, compiled

    @functools.cached_property
    def homes(self) -> Sequence[Household]:
        """Packed homes are only made again if something asks for them."""
        return self._make_homes()

    @functools.cached_property
    def _general(self) -> GeneralSolver:
        return GeneralSolver(self.homes, compiled=self._compiled)

    def split(self, batch: Batch) -> SplitBatch:
        seen = self.likeness.seen(batch)
        no_slope, sloped = seen.price_slope == 0, np.count_nonzero(seen.price_slope)
        if self.exact is None or sloped == len(seen):
            return SplitBatch(len(batch), no_slope, None, self._general.prepare(seen))
        if not sloped:
            return SplitBatch(len(batch), no_slope, self.exact.prepare(seen), None)
        exact = self.exact.prepare(_among(seen, no_slope))
        return SplitBatch(
            len(batch), no_slope, exact, self._general.prepare(_among(seen, ~no_slope))
        )

    def load_milliwh(self, position: int, split: SplitBatch) -> IntArray:
        if self.exact is None or split.exact is None:
            milliwh = self._general.load_milliwh(position, split.general)
        elif split.general is None:
            milliwh = self.exact.load_milliwh(position, split.exact)
        else:
            exact = self.exact.load_milliwh(position, split.exact)
            milliwh = np.empty((split.candidates, exact.shape[1]), dtype=np.int64)
            milliwh[split.no_slope] = exact
            milliwh[~split.no_slope] = self._general.load_milliwh(position, split.general)
        return _for_all(milliwh, split.candidates)

    def load_and_wear(self, position: int, split: SplitBatch) -> tuple[FloatArray, FloatArray]:
        if self.exact is not None:
            return self.load_milliwh(position, split) / MILLIWH_PER_KWH, np.zeros(split.candidates)
        load_kwh, wear = self._general.load_and_wear(position, split.general)
        return _for_all(load_kwh, split.candidates), _for_all(wear, split.candidates)

    def totals(self, batch: Batch, homes: int | None) -> Totals:
        """The sum over its own among the fleet's first so many `homes`, or over all."""
        count = len(self.indices) if homes is None else int(self.indices.searchsorted(homes))
        has_slope = bool(np.count_nonzero(batch.price_slope))
        if self.exact is not None and not has_slope:
            prepared = self.exact.prepare(self.likeness.seen(batch))
            milliwh = _for_all(self.exact.total_milliwh(count, prepared), len(batch))
            # These homes never feed in, and nobody asks for their squares.
            return Totals(
                milliwh, np.zeros(milliwh.shape, np.int64), np.zeros(len(batch), np.int64)
            )
        split = self.split(batch)
        totals = Totals.zero(*batch.prices.shape)
        for position in range(count):
            totals += Totals.of_home(self.load_milliwh(position, split), has_slope=has_slope)
        return totals

    def dispatches(self, tariff: Batch) -> Iterator[Dispatch]:
        seen = self.likeness.seen(tariff)
        if self.exact is not None and not seen.has_slope:
            return map(_by_appliance, self.homes, self.exact.dispatches(seen))
        return self._general.dispatches(seen)


def _among(batch: Batch, wanted: BoolArray) -> Batch:
    ties = tuple(rule for rule, keep in zip(batch.ties, wanted, strict=True) if keep)
    return Batch(batch.prices[wanted], ties, batch.price_slope[wanted], batch.export_price)


def _for_all(answers: _Answers, count: int) -> _Answers:
    """A habit's one answer stands for every candidate."""
    return answers if len(answers) == count else answers.repeat(count, axis=0)


def _by_appliance(home: Household, by_job: Dispatch) -> Dispatch:
    """Add up each appliance's stays, on the home's own timeline."""
    rows, slots = iter(by_job.device_kwh), home.timeline.slots
    device_kwh = [next(rows)[:slots] for _ in home.elastic]
    for appliance in home.shiftable:
        jobs = 1 if appliance.stays is None else len(appliance.stays)
        device_kwh.append(sum((next(rows)[:slots] for _ in range(jobs)), np.zeros(slots)))
    return Dispatch(device_kwh, np.zeros(slots))
