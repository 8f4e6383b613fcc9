"""The retailer's side of a scenario: the prices that it may set, and what demand costs it (P2)."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from decimal import Decimal
from typing import Annotated, Any

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from retailer_agent.accounts import Accounts, Settlement
from shared.arrays import FloatArray, IntArray
from shared.errors import InputError
from shared.horizon import Horizon
from shared.protocol.batch import Batch
from shared.protocol.bills import total_bill
from shared.protocol.ties import Ties
from shared.protocol.totals import Totals
from shared.resampling import resample_mean
from shared.schema import parse_table, per_slot, quoted

__all__ = ["PROFILES", "Accounts", "Market", "parse_market", "slot_profit"]

MAX_TICKS = 1_000_000_000
PROFILES = ("wholesale", "export_price", "limit_kw")  # the keys that take a value per slot
# Version 0.1 refuses these keys, and can read a table without them.
_LEFT_OUT_UNLESS_USED = ("export_price", "price_slope", "limit_kw", "household_share")

_NonNegative = Annotated[float, msgspec.Meta(ge=0)]


@dataclass(frozen=True, kw_only=True)
class Market:
    """A day's horizon with the `[retailer]` table. Prices and `wholesale` are per kWh.

    A price is also known by its number of ticks above `price_min`. An empty `wholesale` or
    `export_price` is zero, and an empty `limit_kw` is no limit.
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
    export_price: tuple[float, ...] = ()
    price_slope: float = 0.0
    limit_kw: tuple[float, ...] = ()
    household_share: float = 0.0

    def __post_init__(self) -> None:
        slots = self.horizon.slots
        for name in PROFILES:
            values = tuple(map(float, getattr(self, name)))
            if len(values) not in (0, slots):
                raise ValueError(f"{name} needs {slots} values, not {len(values)}")
            if not values and name != "limit_kw":
                values = (0.0,) * slots
            object.__setattr__(self, name, values)

    def on(self, horizon: Horizon) -> "Market":
        """The same terms on another day, with every profile kept to the local clock."""
        moved: dict[str, Any] = {
            name: resample_mean(np.array(values), self.horizon, horizon)
            for name in PROFILES
            if (values := getattr(self, name))
        }
        return replace(self, horizon=horizon, **moved)

    def table(self) -> dict[str, Any]:
        """The `[retailer]` table that `parse_market` reads back as this market."""
        table = {field.name: getattr(self, field.name) for field in fields(self)}
        for name in PROFILES:
            table[name] = table[name][0] if len(set(table[name])) == 1 else list(table[name])
        unused = [name for name in _LEFT_OUT_UNLESS_USED if not table[name]]
        return {k: v for k, v in table.items() if k not in ("horizon", *unused) and v is not None}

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

    def batch(
        self,
        prices: ArrayLike,
        ties: Sequence[Ties] | None = None,
        price_slope: ArrayLike | None = None,
    ) -> Batch:
        """Tariffs as candidates on this market's terms, unless other ties or slopes are given."""
        prices = np.atleast_2d(np.asarray(prices, dtype=float))
        slope = self.price_slope if price_slope is None else price_slope
        return Batch(
            prices,
            (self.ties,) * len(prices) if ties is None else tuple(ties),
            np.full(len(prices), slope, dtype=float),
            np.array(self.export_price),
        )

    def baseline_batch(self, price: float) -> Batch:
        """The baseline at a flat price, and then that price on this market's terms.

        Totals hold squared loads only if some candidate has a slope, and neutrality needs them.
        """
        prices = np.full((2, self.horizon.slots), price)
        return self.batch(prices, ("earliest", self.ties), (0.0, self.price_slope))

    def slot_cost(self, demand_kwh: FloatArray) -> FloatArray:
        """The cost of each slot's net demand, apart from the peak charge."""
        wholesale = np.array(self.wholesale)
        return np.asarray(0.0 - slot_profit(0.0, demand_kwh, wholesale, *self.convex_costs))

    def marginal_cost(self, demand_kwh: FloatArray) -> FloatArray:
        """What one more kWh costs in each slot, apart from the peak charge."""
        quadratic, cubic = self.convex_costs
        return np.asarray(
            self.wholesale + (2 * quadratic + 3 * cubic * np.abs(demand_kwh)) * demand_kwh
        )

    def cost(self, demand_kwh: FloatArray) -> FloatArray:
        """The cost of each day of net demand; slots run along the last axis."""
        peak_charge = self.peak_charge_per_kw * self.peak_kw(demand_kwh)
        return np.asarray(self.slot_cost(demand_kwh).sum(axis=-1) + peak_charge)

    @property
    def convex_costs(self) -> tuple[float, float]:
        """The weighted coefficients of D² and |D|³."""
        weight = float(self.cost_weight)
        return weight * self.cost_quadratic, weight * self.cost_cubic

    def peak_kw(self, demand_kwh: FloatArray) -> FloatArray:
        """The most power drawn in a slot. A day that only feeds in has a peak of zero."""
        return np.asarray(demand_kwh.max(axis=-1, initial=0.0) / self.horizon.slot_hours)

    def overload_kw(self, demand_kwh: FloatArray) -> FloatArray:
        """How far the worst slot is beyond `limit_kw`, in either direction; zero within it."""
        over_kw = np.abs(demand_kwh) / self.horizon.slot_hours - np.array(self.limit_kw or np.inf)
        return np.asarray(over_kw.max(axis=-1, initial=0.0).round(9))

    def revenue(
        self,
        prices: FloatArray,
        demand_kwh: FloatArray,
        export_kwh: ArrayLike = 0.0,
        squares_kwh2: ArrayLike = 0.0,
        price_slope: ArrayLike | None = None,
    ) -> FloatArray:
        """The sum of the homes' bills for each tariff, by default under this market's slope."""
        return total_bill(
            prices,
            demand_kwh,
            export_kwh=export_kwh,
            squares_kwh2=squares_kwh2,
            export_price=self.export_price,
            price_slope=self.price_slope if price_slope is None else price_slope,
            slot_hours=self.horizon.slot_hours,
        )

    def profit(
        self,
        prices: FloatArray,
        demand_kwh: FloatArray,
        export_kwh: ArrayLike = 0.0,
        squares_kwh2: ArrayLike = 0.0,
    ) -> FloatArray:
        """The objective of P2 for each tariff; slots run along the last axis."""
        revenue = self.revenue(prices, demand_kwh, export_kwh, squares_kwh2)
        return np.asarray(revenue - self.cost(demand_kwh))

    def settle(self, batch: Batch, totals: Totals) -> Settlement:
        """The accounts of every candidate of an answered batch."""
        demand_kwh, export_kwh, squares = totals.demand_kwh, totals.export_kwh, totals.squares_kwh2
        return self._settle(batch.prices, demand_kwh, export_kwh, squares, batch.price_slope)

    def accounts(self, prices: ArrayLike, demand_kwh: ArrayLike) -> Accounts:
        """The accounts of one tariff with no slope, as if the homes were one."""
        demand = np.array([demand_kwh], dtype=float)
        export_kwh, none = np.maximum(-demand, 0), np.zeros(1)
        tariff = np.array([prices], dtype=float)
        return self._settle(tariff, demand, export_kwh, none, none).accounts(0)

    def _settle(
        self,
        prices: FloatArray,
        demand_kwh: FloatArray,
        export_kwh: FloatArray,
        squares_kwh2: FloatArray,
        price_slope: FloatArray,
    ) -> Settlement:
        revenue = self.revenue(prices, demand_kwh, export_kwh, squares_kwh2, price_slope)
        return Settlement(
            prices=prices,
            price_slope=price_slope,
            demand_kwh=demand_kwh,
            export_kwh=export_kwh,
            squares_kwh2=squares_kwh2,
            revenue=revenue,
            slope_revenue=revenue - self.revenue(prices, demand_kwh, export_kwh),
            cost=self.cost(demand_kwh),
            peak_kw=self.peak_kw(demand_kwh),
            overload_kw=self.overload_kw(demand_kwh),
        )


def slot_profit(price: Any, kwh: Any, wholesale: Any, quadratic: float, cubic: float) -> Any:
    """What a slot's net demand earns, apart from exports, the slope and the peak charge.

    It takes numbers or arrays, and compiled code calls it too.
    """
    return (price - wholesale - (quadratic + cubic * abs(kwh)) * kwh) * kwh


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
    export_price: Any = 0.0
    price_slope: _NonNegative = 0.0
    limit_kw: Any = None
    household_share: Annotated[float, msgspec.Meta(ge=0, lt=1)] = 0.0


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
    if table.household_share and neutral is None:
        raise InputError(
            f"{place}: household_share is measured against today's bills; add revenue_neutral_to,"
            " today's flat price per kWh"
        )
    terms = msgspec.structs.asdict(table)
    for name in PROFILES:
        if name == "limit_kw" and table.limit_kw is None:
            terms[name] = ()
        else:
            terms[name] = per_slot(terms[name], horizon.slots, f"{place}: {name}").tolist()
    if min(terms["limit_kw"], default=1) <= 0:
        raise InputError(
            f"{place}: limit_kw has the value {min(terms['limit_kw']):g}; give a rating above 0,"
            " or leave it out"
        )
    return Market(horizon=horizon, **terms)
