"""The retained messages by which Home Assistant discovers a meter's sensors. No I/O."""

import re
from collections.abc import Iterator
from typing import Any

from meter_agent.home.day_plan import Plan
from meter_agent.home.set_points import PRICE, SCHEDULE, SET_POINT, short_digest, topic_names
from shared.protocol.topics import Topics


def discovery(
    uid: str, plan: Plan, topics: Topics, *, prefix: str, status_topic: str
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each sensor's topic and configuration. `status_topic` carries the connection's will."""

    def sensor(leaf: str, key: str, name: str, **details: str) -> tuple[str, dict[str, Any]]:
        state_topic = topics.meter(uid, leaf)
        # Home Assistant allows fewer signs in an id than we do, so a digest keeps ids apart.
        words = re.sub(r"[^A-Za-z0-9_-]+", "_", f"{uid}_{name}")
        unique_id = f"peakshave_{words}_{short_digest(f'{state_topic} {key}')}"
        return f"{prefix}/sensor/{unique_id}/config", {
            "name": name,
            "unique_id": unique_id,
            "state_topic": state_topic,
            "value_template": f"{{{{ value_json.{key} }}}}",
            "availability_topic": status_topic,
            "availability_template": "{{ 'online' if value_json.online else 'offline' }}",
            "device": {
                "identifiers": [f"peakshave/{topics.under(uid)}"],
                "name": f"Meter {uid}",
                "manufacturer": "peakshave",
            },
            "origin": {"name": "peakshave"},
            **details,
        }

    # The monetary class is for sums of money, so a price per kWh has no device class.
    yield sensor(
        PRICE,
        "price",
        "Price",
        unit_of_measurement=f"{plan.final.currency}/kWh",
        state_class="measurement",
        json_attributes_topic=topics.meter(uid, f"{PRICE}/{SCHEDULE}"),
    )
    yield sensor(PRICE, "basis", "Price basis", entity_category="diagnostic")
    yield sensor(
        PRICE, "issued_at", "Prices issued", device_class="timestamp", entity_category="diagnostic"
    )
    for name, level in topic_names(plan.power_kw[uid]).items():
        yield sensor(
            f"{SET_POINT}/{level}",
            "power_kw",
            f"{name} set point",
            device_class="power",
            unit_of_measurement="kW",
            json_attributes_topic=topics.meter(uid, f"{SET_POINT}/{level}/{SCHEDULE}"),
        )
