"""The outcome of a comparison, and its forms: JSON, a table, text and a folder."""

import dataclasses
import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from experiments.report.numbers import count, percent_change
from experiments.report.sheets import write_csv
from experiments.report.stress import CASES, Stressed
from experiments.report.tables import slot_columns
from experiments.studies.compare.direct_control import DirectControl
from retailer_agent.accounts import Accounts
from retailer_agent.market import Market
from shared.protocol.ties import Ties
from shared.storage.files import write_atomically

if TYPE_CHECKING:
    import polars as pl

FORMAT = 1
PAGE_FILE = "compare.html"
_FIGURES = ("cost", "revenue", "profit", "peak_kw", "overload_kw", "saving", "revenue_neutral")


class ComparedTariff(Accounts, frozen=True, kw_only=True, omit_defaults=False):
    """A tariff's `Accounts`, with its stress cases.

    `saving` is how much less the baseline's loads cost under it; it is `revenue_neutral` unless
    that is negative. `description` says in words what the tariff is.
    """

    ties: Ties
    description: str
    saving: float
    revenue_neutral: bool
    stress: dict[str, Stressed]


@dataclass(frozen=True, eq=False, kw_only=True)
class Comparison:
    """Tariffs on the same homes. `print` it for a table.

    Attributes:
        tariffs: By name: `baseline`, yours, `two-rate`, `spot`, `negotiated`, and `direct-control`,
            which has no prices, profit or stress cases.
        homes: How many homes the figures stand for.
        solved_homes: How many were solved: fewer, if a sample was scaled up.
        warnings: Sentences on what to doubt.
    """

    scenario: str
    market: Market
    homes: int
    solved_homes: int
    tariffs: dict[str, ComparedTariff | DirectControl]
    warnings: list[str]
    assumptions: list[str]

    @property
    def priced(self) -> dict[str, ComparedTariff]:
        """The tariffs without direct control."""
        return {name: t for name, t in self.tariffs.items() if isinstance(t, ComparedTariff)}

    def as_json(self) -> dict[str, Any]:
        """What `peakshave compare --json` prints, as plain dicts and lists."""
        fields = {each.name: getattr(self, each.name) for each in dataclasses.fields(self)}
        del fields["market"]
        head = {"format": FORMAT, "currency": self.market.currency}
        return dict(msgspec.to_builtins(head | fields))

    def table(self) -> "pl.DataFrame":
        """A row for each tariff, with the columns of `compare.csv`."""
        import polars as pl

        return pl.DataFrame(self._columns())

    def save(
        self, folder: str | os.PathLike[str], *, command: str = "", figures: bool = False
    ) -> Path:
        """Write the page, whose path is returned, and the figures as JSON and CSV."""
        # Imported here because it loads matplotlib.
        from experiments.studies.compare.page import comparison_page

        folder = Path(folder)
        text = msgspec.json.format(msgspec.json.encode(self.as_json()), indent=1) + b"\n"
        write_atomically(folder / "compare.json", text)
        by_slot = slot_columns(self.market.horizon)
        by_slot |= {f"{name}_price": tariff.prices for name, tariff in self.priced.items()}
        by_slot |= {f"{name}_kwh": each.demand_kwh for name, each in self.tariffs.items()}
        for name, columns in (("compare.csv", self._columns()), ("compare-slots.csv", by_slot)):
            write_csv(folder / name, list(columns), zip(*columns.values(), strict=True))
        page = comparison_page(self, command)
        page.save(folder / PAGE_FILE)
        if figures:
            page.save_figures(folder / "compare-figures")
        return folder / PAGE_FILE

    def __repr__(self) -> str:
        baseline_kw, currency = self.tariffs["baseline"].peak_kw, self.market.currency

        def change(peak_kw: float) -> str:
            return percent_change(baseline_kw, peak_kw).replace("−", "-")

        totals = [["", "Peak (kW)", "Change", f"Cost ({currency})", "Bills", "Profit"]]
        for name, each in self.tariffs.items():
            money = [getattr(each, figure, None) for figure in ("cost", "revenue", "profit")]
            shown = ["" if value is None else f"{value:,.2f}" for value in money]
            totals.append([name, f"{each.peak_kw:,.1f}", change(each.peak_kw), *shown])
        stressed = [["Peak under stress", *CASES]]
        for name, tariff in self.priced.items():
            stressed.append([name, *(change(case.peak_kw) for case in tariff.stress.values())])
        sample = f", scaled up from {self.solved_homes:,}" * (self.solved_homes < self.homes)
        described = [f"{name}: {self.priced[name].description}" for name in ("two-rate", "spot")]
        paragraphs = [
            [f"{self.scenario}: {count(self.homes, 'home')}{sample}"],
            _aligned(totals),
            _aligned(stressed),
            described,
            [f"Warning: {text}" for text in self.warnings],
        ]
        return "\n\n".join("\n".join(lines) for lines in paragraphs if lines)

    def _columns(self) -> dict[str, list[Any]]:
        tariffs = self.tariffs.values()
        columns: dict[str, list[Any]] = {"tariff": list(self.tariffs)}
        columns |= {name: [getattr(each, name, None) for each in tariffs] for name in _FIGURES}
        for case in CASES:
            cases = [getattr(each, "stress", {}).get(case) for each in tariffs]
            for name in ("peak_kw", "profit"):
                columns[f"{case}_{name}"] = [getattr(each, name, None) for each in cases]
        return columns


def _aligned(rows: list[list[str]]) -> list[str]:
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return [
        "  ".join([name.ljust(first), *map(str.rjust, cells, widths)]).rstrip()
        for name, *cells in rows
    ]
