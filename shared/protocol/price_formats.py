"""A day's prices in the shapes that other tools read. See docs/guides/evcc-emhass-openadr.md."""

import csv
import datetime as dt
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from shared.horizon import Horizon
from shared.protocol.messages import Final
from shared.protocol.ties import Ties
from shared.resampling import resample_mean

PROGRAM_ID = re.compile(r"[A-Za-z0-9_-]{1,128}")
CURRENCY_CODE = re.compile(r"[A-Z]{3}")

_EVCC_MINUTES = 15  # evcc cuts every rate into slots this long, and drops what is left over
_DECIMALS = 9  # of a mean of prices


@dataclass(frozen=True)
class DayPrices:
    """A tariff per kWh. The formats need a horizon that has a start."""

    horizon: Horizon
    prices: Sequence[float]
    currency: str
    export_price: Sequence[float] = ()
    price_slope: float = 0.0
    ties: Ties = "earliest"

    @classmethod
    def of(cls, final: Final) -> Self:
        terms = (final.export_price, final.price_slope, final.ties)
        return cls(final.horizon, final.prices, final.currency, *terms)

    def on(self, day: Horizon) -> Self:
        """The same tariff on another day or other slots, by the local clock."""
        if day == self.horizon:
            return self

        def moved(values: Sequence[float]) -> list[float]:
            return list(resample_mean(values, self.horizon, day).round(_DECIMALS).tolist())

        exports = moved(self.export_price) if self.export_price else ()
        return replace(self, horizon=day, prices=moved(self.prices), export_price=exports)

    @property
    def pays_for_exports(self) -> bool:
        return any(self.export_price)

    def paid_for_exports(self) -> list[float]:
        """What a kWh fed in earns, which is never more than a kWh drawn costs."""
        return list(np.minimum(self.export_price or 0.0, self.prices).tolist())

    def slots(self) -> list[tuple[dt.datetime, dt.datetime, float, float]]:
        """Each slot's start, end, price and pay for exports."""
        edges = self.horizon.edges()
        return list(zip(edges[:-1], edges[1:], self.prices, self.paid_for_exports(), strict=True))


def lost_terms(tariff: DayPrices, reader: str) -> str | None:
    """A warning if the homes' loads rest on a term that plain prices cannot carry to `reader`."""
    if tariff.price_slope:
        term = f"the price slope of {tariff.price_slope:g}"
    elif tariff.ties == "spread" and len(set(tariff.prices)) < len(tariff.prices):
        term = "the rule to spread load over slots of equal price (ties)"
    else:
        return None
    return (
        f"{reader} cannot carry {term}, on which the negotiated load depends. A home that sees"
        ' only these prices behaves as controller = "cheapest", and many such homes make a new'
        " peak; `peakshave compare` shows how high"
    )


def openadr_event(tariff: DayPrices, program_id: str) -> dict[str, Any]:
    """The body of an OpenADR 3.1 `POST /events`. Its intervals follow one another from `start`."""
    horizon = tariff.horizon
    hours, minutes = divmod(horizon.slot_minutes, 60)
    payloads = {"PRICE": tariff.prices}
    if tariff.pays_for_exports:
        payloads["EXPORT_PRICE"] = tariff.paid_for_exports()
    return {
        "programID": program_id,
        "eventName": f"Prices for {horizon.date}",
        "payloadDescriptors": [
            {
                "objectType": "EVENT_PAYLOAD_DESCRIPTOR",
                "payloadType": kind,
                "units": "KWH",
                "currency": tariff.currency,
            }
            for kind in payloads
        ],
        "intervalPeriod": {
            "start": _utc(horizon.edges()[0]),
            "duration": f"PT{horizon.slot_minutes}M" if minutes else f"PT{hours}H",
        },
        "intervals": [
            {
                "id": slot,
                "payloads": [{"type": kind, "values": [v[slot]]} for kind, v in payloads.items()],
            }
            for slot in range(horizon.slots)
        ],
    }


def fits_evcc(horizon: Horizon) -> bool:
    return horizon.slot_minutes % _EVCC_MINUTES == 0


def evcc_rates(days: Sequence[DayPrices], *, feed_in: bool = False) -> list[dict[str, Any]]:
    """The grid tariff, or the one for feeding in. Slots that evcc cannot take become means."""
    return [
        {"start": _utc(start), "end": _utc(end), "value": paid if feed_in else price}
        for day in days
        for start, end, price, paid in _in_evcc_slots(day).slots()
    ]


def _in_evcc_slots(tariff: DayPrices) -> DayPrices:
    old = tariff.horizon
    if fits_evcc(old):
        return tariff
    quarters = -(-old.slots * old.slot_minutes // _EVCC_MINUTES)
    return tariff.on(Horizon(quarters, _EVCC_MINUTES, old.start, old.timezone))


def emhass_forecast(days: Sequence[DayPrices]) -> dict[str, Any]:
    """Keyed by time, because EMHASS takes a plain list to begin at the moment of the call."""
    slots = [slot for day in days for slot in day.slots()]
    forecast = {"load_cost_forecast": {start.isoformat(): price for start, _, price, _ in slots}}
    if any(day.pays_for_exports for day in days):
        forecast["prod_price_forecast"] = {start.isoformat(): paid for start, _, _, paid in slots}
    return forecast


def csv_table(tariff: DayPrices) -> str:
    """The export price and the slope get columns at the end, if the tariff has them."""
    currency = tariff.currency
    if currency.lstrip().startswith(("=", "+", "-", "@")):
        currency = f"'{currency}"  # or a spreadsheet would run it as a formula
    header = ["start", "end", "price_per_kwh", "currency"]
    header += ["export_price_per_kwh"] * tariff.pays_for_exports
    header += ["price_slope"] * bool(tariff.price_slope)
    text = io.StringIO()
    table = csv.DictWriter(text, header, extrasaction="ignore", lineterminator="\n")
    table.writeheader()
    for start, end, price, paid in tariff.slots():
        table.writerow(
            {
                "start": start.isoformat(),
                "end": end.isoformat(),
                "price_per_kwh": _plain(price),
                "currency": currency,
                "export_price_per_kwh": _plain(paid),
                "price_slope": _plain(tariff.price_slope),
            }
        )
    return text.getvalue()


def _plain(number: float) -> str:
    return np.format_float_positional(number, trim="0")


def _utc(moment: dt.datetime) -> str:
    return moment.astimezone(dt.UTC).isoformat().replace("+00:00", "Z")
