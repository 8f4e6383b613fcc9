"""A made-up street's files, and a scenario that names them."""

import json

from tests.experiments.readers.samples import slots, table

DAY = "2024-10-27"
HOMES = {name: slots(DAY, minutes=30, seed=ord(name)) for name in "abcd"}
PRICES = slots(DAY, minutes=15, seed=9)
SESSIONS = """\
Plugged in,Plugged out,kWh
2024-10-26 18:10,2024-10-27 07:20,11.5
2024-10-27 12:03,2024-10-27 12:33,11
2024-10-27 17:45,2024-10-29 09:00,30.25
2024-10-27 21:15,,6.5
2024-10-28 19:02,2024-10-29 06:40,8
"""


def write_files(folder):
    """Home d has a gap on the middle day, on which the clocks go back."""
    rows = [(name, slot) for name, found in HOMES.items() for slot in found]
    rows.remove(("d", HOMES["d"][70]))
    texts = {
        "homes.csv": table(
            "home,start,kWh", lambda r: f"{r[0]},{r[1].start:%F %R},{r[1].kwh}", rows
        ),
        "prices.csv": table("start,EUR/MWh", lambda s: f"{s.start:%F %R},{s.price}", PRICES),
        "cars.csv": SESSIONS,
    }
    for name, text in texts.items():
        (folder / name).write_text(text)


def write_scenario(folder, **tables):
    write_files(folder)
    document = {
        "horizon": {"date": DAY, "timezone": "Europe/Berlin", "slot_minutes": 60},
        "retailer": {"price_min": 0.1, "price_max": 0.3, "revenue_neutral_to": 0.2},
        "readings": {"file": "homes.csv"},
        "prices": {"file": "prices.csv"},
    } | tables
    path = folder / "street.json"
    path.write_text(
        json.dumps({key: value for key, value in document.items() if value is not None})
    )
    return path
