"""Small homes written in one line, and awkward random ones."""

import numpy as np

from meter_agent.model.household import parse_households
from shared.horizon import Horizon, clock_label

DAY = Horizon(24, 60)


def home(horizon=DAY, **table):
    return parse_households([{"id": "flat-3", **table}], horizon, "homes.toml")[0]


def job(name="car", energy_kwh=12.0, max_kw=7.2, window=("18:00", "07:00")):
    return {"name": name, "energy_kwh": energy_kwh, "max_kw": max_kw, "window": window}


def heater(name="heater", max_kw=2.0, utility="log", weight=0.2, offset=0.5):
    return {"name": name, "max_kw": max_kw, "utility": utility, "weight": weight, "offset": offset}


def awkward_home(random, horizon):
    """A feasible home with wrapping windows, part slots, zero weights and little or no slack."""
    slots, hours = horizon.slots, horizon.slot_hours
    grain = random.choice([horizon.slot_minutes, 5])
    times = np.arange(0, slots * horizon.slot_minutes, grain)
    background = random.choice([0, 0.5, 1], slots) * hours
    load, shiftable = background.copy(), []
    for index in range(random.integers(0, 7)):
        window = [clock_label(minute) for minute in random.choice(times, 2, replace=False)]
        entry = job(f"job-{index}", 0.0, float(random.choice([1, 2, 3.7])), window)
        most = home(horizon, shiftable=[entry]).shiftable[0].most_kwh(horizon)
        # A schedule that exists fixes the energy and the limit, so the home is feasible.
        kwh = most * (random.choice([0, 0.5, 1], slots) if random.random() < 0.9 else 1)
        load += kwh
        shiftable.append(entry | {"energy_kwh": float(kwh.sum())})
    elastic = [
        heater(
            f"heater-{index}",
            float(random.choice([0.5, 2, 5])),
            str(random.choice(["log", "reciprocal"])),
            (random.uniform(0.1, 3, slots) * (random.random(slots) < 0.85)).tolist(),
            random.uniform(0.1, 2, slots).tolist(),
        )
        for index in range(random.integers(0, 4))
    ]
    return home(
        horizon,
        limit_kw=float(max(load.max() / hours, 0.5) + random.choice([0, 0, 0.3, 2])),
        background_kwh=background.tolist(),
        elastic=elastic,
        shiftable=shiftable,
    )


def awkward_prices(random, slots):
    """Distinct, tied, flat, zero or negative prices."""
    levels = (random.uniform(0.1, 2, 99), random.uniform(-1, 1, 99), [-0.5, 0, 0.5], [0.4, 0.8])
    if random.random() < 0.15:
        return np.full(slots, random.choice([-0.1, 0, 0.5]))
    return random.choice(levels[random.integers(len(levels))], slots)
