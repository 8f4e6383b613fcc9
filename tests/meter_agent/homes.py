"""Small homes written in one line, and awkward random ones."""

import math

import numpy as np
import pytest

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


def battery(name="battery", **keys):
    usual = {"capacity_kwh": 10, "max_kw": 5, "efficiency": 0.9, "reserve_kwh": 1, "start_kwh": 3}
    return {"name": name, **usual, **keys}


def heat_pump(name="heat-pump", **keys):
    usual = {"max_kw": 3, "cop": 3, "loss_kw_per_k": 0.2, "capacity_kwh_per_k": 10, "ambient_c": 4}
    return {"name": name, **usual, "min_c": 19, "max_c": 21.5, "start_c": 19.5, **keys}


def cycle(name="dishwasher", energy_kwh=1.1, minutes=90, window=("20:00", "07:00")):
    return {"name": name, "energy_kwh": energy_kwh, "minutes": minutes, "window": window}


def temperatures(store, kwh, hours):
    """The documented equation, for a thermal store's table."""
    k = math.exp(-store["loss_kw_per_k"] * hours / store["capacity_kwh_per_k"])
    heat = np.multiply(store["cop"], kwh) - store.get("draw_kwh", 0)
    now, found = store["start_c"], []
    for settling_c in store["ambient_c"] + heat / (store["loss_kw_per_k"] * hours):
        found.append(now := k * now + (1 - k) * settling_c)
    return np.array(found)


def equipped_home(random, horizon, *, choices=False):
    """An awkward home with stores and solar; with `choices`, also cycles and minimum powers.

    As in `awkward_home`, bounds are drawn around a schedule, often with no slack at all.
    """
    slots, hours = horizon.slots, horizon.slot_hours
    background = random.choice([0, 0.3, 1], slots) * hours
    load, table = background.copy(), {"thermal": [], "battery": [], "shiftable": [], "cycle": []}
    times = np.unique(horizon.clock_minutes())
    for index in range(random.integers(0, 3)):
        window = [clock_label(minute) for minute in random.choice(times, 2, replace=False)]
        entry = job(f"job-{index}", 0.0, float(random.choice([2, 3.7])), window)
        most = home(horizon, shiftable=[entry]).shiftable[0].most_kwh(horizon)
        kwh = most * random.choice([0, 0, 0.5, 1], slots)
        load += kwh
        least = {"min_kw": entry["max_kw"] / 2} if choices else {}
        table["shiftable"].append(entry | least | {"energy_kwh": float(kwh.sum())})
    for index in range(random.integers(0, 3) * choices):
        length, kw = random.choice([1, 1.5, 3]), float(random.choice([0.7, 2]))
        first = random.integers(0, slots - 3)
        kwh = kw * hours * np.clip(length - np.arange(3), 0, 1)
        load[first : first + 3] += kwh
        edges = np.clip([first - random.integers(4), first + 3 + random.integers(4)], 0, slots)
        window = [clock_label(edge * horizon.slot_minutes) for edge in edges]
        minutes = float(length * horizon.slot_minutes)
        table["cycle"].append(cycle(f"cycle-{index}", float(kwh.sum()), minutes, window))
    for index in range(random.integers(0, 3)):
        store, kwh = _awkward_thermal(random, horizon)
        load += kwh
        table["thermal"].append(store | {"name": f"thermal-{index}"})
    for index in range(random.choice([0, 1, 1, 2])):
        reserve, start, capacity = sorted(random.choice([0, 2, 5, 13.5], 3).tolist())
        keys = {
            "max_kw": float(random.choice([0, 1, 3, 5])),
            "efficiency": float(random.choice([0.7, 0.9, 1])),
            "wear_per_kwh": float(random.choice([0, 0.02])),
        }
        sizes = {"capacity_kwh": capacity, "reserve_kwh": reserve, "start_kwh": start}
        table["battery"].append(battery(f"battery-{index}", **sizes, **keys))
    if random.random() < 0.7:
        table["solar_kwh"] = (random.choice([0, 0, 1, 6], slots) * hours).tolist()
    if random.random() < 0.6:
        table["export_limit_kw"] = float(random.choice([0, 1, 3.68]))
    if random.random() < 0.8:
        table["limit_kw"] = float(max(load.max() / hours, 0.5) + random.choice([0, 0.3, 2]))
    table["elastic"] = [
        heater(
            f"heater-{index}",
            float(random.choice([0.5, 3])),
            str(random.choice(["log", "reciprocal"])),
            (random.uniform(0.01, 1, slots) * (random.random(slots) < 0.9)).tolist(),
            random.uniform(0.01, 1, slots).tolist(),
        )
        for index in range(random.integers(0, 3))
    ]
    return home(horizon, background_kwh=background.tolist(), **table)


def _awkward_thermal(random, horizon):
    slots, hours = horizon.slots, horizon.slot_hours
    store = [
        heat_pump(cop=random.uniform(2, 4, slots).tolist(), ambient_c=8),
        heat_pump(cop=-3, ambient_c=random.uniform(25, 35, slots).tolist(), start_c=24),
        heat_pump(cop=1, loss_kw_per_k=0.002, capacity_kwh_per_k=0.23, ambient_c=18, start_c=50),
    ][random.integers(3)]
    kwh = store["max_kw"] * hours * random.choice([0, 0.5, 1], slots)
    if store["cop"] == 1:
        store["draw_kwh"] = (random.permutation(kwh) * 0.9).tolist()
    sign = -1 if store["cop"] == -3 else 1
    while sign * (temperatures(store, kwh, hours)[-1] - store["start_c"]) < 0:
        store["start_c"] -= sign
    found = temperatures(store, kwh, hours)
    below, above = random.choice([0, 0.5, 3, 3, 3], (2, slots))
    return store | {"min_c": (found - below).tolist(), "max_c": (found + above).tolist()}, kwh


def assert_feasible(household, day):
    """Check a schedule against the documented rules, from its kWh alone."""
    horizon, hours, table = household.horizon, household.horizon.slot_hours, household.table()
    kwh, slack = {each.name: each.kwh for each in day.appliances}, 1e-6
    assert not day.shortfalls
    limit_kw = household.limit_kw or math.inf
    assert day.load_kwh.max() <= limit_kw * hours + slack
    assert -day.load_kwh.min() <= table.get("export_limit_kw", limit_kw) * hours + slack
    assert np.all(day.solar_kwh <= np.add(table.get("solar_kwh", 0), slack))
    assert day.load_kwh == pytest.approx(
        household.background_kwh + sum(kwh.values()) - day.solar_kwh
    )
    for device in household.devices:
        assert kwh[device.name].max() <= device.max_kw * hours + slack
        assert kwh[device.name].min() >= -device.feeds_kw * hours - slack
    for each in (*household.shiftable, *household.cycle):
        assert kwh[each.name].sum() == pytest.approx(each.energy_kwh, abs=slack)
        assert np.all(kwh[each.name] <= each.max_kw * hours * each.window.shares(horizon) + slack)
    for each in household.shiftable:
        assert np.sum((kwh[each.name] > 0) & (kwh[each.name] < each.min_kw * hours - slack)) <= 1
    for each in household.cycle:
        run = np.trim_zeros(np.roll(kwh[each.name], -each.window.opening_slot(horizon)))
        assert len(run) == math.ceil(each.minutes / horizon.slot_minutes)
        assert run[:-1] == pytest.approx(each.max_kw * hours)
    for each in household.battery:
        own, root = kwh[each.name], math.sqrt(each.efficiency)
        stored = each.start_kwh + np.cumsum(np.where(own > 0, own * root, own / root))
        assert each.reserve_kwh - 1e-5 <= stored.min() <= stored.max() <= each.capacity_kwh + 1e-5
        assert stored[-1] >= each.start_kwh - 1e-5
    for each in household.thermal:
        found = temperatures(each.table(), kwh[each.name], hours)
        assert np.all((each.min_c - 1e-4 <= found) & (found <= each.max_c + 1e-4))
        assert (found[-1] - each.start_c) * np.sign(each.cop[0]) >= -1e-4
