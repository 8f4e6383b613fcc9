"""Writing a drafted scenario as TOML, with a comment on each thing to check."""

import datetime as dt
import json
import os
from pathlib import Path
from typing import Any

from experiments.scenarios.from_data.expansion import KINDS
from shared.errors import InputError
from shared.storage.documents import Document

_OPENING = """\
# Written by `peakshave init`. Paths start from this file's folder.
# `peakshave run FILE` prices the day below, and `peakshave backtest FILE` a range of days.
"""
_ABOUT = {
    "assumptions": "Reports repeat these. Edit them as you put in your own figures.",
    "retailer": "Prices are per kWh. These are guesses that suit the data: put in your own.",
    "readings": "What each home drew and fed in. `peakshave inspect` shows how a file is read.",
    "prices": "What the retailer pays for energy.",
    "sessions": "When cars are plugged in, and how much they take.",
    "flexibility": "What the files do not show. Reports mark all of it as assumed.",
    "generate": "Synthetic homes, as no readings were given.",
    "horizon.slot_minutes": "15, 30 or 60; resampling keeps the energy",
    "retailer.revenue_neutral_to": "today's flat price; today's use may not cost more",
    "retailer.price_tick": "the step between prices",
    "retailer.price_slope": "each kW that a home draws adds this to its next kWh",
    "retailer.export_price": "what a home gets for each kWh that it feeds in",
    "retailer.cost_quadratic": "the network's cost is this times a slot's total kWh, squared",
    "flexibility.elasticity": "at -0.1, a price 10% higher cuts use by about 1%",
    "flexibility.car_share": "of homes, from 0 to 1; cars come on top of the readings",
    **{f"{kind}.date": "this day of the file stands for the horizon's" for kind in KINDS},
}
# Keys that a draft leaves at their defaults, shown so that they are easy to find.
_SUGGESTED: dict[str, dict[str, Any]] = {
    "retailer": {"peak_charge_per_kw": 0.0, "ties": "spread"},
    "prices": {"fees_per_kwh": 0.0, "vat": 0.0},
    "flexibility": {
        **{"charger_kw": 7.2, "car_kwh": 8.0, "car_window": ["18:00", "07:00"]},
        **dict.fromkeys(["solar_share", "battery_share", "heat_pump_share"], 0.0),
        **dict.fromkeys(["cheapest_share", "habit_share"], 0.0),
    },
}


def scenario_text(document: Document, folder: Path) -> str:
    """`document` names its files from the working folder; the text names them from `folder`."""
    lines = [_OPENING + f"format = {document['format']}", "", f"# {_ABOUT['assumptions']}"]
    lines += ["assumptions = [", *(f"    {_value(line)}," for line in document["assumptions"]), "]"]
    for name, content in document.items():
        if name in ("format", "assumptions"):
            continue
        tables = content if isinstance(content, list) else [content]
        lines += ["", f"# {_ABOUT[name]}"] if name in _ABOUT else [""]
        for table in tables:
            lines.append(f"[[{name}]]" if len(tables) > 1 else f"[{name}]")
            for key, value in table.items():
                entry = f"{key} = {_value(_moved(value, folder) if key == 'file' else value)}"
                about = _ABOUT.get(f"{name}.{key}")
                lines.append(f"{entry:<28}  # {about}" if about else entry)
            unset = (item for item in _SUGGESTED.get(name, {}).items() if item[0] not in table)
            lines += [f"# {key} = {_value(value)}" for key, value in unset]
    return "\n".join(lines) + "\n"


def _moved(file: str, folder: Path) -> str:
    path = Path(file)
    if path.is_absolute():
        return path.as_posix()
    real = path.parent.resolve() / path.name
    try:
        return Path(os.path.relpath(real, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return real.as_posix()


def _value(value: Any) -> str:
    if isinstance(value, (dt.date, dt.time)):
        return value.isoformat()
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    # JSON's strings and numbers are TOML's too, but for the delete character.
    text = json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    if text.encode(errors="replace").decode() != text:
        raise InputError(f"{value!a} is not Unicode text; rename it")
    return text
