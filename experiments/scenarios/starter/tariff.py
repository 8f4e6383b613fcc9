"""A first tariff for a drafted scenario, in the scale of its currency and its wholesale prices."""

import math
from typing import Any

import numpy as np

from shared.arrays import FloatArray

# Roughly what a home pays for a kWh, with fees and taxes. It is only to tell a wild guess.
_USUAL_PRICES = {
    **dict.fromkeys(["EUR", "GBP", "CHF", "BGN"], 0.25),
    **{"USD": 0.2, "CAD": 0.15, "AUD": 0.35, "NZD": 0.35, "NOK": 1.5, "SEK": 2, "DKK": 2.5},
    **{"PLN": 1.1, "CZK": 7, "HUF": 50, "RON": 1.2, "BRL": 0.8, "ZAR": 3},
    **{"JPY": 30, "KRW": 170, "CNY": 0.55, "INR": 7},
}
_PLAUSIBLE_FACTOR = 2.5
# A household's tariff also pays for the network, taxes and the retailer, or just for the retailer.
_MARKUP, _MARKUP_AFTER_FEES = 2.5, 1.25
_PRICE_RANGE_FACTOR = 2.5
# Each kW adds this share of the flat price: enough to spread a car's charging, and small in a bill.
_SLOPE_SHARE = 0.01
_EXPORT_SHARE = 0.2
# At the mean load, one more kWh adds this part of the flat price to the network's cost.
_MARGINAL_COST_SHARE, _LEAST_MARGINAL_COST_SHARE = 1 / 3, 1 / 20


def usual_price(*currencies: str) -> float:
    """In the first of these that is known: a sign such as `$` or `kr` is not."""
    return next(float(_USUAL_PRICES[code]) for code in currencies if code in _USUAL_PRICES)


def guessed_flat_price(wholesale: FloatArray, usual: float, *, has_fees: bool) -> float:
    markup = _MARKUP_AFTER_FEES if has_fees else _MARKUP
    return _two_digits(markup * float(np.abs(wholesale).mean())) or usual


def price_warnings(
    flat_price: float, wholesale: FloatArray, usual: float, currency: str, *, is_guess: bool
) -> list[str]:
    stated = f"{flat_price:g} {currency}/kWh"
    if usual / _PLAUSIBLE_FACTOR <= flat_price <= usual * _PLAUSIBLE_FACTOR:
        if flat_price >= wholesale.mean():
            return []
        return [
            f"The flat price of {stated} is below the day's mean wholesale price of"
            f" {wholesale.mean():.3g}, so the retailer loses money on this day."
        ]
    if is_guess:
        return [
            f"The flat price of {stated}, guessed from the day's wholesale prices, is implausible:"
            f" homes usually pay about {usual:g}. Give the real one, as --flat-price {usual:g}."
        ]
    return [
        f"The flat price of {stated} looks implausible: homes usually pay about {usual:g}."
        f" Give it in whole {currency} for a kWh."
    ]


def retailer_table(flat_price: float, currency: str) -> dict[str, Any]:
    decimals = 2 - math.floor(math.log10(flat_price))
    return {
        "currency": currency,
        "revenue_neutral_to": flat_price,
        "price_min": round(flat_price / _PRICE_RANGE_FACTOR, decimals),
        "price_max": round(flat_price * _PRICE_RANGE_FACTOR, decimals),
        "price_tick": float(f"1e{-decimals}"),
        "price_slope": _two_digits(_SLOPE_SHARE * flat_price),
    }


def export_price(flat_price: float) -> float:
    return _two_digits(_EXPORT_SHARE * flat_price)


def cost_quadratic(flat_price: float, mean_wholesale: float, mean_slot_kwh: float) -> float:
    """No more than the retailer's margin can bear, so that a guess does not turn it into a loss."""
    margin = max(flat_price - mean_wholesale, _LEAST_MARGINAL_COST_SHARE * flat_price)
    marginal_cost = min(_MARGINAL_COST_SHARE * flat_price, margin)
    return _two_digits(marginal_cost / (2 * max(mean_slot_kwh, 0.01)))


def _two_digits(value: float) -> float:
    return float(f"{value:.2g}")
