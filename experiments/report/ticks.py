"""Axis ticks in plain digits, few enough for a phone."""

import math
from collections.abc import Sequence

from matplotlib import ticker
from matplotlib.axis import Axis, YAxis

from experiments.report.numbers import number
from shared.horizon import Horizon, clock_label

_MOST_CHARACTERS = 46  # along the foot of a chart, gaps included
_CLOCK_STEPS_MINUTES = (1, 2, 5, 10, 15, 30, 60, 120, 180, 240, 360, 720, 1440)


def settle(axis: Axis, *, whole: bool = False) -> list[str]:
    """Fix the ticks of an axis whose data is drawn, unless they were given; return the labels."""
    low, high = sorted(axis.get_view_interval())
    axis.set_minor_locator(ticker.NullLocator())
    if not axis.isDefault_majfmt or axis.have_units():
        return axis.get_major_formatter().format_ticks(list(axis.get_majorticklocs()))
    is_log = axis.get_scale() == "log"
    for most in (6, 4, 3, 2):
        if not axis.isDefault_majloc:
            places = list(axis.get_majorticklocs())
        elif is_log:
            places = _log_places(low, high, most + 1)
        else:
            locator = ticker.MaxNLocator(most, steps=[1, 2, 5, 10], integer=whole, min_n_ticks=1)
            places = list(locator.tick_values(low, high))
        slack = 0 if is_log else 1e-9 * (high - low)
        places = [float(place) for place in places if low - slack <= place <= high + slack]
        labels = [_labels([place])[0] for place in places] if is_log else _labels(places)
        widest = max(map(len, labels), default=0)
        if isinstance(axis, YAxis) or (widest + 1) * len(labels) <= _MOST_CHARACTERS:
            break
    axis.set_major_locator(ticker.FixedLocator(places))
    axis.set_major_formatter(ticker.FixedFormatter(labels))
    return labels


def clock_ticks(horizon: Horizon) -> tuple[list[float], list[str]]:
    """Places, counted in slots, and their times on the local clock. A repeated time stands once."""
    minutes = horizon.clock_minutes().tolist()
    minutes.append(minutes[-1] + horizon.slot_minutes)
    step = next((s for s in _CLOCK_STEPS_MINUTES if minutes[-1] <= 6 * s), 0)
    if not step or step % horizon.slot_minutes:
        places = list(range(0, horizon.slots + 1, math.ceil(horizon.slots / 6)))
    else:
        places = [minutes.index(m) for m in dict.fromkeys(minutes) if m % step == 0]
    return [float(place) for place in places], [clock_label(minutes[place]) for place in places]


def _log_places(low: float, high: float, most: int) -> list[float]:
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    if high < 4 * low:
        return list(ticker.MaxNLocator(most - 2, steps=[1, 2, 5, 10]).tick_values(low, high))
    for leads in ((1, 2, 5), (1, 3), (1,)):
        places = [
            p for power in powers for lead in leads if low <= (p := lead * 10.0**power) <= high
        ]
        if len(places) <= most:
            break
    return places[:: math.ceil(len(places) / most)]


def _labels(places: Sequence[float]) -> list[str]:
    largest = max(map(abs, places), default=0)
    if largest >= 1e15 or 0 < largest < 1e-5:
        return [f"{place:.3g}".replace("-", "−") for place in places]
    scales = (("G", 1e9, 1e9), ("M", 1e6, 1e6), ("k", 1e3, 1e5), ("", 1.0, 0))
    suffix, scale = next((suffix, scale) for suffix, scale, least in scales if largest >= least)
    scaled = [place / scale for place in places]
    noise = 1e-12 * largest / scale
    decimals = next((d for d in range(12) if all(abs(round(v, d) - v) <= noise for v in scaled)), 3)
    return [number(value, decimals) + (suffix if value else "") for value in scaled]
