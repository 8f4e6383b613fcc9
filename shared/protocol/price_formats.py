"""A day's prices in the shapes that other tools read. See docs/handover.md."""

import csv
import datetime as dt
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from shared.horizon import Horizon

PROGRAM_ID = re.compile(r"[A-Za-z0-9_-]{1,128}")
CURRENCY_CODE = re.compile(r"[A-Z]{3}")


@dataclass(frozen=True)
class DayPrices:
    """Prices per kWh on a horizon that has a start."""

    horizon: Horizon
    prices: Sequence[float]
    currency: str

    def slots(self) -> list[tuple[dt.datetime, dt.datetime, float]]:
        edges = self.horizon.edges()
        return list(zip(edges[:-1], edges[1:], self.prices, strict=True))


def openadr_event(tariff: DayPrices, program_id: str) -> dict[str, Any]:
    """The body of an OpenADR 3.1 `POST /events`. Its intervals follow one another from `start`."""
    horizon = tariff.horizon
    hours, minutes = divmod(horizon.slot_minutes, 60)
    return {
        "programID": program_id,
        "eventName": f"Prices for {horizon.date}",
        "payloadDescriptors": [
            {
                "objectType": "EVENT_PAYLOAD_DESCRIPTOR",
                "payloadType": "PRICE",
                "units": "KWH",
                "currency": tariff.currency,
            }
        ],
        "intervalPeriod": {
            "start": _utc(horizon.edges()[0]),
            "duration": f"PT{horizon.slot_minutes}M" if minutes else f"PT{hours}H",
        },
        "intervals": [
            {"id": slot, "payloads": [{"type": "PRICE", "values": [price]}]}
            for slot, price in enumerate(tariff.prices)
        ],
    }


def evcc_rates(tariff: DayPrices) -> list[dict[str, Any]]:
    return [
        {"start": _utc(start), "end": _utc(end), "value": price}
        for start, end, price in tariff.slots()
    ]


def emhass_forecast(tariff: DayPrices) -> dict[str, Any]:
    """Keyed by time, because EMHASS takes a plain list to begin at the moment of the call."""
    return {"load_cost_forecast": {start.isoformat(): price for start, _, price in tariff.slots()}}


def csv_table(tariff: DayPrices) -> str:
    currency = tariff.currency
    if currency.lstrip().startswith(("=", "+", "-", "@")):
        currency = f"'{currency}"  # or a spreadsheet would run it as a formula
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    table.writerow(["start", "end", "price_per_kwh", "currency"])
    for start, end, price in tariff.slots():
        plain = np.format_float_positional(price, trim="0")
        table.writerow([start.isoformat(), end.isoformat(), plain, currency])
    return text.getvalue()


def _utc(moment: dt.datetime) -> str:
    return moment.astimezone(dt.UTC).isoformat().replace("+00:00", "Z")
