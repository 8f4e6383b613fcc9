"""One line of a benchmark's answer."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Measurement:
    """A measured figure beside its baseline from the same run, and the target it is held to."""

    name: str
    value: float
    unit: str
    baseline_name: str
    baseline_value: float
    baseline_unit: str
    target: str = ""
    met: bool | None = None  # None where there is no target
    note: str = ""
