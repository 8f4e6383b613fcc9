"""The sums over homes from which a tariff's bills follow."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from shared.arrays import MILLIWH_PER_KWH, FloatArray, IntArray

WH2_PER_KWH2 = 1_000_000


@dataclass(frozen=True, eq=False)
class Totals:
    """Some homes' answers to a batch, as integers, so that the order of adding does not matter.

    `demand_milliwh` is the net load and `export_milliwh` what the homes feed in, which is never
    negative; both are shaped (candidates, slots). `squares_wh2` has a value per candidate: the
    sum of each home's squared load in each slot. It is zero for a batch that has no slope.
    """

    demand_milliwh: IntArray
    export_milliwh: IntArray
    squares_wh2: IntArray

    @classmethod
    def of_home(cls, demand_milliwh: IntArray, *, has_slope: bool = False) -> Self:
        """One home's totals, all of which follow from its net load."""
        squares_wh2 = np.zeros(len(demand_milliwh), dtype=np.int64)
        if has_slope:
            squares_wh2 = np.rint((demand_milliwh * 1e-3) ** 2).astype(np.int64).sum(axis=1)
        return cls(demand_milliwh, np.maximum(-demand_milliwh, 0), squares_wh2)

    @classmethod
    def zero(cls, candidates: int, slots: int) -> Self:
        return cls.of_home(np.zeros((candidates, slots), dtype=np.int64))

    def __add__(self, other: "Totals") -> "Totals":
        return Totals(
            self.demand_milliwh + other.demand_milliwh,
            self.export_milliwh + other.export_milliwh,
            self.squares_wh2 + other.squares_wh2,
        )

    def rows(self, candidates: IntArray) -> "Totals":
        return Totals(
            self.demand_milliwh.take(candidates, axis=0),
            self.export_milliwh.take(candidates, axis=0),
            self.squares_wh2.take(candidates),
        )

    def followed_by(self, other: "Totals") -> "Totals":
        """The same homes' answers to both batches."""
        return Totals(
            np.concatenate((self.demand_milliwh, other.demand_milliwh)),
            np.concatenate((self.export_milliwh, other.export_milliwh)),
            np.concatenate((self.squares_wh2, other.squares_wh2)),
        )

    @property
    def demand_kwh(self) -> FloatArray:
        return self.demand_milliwh / MILLIWH_PER_KWH

    @property
    def export_kwh(self) -> FloatArray:
        return self.export_milliwh / MILLIWH_PER_KWH

    @property
    def squares_kwh2(self) -> FloatArray:
        return self.squares_wh2 / WH2_PER_KWH2
