"""What `inspect` prints about a day."""

from typing import Any

from experiments.readers.cells.words import FED_IN
from experiments.readers.datafile import Day
from shared.arrays import FloatArray
from shared.schema import quoted

_SERIES_SHOWN = 12


def as_document(day: Day) -> dict[str, Any]:
    document: dict[str, Any] = {
        "kind": day.kind,
        "unit": day.unit,
        "slot_minutes": None if day.kind == "sessions" else day.horizon.slot_minutes,
        "start": day.horizon.edges()[0].isoformat(),
        "series": {name: values.tolist() for name, values in day.series.items()},
        "gaps": day.gaps,
        "understood": day.understood,
        "assumed": day.assumed,
    }
    if day.kind == "readings":
        for flow in FED_IN:
            document[flow] = {fed.name: fed.kwh.tolist() for fed in day.fed_in if fed.flow == flow}
    if day.kind == "sessions":
        document["sessions"] = [
            {
                "start": session.start.isoformat(),
                "end": session.end and session.end.isoformat(),
                "energy_kwh": session.energy_kwh,
            }
            for session in day.sessions
        ]
    return document


def gaps_line(day: Day) -> str:
    name, cause = next(iter(day.gaps.items()))
    if day.kind == "sessions":
        return f"{len(day.gaps):,} of the day's sessions are incomplete: {name} {cause}"
    total = len(day.gaps) + len(day.series)
    return f"{len(day.gaps):,} of {total:,} series are left out: {quoted(name)} {cause}"


def as_text(day: Day) -> str:
    horizon = day.horizon
    size = f"{horizon.slots} slots of {horizon.slot_minutes} minutes"
    if day.kind == "sessions":
        size = f"{len(day.sessions):,} plugged in"
    lines = [f"{day.kind.capitalize()} for {horizon.date} in {horizon.timezone}: {size}"]
    sections = {
        f"Series ({day.unit})": [_series_line(day, *series) for series in day.series.items()],
        **{
            f"{flow.capitalize()} (kWh)": [
                _series_line(day, fed.name, fed.kwh) for fed in day.fed_in if fed.flow == flow
            ]
            for flow in FED_IN
        },
        "Gaps": [f"{quoted(name)} {cause}" for name, cause in day.gaps.items()],
        "Understood": day.understood,
        "Assumed": day.assumed,
    }
    for title, entries in sections.items():
        if entries:
            lines += ["", f"{title}:", *(f"  {entry}" for entry in entries[:_SERIES_SHOWN])]
        if len(entries) > _SERIES_SHOWN:
            lines.append(f"  and {len(entries) - _SERIES_SHOWN:,} more; --json lists them all")
    return "\n".join(lines)


def _series_line(day: Day, name: str, values: FloatArray) -> str:
    if day.kind == "sessions":
        return f"{quoted(name)}: {values.sum():.3f} in all"
    labels = day.horizon.labels()
    highest = f"highest {values.max():.5g} at {labels[values.argmax()]}"
    if day.kind == "readings":
        return f"{quoted(name)}: {values.sum():.3f} in all, {highest}"
    lowest = f"lowest {values.min():.5g} at {labels[values.argmin()]}"
    return f"{quoted(name)}: mean {values.mean():.5g}, {lowest}, {highest}"
