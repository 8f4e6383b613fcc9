"""What a backtest found, and its two tables."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from statistics import fmean
from typing import TYPE_CHECKING, Literal

import numpy as np

from experiments.report.stress import Stressed
from retailer_agent.result import Result
from shared.errors import InputError, PeakshaveError
from shared.schema import quoted, suggestion

if TYPE_CHECKING:
    import polars as pl

Forecast = Literal["day", "week"]

_FIGURES = ("revenue", "cost", "profit", "peak_kw", "peak_to_average")
_PROMISED = ("revenue", "cost", "profit", "peak_kw")
_DAY_COLUMNS = (
    *("date", "meters", "rounds", "candidates"),
    *(f"{side}{figure}" for figure in _FIGURES for side in ("baseline_", "")),
    "missed",
    *(f"promised_{figure}" for figure in _PROMISED),
    "unserved",
)
_SLOT_COLUMNS = (
    *("start", "wholesale", "baseline_price", "price", "baseline_kwh", "demand_kwh"),
    "promised_kwh",
)


@dataclass
class Backtest:
    """A range of days. Each one is in `results` or, with its reason, in `missed`.

    Attributes:
        name: The scenario's.
        forecast: What the meters answered from: the "day" or "week" before, or None for the truth.
        results: By date, the accounts of what the homes really did. Their `baseline` is that of
            the same homes living under the flat price from the first day.
        promised: By date, the result as it was negotiated.
        missed: By date, why a day could not be priced.
        unserved: By date, a sentence for each device that could not be served in full.
        assumptions: The dates on which each of the scenario's assumptions held.
        warnings: Sentences about values in the scenario that look like a mistake.
        bill_changes: By household id, against the baseline and over all days.
        payoff_changes: The same, counting comfort and wear too.
        stress: The stress cases by name, on the `hardest_day`.
        owed_kwh: What the last night's stays still need after the last day.
        failure: What ended the backtest early, if anything did.
    """

    name: str
    forecast: Forecast | None = None
    results: dict[dt.date, Result] = field(default_factory=dict, repr=False)
    promised: dict[dt.date, Result] = field(default_factory=dict, repr=False)
    missed: dict[dt.date, str] = field(default_factory=dict)
    unserved: dict[dt.date, list[str]] = field(default_factory=dict)
    assumptions: dict[str, list[dt.date]] = field(
        default_factory=lambda: defaultdict(list), repr=False
    )
    bill_changes: dict[str, float] = field(default_factory=lambda: defaultdict(float), repr=False)
    payoff_changes: dict[str, float] = field(default_factory=lambda: defaultdict(float), repr=False)
    stress: dict[str, Stressed] = field(default_factory=dict, repr=False)
    owed_kwh: float = 0.0
    warnings: tuple[str, ...] = ()
    failure: PeakshaveError | None = None

    def total(self, figure: str, *, promised: bool = False) -> tuple[float, float]:
        """A figure such as "profit", summed over the days: at the baseline, and as negotiated.

        The baseline is always the one that was lived, so promise and delivery have one measure.
        """
        results = (self.promised if promised else self.results).values()
        return (
            sum(getattr(result.baseline, figure) for result in self.results.values()),
            sum(getattr(result, figure) for result in results),
        )

    @property
    def peaks_kw(self) -> tuple[float, float]:
        """The highest load of all days: at the baseline, and as negotiated."""
        results = self.results.values()
        return max(r.baseline.peak_kw for r in results), max(r.peak_kw for r in results)

    @property
    def hardest_day(self) -> dt.date:
        """The day with the highest peak at the baseline."""
        return max(self.results, key=lambda date: self.results[date].baseline.peak_kw)

    @property
    def currency(self) -> str:
        return next(iter(self.results.values())).market.currency

    @property
    def load_error_kw(self) -> float:
        """How far a slot's load is from what was promised, on average and either way."""
        return fmean(
            np.abs(np.subtract(result.demand_kwh, self.promised[date].demand_kwh)).mean()
            / result.horizon.slot_hours
            for date, result in self.results.items()
        )

    def table(self, name: Literal["days", "slots"] = "days") -> "pl.DataFrame":
        """`days.csv` or `slots.csv` as a polars DataFrame."""
        import polars as pl

        columns, rows = self.rows(name)
        return pl.DataFrame(list(rows), list(columns), orient="row", infer_schema_length=None)

    def rows(self, name: str) -> tuple[tuple[str, ...], Iterator[list[object]]]:
        """A table's columns and rows."""
        tables = {"days": (_DAY_COLUMNS, self._days()), "slots": (_SLOT_COLUMNS, self._slots())}
        if name not in tables:
            raise InputError(f"a backtest has no table {quoted(name)}; {suggestion(name, tables)}")
        return tables[name]

    def _days(self) -> Iterator[list[object]]:
        for date in sorted([*self.results, *self.missed]):
            if (result := self.results.get(date)) is None:
                known = {"date": date, "missed": self.missed[date]}
                yield [known.get(column) for column in _DAY_COLUMNS]
                continue
            sides = (result.baseline, result)
            yield [
                *(date, result.meters, result.rounds, result.candidates),
                *(round(getattr(side, figure), 6) for figure in _FIGURES for side in sides),
                None,
                *(round(getattr(self.promised[date], figure), 6) for figure in _PROMISED),
                "; ".join(self.unserved.get(date, ())) or None,
            ]

    def _slots(self) -> Iterator[list[object]]:
        for date, result in self.results.items():
            starts = [edge.isoformat() for edge in result.horizon.edges()[:-1]]
            prices = (result.market.wholesale, result.baseline.prices, result.prices)
            loads = (result.baseline.demand_kwh, result.demand_kwh, self.promised[date].demand_kwh)
            yield from map(list, zip(starts, *prices, *loads, strict=True))
