"""Honest homes of every kind, and rounds like those that searches ask.

`python -m tests.shared.rounds.honest SEED COUNT` prints each of COUNT homes that is doubted.
"""

import dataclasses
import sys

import numpy as np
from msgspec.structs import replace

from meter_agent.model.windows import Stay
from meter_agent.replies import Meters
from shared.errors import InputError
from shared.horizon import Horizon
from shared.protocol.batch import Batch
from shared.protocol.messages import Tentative
from shared.protocol.totals import Totals
from shared.rounds.consistency import Audit, Inconsistent
from tests.meter_agent.homes import heater, home, job

DAY = Horizon(24, 60)
HOURS = np.arange(DAY.slots)


def any_home(random):
    while True:
        try:
            drawn = home(DAY, **_any_table(random))
        except InputError:
            continue
        if drawn.shiftable and random.random() < 0.3:
            car = drawn.shiftable[0]
            stays = Stay(0, 420, car.energy_kwh / 2), Stay(1080, 1860, car.energy_kwh)
            return dataclasses.replace(drawn, shiftable=(dataclasses.replace(car, stays=stays),))
        return drawn


def _any_table(random):
    def one_of(*values):
        return values[random.integers(len(values))]

    def some(*devices):
        return [device for device in devices if random.random() < 0.5]

    def cycle(name, window):
        return {
            "name": name,
            "energy_kwh": one_of(1, 4),
            "minutes": one_of(90, 150),
            "window": window,
        }

    sun = np.sin((HOURS - 6) * np.pi / 12).clip(0)
    battery = {"name": "battery", "capacity_kwh": one_of(5, 14), "max_kw": 5, "start_kwh": 2}
    building = {
        "name": "heat-pump",
        "max_kw": 3,
        "cop": 3,
        "loss_kw_per_k": 0.2,
        "capacity_kwh_per_k": 10,
    }
    return {
        "controller": one_of("meter", "meter", "cheapest", "habit"),
        "habit_price": 0.25,
        "limit_kw": one_of(6, 9, 25),
        "background_kwh": (one_of(0, 0.3, 1) * random.random(DAY.slots)).tolist(),
        "solar_kwh": (one_of(0, 0, 2, 8) * sun).tolist(),
        "elastic": some(heater(weight=one_of(0.05, 0.2), offset=0.2)),
        "shiftable": some(job(energy_kwh=one_of(3, 14, 40)) | {"min_kw": one_of(0, 1.38, 4.1)}),
        "cycle": some(cycle("dishwasher", ["20:00", "07:00"]), cycle("dryer", ["02:00", "20:00"])),
        "battery": some(battery | {"efficiency": one_of(0.8, 1), "wear_per_kwh": one_of(0, 0.03)}),
        "thermal": some(building | {"ambient_c": 4, "min_c": 19, "max_c": 22, "start_c": 19.5}),
    }


def any_rounds(random):
    """A baseline, then candidates a few ticks apart, far apart, and in ever longer steps."""
    slope, flat = random.choice([0, 0, 0.002, 0.02]), random.choice([0.25, 0.25, 0.04, 0, -0.05])
    export_price = np.full(DAY.slots, random.choice([0, 0.05, 0.3]))
    shape = random.choice([0, 0.01, 0.1]) * random.normal(size=DAY.slots)
    near = flat + shape + 0.002 * np.eye(DAY.slots)
    far = random.uniform(random.choice([-0.2, 0.1]), 0.5, (12, DAY.slots))
    steps = flat + np.outer(np.linspace(0, 2, 12), shape) + random.normal(0, 0.001, (12, DAY.slots))
    ties = str(random.choice(["spread", "earliest"]))
    batches = [Batch(np.full((2, DAY.slots), flat), ("earliest", "spread"), np.zeros(2))]
    batches += [
        Batch(prices.round(3), (ties,) * len(prices), np.full(len(prices), slope))
        for prices in (near, far, steps)
    ]
    return [
        Tentative.of("n", number, DAY, dataclasses.replace(batch, export_price=export_price))
        for number, batch in enumerate(batches, 1)
    ]


def doubts(households, rounds, random):
    """What is said against the homes, as they are, drifting, as older meters, and as one sum."""
    meters, audit, found = Meters(households), Audit(), {}

    def check(uid, totals, *claims):
        try:
            if audit.check(uid, totals, *claims):
                found[uid] = "contradicts an earlier round"
        except Inconsistent as error:
            found[uid] = str(error)

    for tentative in rounds:
        audit.begin_round(tentative)
        plain = replace(tentative, price_slope=[], export_price=[])
        replies, older = (
            [meters.reply(index, asked) for index in range(len(households))]
            for asked in (tentative, plain)
        )
        has_slope, total = bool(tentative.price_slope), Totals.zero(len(tentative.ties), DAY.slots)
        for index, reply in enumerate(replies):
            rows = np.array(reply.demand_milliwh)
            drifting = np.rint(rows * random.normal(1, 0.01, rows.shape)).astype(np.int64)
            ways = {"exact": rows, "drifting": drifting}
            if not households[index].can_export:
                ways["older"] = np.array(older[index].demand_milliwh)
            for way, answer in ways.items():
                totals = Totals.of_home(answer, has_slope=has_slope)
                check(f"{index} {way}", totals, 1, "", reply.movable_milliwh)
            total += Totals.of_home(drifting, has_slope=has_slope)
        check("sum", total, len(replies), "", sum(reply.movable_milliwh for reply in replies))
    return found


def trial(seed, count=10):
    random = np.random.default_rng(seed)
    households = [dataclasses.replace(any_home(random), id=f"h{n}") for n in range(count)]
    return doubts(households, any_rounds(random), random)


if __name__ == "__main__":
    first = int(sys.argv[1])
    for seed in range(first, first + int(sys.argv[2]) // 10):
        if found := trial(seed):
            print(seed, found)
