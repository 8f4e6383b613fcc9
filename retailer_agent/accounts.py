"""What answered tariffs earn: one as `Accounts`, or a whole batch as a `Settlement`."""

from dataclasses import dataclass, fields

import msgspec
import numpy as np

from shared.arrays import BoolArray, FloatArray, IntArray


class Accounts(msgspec.Struct, frozen=True, omit_defaults=True):
    """A tariff, the meters' total answer to it, and what that earns.

    `demand_kwh` is net, and `export_kwh` is what homes feed in; it is empty if none does.
    `revenue` is the sum of the bills, and `slope_revenue` the part of it that `price_slope` adds.
    `peak_kw` is the most power drawn, and `peak_to_average` sets it against the mean power drawn;
    a slot of net export draws none. `overload_kw` is how far the worst slot is beyond `limit_kw`.
    `squares_kwh2` sums every home's squared loads, and is counted only where there is a slope.
    """

    prices: list[float]
    demand_kwh: list[float]
    revenue: float
    cost: float
    profit: float
    peak_kw: float
    peak_to_average: float
    export_kwh: list[float] = []
    price_slope: float = 0.0
    slope_revenue: float = 0.0
    squares_kwh2: float = 0.0
    overload_kw: float = 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Settlement:
    """The fields of `Accounts` as arrays, with a row for each tariff."""

    prices: FloatArray
    price_slope: FloatArray
    demand_kwh: FloatArray
    export_kwh: FloatArray
    squares_kwh2: FloatArray
    revenue: FloatArray
    slope_revenue: FloatArray
    cost: FloatArray
    peak_kw: FloatArray
    overload_kw: FloatArray

    @property
    def profit(self) -> FloatArray:
        return self.revenue - self.cost

    def __len__(self) -> int:
        return len(self.prices)

    def __getitem__(self, rows: slice | IntArray | BoolArray) -> "Settlement":
        return Settlement(**{each.name: getattr(self, each.name)[rows] for each in fields(self)})

    def joined(self, other: "Settlement") -> "Settlement":
        """These rows and then the other's."""
        names = [each.name for each in fields(self)]
        return Settlement(
            **{name: np.concatenate((getattr(self, name), getattr(other, name))) for name in names}
        )

    def accounts(self, row: int) -> Accounts:
        """One tariff's accounts. A day that draws nothing has a peak-to-average ratio of 1."""
        values = {each.name: getattr(self, each.name)[row].tolist() for each in fields(self)}
        if not any(values["export_kwh"]):
            values["export_kwh"] = []
        drawn_kwh = np.maximum(self.demand_kwh[row], 0)
        return Accounts(
            profit=float(self.profit[row]),
            peak_to_average=float(drawn_kwh.max() / drawn_kwh.mean()) if drawn_kwh.any() else 1.0,
            **values,
        )
