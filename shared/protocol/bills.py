"""What homes pay. A slot's bill for the net load `g`, in a slot of `h` hours, is

    price·max(g, 0) − min(export_price, price)·max(−g, 0) + price_slope·g² / (2h)

Slots run along the last axis of every array.
"""

import numpy as np
from numpy.typing import ArrayLike

from shared.arrays import FloatArray


def total_bill(
    prices: FloatArray,
    demand_kwh: FloatArray,
    *,
    export_kwh: ArrayLike,
    squares_kwh2: ArrayLike,
    export_price: ArrayLike,
    price_slope: ArrayLike,
    slot_hours: float,
) -> FloatArray:
    """The sum of several homes' bills for a day, from their totals. `demand_kwh` is net."""
    unpaid = prices - np.minimum(export_price, prices)
    energy = (prices * demand_kwh + unpaid * np.asarray(export_kwh)).sum(axis=-1)
    return np.asarray(energy + np.multiply(price_slope, squares_kwh2) / (2 * slot_hours))


def home_bill(
    prices: FloatArray,
    load_kwh: FloatArray,
    *,
    export_price: ArrayLike,
    price_slope: ArrayLike,
    slot_hours: float,
) -> FloatArray:
    """A single home's bill for a day of net load, or one for each row of `load_kwh`."""
    return total_bill(
        prices,
        load_kwh,
        export_kwh=np.maximum(-load_kwh, 0),
        squares_kwh2=(load_kwh**2).sum(axis=-1),
        export_price=export_price,
        price_slope=price_slope,
        slot_hours=slot_hours,
    )
