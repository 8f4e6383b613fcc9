"""The retained messages by which Home Assistant discovers a meter's sensors and inputs. No I/O."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from meter_agent.home import topic_levels as levels
from meter_agent.home.inputs import plausible_c
from meter_agent.model.appliances import Battery, Cycle, Device, Shiftable, Thermal
from meter_agent.model.household import Household
from shared.protocol.price_formats import DayPrices
from shared.protocol.topics import Topics

Announcement = tuple[str, dict[str, Any]]

_POWER = {"device_class": "power", "unit_of_measurement": "kW"}
_TEMPERATURE = {"device_class": "temperature", "unit_of_measurement": "°C"}
_MEASURED = {"state_class": "measurement"}
_DIAGNOSTIC = {"entity_category": "diagnostic"}


@dataclass(frozen=True)
class _Entities:
    """Those of one household. `status_topic` carries the connection's will."""

    uid: str
    topics: Topics
    prefix: str
    status_topic: str

    def topic(self, *leaves: str) -> str:
        return self.topics.meter(self.uid, "/".join(leaves))

    def entity(self, kind: str, leaf: str, key: str, name: str, **details: object) -> Announcement:
        state_topic = self.topic(leaf)
        # Home Assistant allows fewer signs in an id than we do, so a digest keeps ids apart.
        words = re.sub(r"[^A-Za-z0-9_-]+", "_", f"{self.uid}_{name}")
        unique_id = f"peakshave_{words}_{levels.short_digest(f'{state_topic} {key}')}"
        state = {"state_topic": state_topic, "value_template": f"{{{{ value_json.{key} }}}}"}
        return f"{self.prefix}/{kind}/{unique_id}/config", {
            "name": name,
            "unique_id": unique_id,
            **({} if kind == "button" else state),
            "availability_topic": self.status_topic,
            "availability_template": "{{ 'online' if value_json.online else 'offline' }}",
            "device": {
                "identifiers": [f"peakshave/{self.topics.under(self.uid)}"],
                "name": f"Meter {self.uid}",
                "manufacturer": "peakshave",
            },
            "origin": {"name": "peakshave"},
            **details,
        }


def discovery(
    home: Household, tariff: DayPrices, topics: Topics, *, prefix: str, status_topic: str
) -> Iterator[Announcement]:
    """Each entity's topic and configuration. `status_topic` carries the connection's will."""
    own = _Entities(home.id, topics, prefix, status_topic)
    # The monetary class is for sums of money, so a price per kWh has no device class.
    per_kwh = {"unit_of_measurement": f"{tariff.currency}/kWh"} | _MEASURED
    price, attributes = levels.PRICE, own.topic(levels.PRICE, levels.SCHEDULE)
    yield own.entity("sensor", price, "price", "Price", json_attributes_topic=attributes, **per_kwh)
    if tariff.pays_for_exports:
        yield own.entity("sensor", price, "export_price", "Export price", **per_kwh)
    yield own.entity("sensor", price, "basis", "Price basis", **_DIAGNOSTIC)
    yield own.entity(
        "sensor", price, "issued_at", "Prices issued", device_class="timestamp", **_DIAGNOSTIC
    )
    notice = levels.NOTICE
    yield own.entity("sensor", notice, "text", "Problem", json_attributes_topic=own.topic(notice))
    if home.solar_kwh is not None:
        yield own.entity("sensor", levels.SOLAR, "power_kw", "Solar planned", **_POWER)
    names = levels.topic_names(device.name for device in home.devices)
    for device in home.devices:
        yield from _sensors(own, device, names[device.name])
        yield from _inputs(own, device, names[device.name])


def _sensors(own: _Entities, device: Device, level: str) -> Iterator[Announcement]:
    leaf, name = f"{levels.SET_POINT}/{level}", device.name
    schedule = own.topic(leaf, levels.SCHEDULE)
    yield own.entity(
        "sensor", leaf, "power_kw", f"{name} set point", json_attributes_topic=schedule, **_POWER
    )
    if isinstance(device, Shiftable):
        yield own.entity("sensor", leaf, "now_kw", f"{name} power now", **_POWER)
    if isinstance(device, Battery):
        energy = {"device_class": "energy_storage", "unit_of_measurement": "kWh"} | _MEASURED
        yield own.entity("sensor", leaf, "stored_kwh", f"{name} stored energy", **energy)
    else:
        on_or_off = "{{ 'ON' if value_json.relay else 'OFF' }}"
        yield own.entity("binary_sensor", leaf, "relay", f"{name} relay", value_template=on_or_off)
    if isinstance(device, Thermal):
        measured = _TEMPERATURE | _MEASURED
        yield own.entity("sensor", leaf, "temperature_c", f"{name} temperature", **measured)
        yield own.entity("sensor", leaf, "target_c", f"{name} target", **_TEMPERATURE)


def _inputs(own: _Entities, device: Device, level: str) -> Iterator[Announcement]:
    """Each shows what the meter believes, and tells the meter when it is set."""
    leaf, name = f"{levels.SET_POINT}/{level}", device.name
    command = own.topic(levels.TELL, level)

    def number(
        label: str, shown: str, told: str, least: float, most: float, **details: str
    ) -> Announcement:
        return own.entity(
            "number",
            leaf,
            shown,
            f"{name} {label}",
            command_topic=command,
            command_template=f'{{"{told}": {{{{ value }}}}}}',
            min=least,
            max=most,
            step=0.1,
            mode="box",
            **details,
        )

    if isinstance(device, Shiftable):
        most_kwh = max(25 * device.max_kw, device.energy_kwh, 1)
        yield number("needs", "owed_kwh", "energy_kwh", 0, most_kwh, unit_of_measurement="kWh")
    if isinstance(device, Cycle):
        for label, payload in (("loaded", "{}"), ("skip", '{"energy_kwh": 0}')):
            yield own.entity(
                "button",
                leaf,
                label,
                f"{name} {label}",
                command_topic=command,
                payload_press=payload,
            )
    if isinstance(device, Shiftable | Cycle):
        yield own.entity(
            "text",
            leaf,
            "by",
            f"{name} ready by",
            value_template="{{ (value_json.by or '')[11:16] }}",
            command_topic=command,
            command_template='{"by": {{ value | tojson }}}',
            pattern=r"^(\d?\d:\d\d)?$",
        )
    if isinstance(device, Battery) and device.capacity_kwh:
        share = f"{{{{ (100 * value_json.stored_kwh / {device.capacity_kwh:.9f}) | round(1) }}}}"
        yield number(
            "level", "percent", "percent", 0, 100, value_template=share, unit_of_measurement="%"
        )
    if isinstance(device, Thermal):
        coldest, hottest = plausible_c(device)
        yield number("measured", "temperature_c", "temperature_c", coldest, hottest, **_TEMPERATURE)
