"""A few homes' days: each device's power, stored energy and temperature."""

import numpy as np
from msgspec.structs import replace

from experiments.report import style
from experiments.report.chart import Chart
from experiments.report.households import Households
from experiments.report.page import Block
from experiments.report.run_day import before_and_after
from experiments.report.sample_home import Load, SampleHome, StoreLevels
from shared.horizon import Horizon

_FIXED_COLOURS = {"background": style.LIGHT_GREY, "solar": style.YELLOW}
_COLOURS = (
    style.BLUE,
    style.ORANGE,
    style.GREEN,
    style.LIGHT_BLUE,
    style.PURPLE,
    style.GREY,
    style.RED,
)
_MOST_STORES = 4


def blocks(horizon: Horizon, homes: Households) -> list[Block]:
    found: list[Block] = []
    for number, home in enumerate(homes.examples, 1):
        name, title = ("home", "One home") if number == 1 else (f"home-{number}", "Another home")
        why = ", whose load changed most among homes so equipped" * (len(homes.ids) > 1)
        found.append(f"{title}: household “{home.id}”{why}.")
        found += before_and_after(name, title, horizon, _layers(home), limit_kw=home.limit_kw)
        for place, store in enumerate(home.stores[:_MOST_STORES], 1):
            found.append(_levels(f"{name}-store-{place}", horizon, store))
    return found


def _levels(name: str, horizon: Horizon, store: StoreLevels) -> Chart:
    what, unit = ("Stored energy", "kWh") if store.kind == "battery" else ("Temperature", "°C")
    with Chart(name, f"{what}: {store.name}", y=unit) as chart:
        chart.clock(horizon)
        lowest, highest = ([values[0], *values] for values in (store.lowest, store.highest))
        edges = np.arange(horizon.slots + 1)
        chart.axes.fill_between(edges, lowest, highest, color=style.WASH, lw=0, label="Allowed")
        chart.axes.plot([store.start, *store.baseline], label="Baseline", **style.BASELINE)
        chart.axes.plot([store.start, *store.negotiated], label="Negotiated", **style.NEGOTIATED)
    return chart


def _layers(home: SampleHome) -> list[tuple[Load, str]]:
    """Background and solar, then the devices; the smallest are merged when colours run out."""
    fixed = [(a, _FIXED_COLOURS[a.kind]) for a in home.loads if a.kind in _FIXED_COLOURS]
    loads = [load for load in home.loads if load.kind not in _FIXED_COLOURS]
    if len(loads) > len(_COLOURS):
        loads.sort(key=lambda load: -np.abs(load.baseline_kwh + load.negotiated_kwh).sum())
        loads, rest = loads[: len(_COLOURS) - 1], loads[len(_COLOURS) - 1 :]
        old, new = np.sum([(a.baseline_kwh, a.negotiated_kwh) for a in rest], axis=0).tolist()
        name = f"{len(rest)} others"
        loads.append(replace(rest[0], name=name, baseline_kwh=old, negotiated_kwh=new))
    return fixed + list(zip(loads, _COLOURS, strict=False))
