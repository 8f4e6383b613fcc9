"""Running the benchmark suites, and showing their figures as text or JSON."""

import dataclasses
import datetime as dt
import importlib
import inspect
import math
import textwrap
from typing import Any

import msgspec

from experiments.bench.measurement import Measurement
from shared.runtime.stopping import run_loop

FORMAT = 1
_WIDTH = 100
_VERDICTS = {True: "met", False: "MISSED", None: ""}


def run_suite(name: str, **options: Any) -> list[Measurement]:
    """Call a suite's `measure` with those of the options that are set and that it takes."""
    measure = importlib.import_module(f"experiments.bench.{name}").measure
    known = inspect.signature(measure).parameters
    found = measure(**{k: v for k, v in options.items() if k in known and v is not None})
    return list(run_loop(found) if inspect.iscoroutine(found) else found)


def figure(value: float, unit: str = "") -> str:
    """Three significant digits, and never an exponent where a person would write none."""
    if not math.isfinite(value):
        return "none"
    text = f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.{4 if abs(value) >= 100 else 3}g}"
    return f"{text} {unit}".rstrip()


def suite_text(name: str, measurements: list[Measurement]) -> str:
    """A suite's table: each figure with its baseline under it, then its target and note."""
    labels = [label for m in measurements for label in (m.name, f"  {m.baseline_name}")]
    width = min(max(map(len, labels), default=0), _WIDTH - 30)
    lines = [name]

    def row(label: str, value: str, verdict: str = "") -> None:
        lines.append(f"  {verdict:<6} {label:<{width}}  {value}".rstrip())

    for m in measurements:
        row(m.name, figure(m.value, m.unit), _VERDICTS[m.met])
        row(f"  {m.baseline_name}", figure(m.baseline_value, m.baseline_unit))
        for text in filter(None, [m.target and f"target: {m.target}", m.note]):
            lines += textwrap.wrap(
                text, _WIDTH, initial_indent=" " * 11, subsequent_indent=" " * 11
            )
    return "\n".join(lines) + "\n"


def closing_text(results: dict[str, list[Measurement]], facts: dict[str, Any]) -> str:
    verdicts = [m.met for suite in results.values() for m in suite if m.met is not None]
    score = f"{sum(verdicts)} of {len(verdicts)} targets met. " if verdicts else ""
    return f"{score}Measured on {machine_text(facts)}."


def machine_text(facts: dict[str, Any]) -> str:
    load = facts.get("load_at_start")
    return (
        f"{facts.get('processor')}, {facts.get('cores')} cores, {facts.get('system')},"
        f" Python {facts.get('python')}" + ("" if load is None else f", load {load} at the start")
    )


def as_json(
    results: dict[str, list[Measurement]], failures: dict[str, str], facts: dict[str, Any]
) -> str:
    document = {
        "format": FORMAT,
        "measured_at": dt.datetime.now(dt.UTC).replace(microsecond=0),
        "machine": facts,
        "suites": {name: list(map(dataclasses.asdict, found)) for name, found in results.items()},
        "failures": failures,
    }
    # Suites compute with NumPy, whose scalars are no JSON types.
    encoded = msgspec.json.encode(document, enc_hook=lambda number: number.item())
    return msgspec.json.format(encoded, indent=1).decode()
