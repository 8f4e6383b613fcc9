"""The retailer's side of a scenario: the prices that it may set, and what demand costs it (P2)."""

import functools
import math
from dataclasses import dataclass, fields, replace
from decimal import Decimal
from typing import Annotated, Any

import msgspec
import numpy as np

from shared.arrays import FloatArray, IntArray
from shared.errors import InputError
from shared.horizon import Horizon
from shared.protocol.ties import Ties
from shared.schema import parse_table, per_slot, quoted

MAX_TICKS = 1_000_000_000

_NonNegative = Annotated[float, msgspec.Meta(ge=0)]


class Accounts(msgspec.Struct, frozen=True):
    """A tariff, the meters' total answer to it, and what that earns."""

    prices: list[float]
    demand_kwh: list[float]
    revenue: float
    cost: float
    profit: float
    peak_kw: float
    peak_to_average: float


@dataclass(frozen=True, kw_only=True)
class Market:
    """A day's horizon with the `[retailer]` table. Prices and `wholesale` are per kWh.

    A price is also known by its number of ticks above `price_min`. An empty `wholesale` is zero.
    """

    horizon: Horizon
    price_min: float
    price_max: float
    price_tick: float = 0.001
    currency: str = "USD"
    cost_quadratic: float = 0.0
    cost_cubic: float = 0.0
    cost_weight: float = 1.0
    wholesale: tuple[float, ...] = ()
    peak_charge_per_kw: float = 0.0
    revenue_neutral_to: float | None = None
    ties: Ties = "spread"

    def __post_init__(self) -> None:
        given = self.wholesale if len(self.wholesale) else (0.0,) * self.horizon.slots
        if len(given) != self.horizon.slots:
            raise ValueError(f"wholesale needs {self.horizon.slots} values, not {len(given)}")
        object.__setattr__(self, "wholesale", tuple(map(float, given)))

    def on(self, horizon: Horizon) -> "Market":
        """The same terms on another day, with wholesale prices kept to the local clock."""
        matching = self.horizon.slots_matching(horizon)
        return replace(self, horizon=horizon, wholesale=tuple(self.wholesale[s] for s in matching))

    def table(self) -> dict[str, Any]:
        """The `[retailer]` table that `parse_market` reads back as this market."""
        table = {field.name: getattr(self, field.name) for field in fields(self)}
        flat = len(set(self.wholesale)) == 1
        table["wholesale"] = self.wholesale[0] if flat else list(self.wholesale)
        return {k: v for k, v in table.items() if k != "horizon" and v is not None}

    @functools.cached_property
    def top_tick(self) -> int:
        """Ticks from `price_min` to the highest price allowed."""
        span = _decimal(self.price_max) - _decimal(self.price_min)
        return math.floor(span / _decimal(self.price_tick) + Decimal("1e-9"))

    @functools.cached_property
    def _decimals(self) -> int:
        exponents = (_decimal(v).as_tuple().exponent for v in (self.price_min, self.price_tick))
        return max(0, *(-int(exponent) for exponent in exponents))

    def prices_at(self, ticks: IntArray) -> FloatArray:
        """The prices that many ticks above `price_min`, as clean decimals."""
        prices = self.price_min + ticks * self.price_tick
        if self._decimals <= 15:
            prices = np.round(prices, self._decimals)
        return np.asarray(np.clip(prices, self.price_min, self.price_max) + 0.0)  # never -0.0

    def ticks_near(self, prices: FloatArray) -> IntArray:
        """The nearest allowed prices, in ticks."""
        ticks = np.rint((prices - self.price_min) / self.price_tick)
        return np.asarray(np.clip(ticks, 0, self.top_tick), dtype=np.int64)

    def cost(self, demand_kwh: FloatArray) -> FloatArray:
        """The cost of each day of demand; slots run along the last axis."""
        convex = self.cost_weight * (self.cost_quadratic + self.cost_cubic * demand_kwh)
        energy = ((np.array(self.wholesale) + convex * demand_kwh) * demand_kwh).sum(axis=-1)
        peak_kw = demand_kwh.max(axis=-1) / self.horizon.slot_hours
        return np.asarray(energy + self.peak_charge_per_kw * peak_kw)

    def profit(self, prices: FloatArray, demand_kwh: FloatArray) -> FloatArray:
        """The objective of P2 for each tariff; slots run along the last axis."""
        return np.asarray((prices * demand_kwh).sum(axis=-1) - self.cost(demand_kwh))

    def accounts(self, prices: FloatArray, demand_kwh: FloatArray) -> Accounts:
        """The accounts of one tariff. A day with no demand has a peak-to-average ratio of 1."""
        prices, demand_kwh = np.asarray(prices, dtype=float), np.asarray(demand_kwh, dtype=float)
        peak_kwh, mean_kwh = float(demand_kwh.max()), float(demand_kwh.mean())
        return Accounts(
            prices=prices.tolist(),
            demand_kwh=demand_kwh.tolist(),
            revenue=float((prices * demand_kwh).sum()),
            cost=float(self.cost(demand_kwh)),
            profit=float(self.profit(prices, demand_kwh)),
            peak_kw=peak_kwh / self.horizon.slot_hours,
            peak_to_average=peak_kwh / mean_kwh if mean_kwh > 0 else 1.0,
        )


def _decimal(value: float) -> Decimal:
    return Decimal(repr(float(value)))


class _RetailerTable(msgspec.Struct):
    price_min: float
    price_max: float
    price_tick: Annotated[float, msgspec.Meta(gt=0)] = 0.001
    currency: str = "USD"
    cost_quadratic: _NonNegative = 0.0
    cost_cubic: _NonNegative = 0.0
    cost_weight: _NonNegative = 1.0
    wholesale: Any = 0.0
    peak_charge_per_kw: _NonNegative = 0.0
    revenue_neutral_to: float | None = None
    ties: Ties = "spread"


def parse_market(raw: object, horizon: Horizon, source: str) -> Market:
    """Read a scenario's `[retailer]`; `source` names its file."""
    place = f"{source}: retailer"
    table = parse_table(raw, _RetailerTable, place)
    low, high, neutral = table.price_min, table.price_max, table.revenue_neutral_to
    if low > high:
        raise InputError(f"{place}: price_min {low:g} is above price_max {high:g}; swap them")
    finest = max((high - low) / MAX_TICKS, 1e-12 * max(abs(low), abs(high)))
    if table.price_tick < finest:
        raise InputError(
            f"{place}: price_tick {table.price_tick:g} is too fine for prices from {low:g} to"
            f" {high:g}; raise it to {10.0 ** math.ceil(math.log10(finest)):g} or more"
        )
    if neutral is not None and not low <= neutral <= high:
        raise InputError(
            f"{place}: revenue_neutral_to {neutral:g} is outside price_min {low:g} and price_max"
            f" {high:g}; give today's flat price per kWh, or widen the bounds"
        )
    if not (0 < len(table.currency) <= 16 and table.currency.isprintable()):
        raise InputError(f'{place}: currency is {quoted(table.currency)}; give a code, as "GBP"')
    wholesale = per_slot(table.wholesale, horizon.slots, f"{place}: wholesale")
    terms = msgspec.structs.asdict(table)
    terms["wholesale"] = tuple(wholesale.tolist())
    return Market(horizon=horizon, **terms)
