"""A result as the Python API gives it: the stored keys, and tables made from them."""

import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import msgspec

from experiments.report.folder import stored_households
from experiments.report.households import Households
from experiments.report.tables import frame
from retailer_agent import result as stored
from shared.runtime.logs import ensure_logging
from shared.schema import parse_value

if TYPE_CHECKING:
    import polars as pl

_FEW_HOMES = 20_000

TableName = Literal["slots", "rounds", "households", "loads"]


class Result(stored.Result, frozen=True, kw_only=True, dict=True):
    """The final prices with their accounts, beside the baseline, and what finding them took.

    Its attributes are the keys of `result.json`. The main ones:

    Attributes:
        prices: The published prices per kWh, one for each slot.
        demand_kwh: The homes' total net answer to them.
        profit: `revenue` less `cost`, in the scenario's currency.
        peak_kw: The most power drawn in a slot.
        baseline: The same `Accounts` for today's flat price.

    Example:
        result = peakshave.run("suburb", transport="direct")
        print(1 - result.peak_kw / result.baseline.peak_kw)
        result.table("slots").write_csv("day.csv")
    """

    def table(self, name: TableName) -> "pl.DataFrame":
        """The result as a polars DataFrame. A column's name ends in its unit.

        Args:
            name: What a row is. "slots": a slot, with its prices and loads. "rounds": a round.
                "households": a home, with its bills and loads. "loads": a home in a slot.

        A fresh result solves every home for the last two. A stored one has the homes that its
        report covered, which in a large run are a sample.
        """
        by_home = name in ("households", "loads")
        # The slots' loads by kind of device are not worth solving a large grid again.
        wanted = by_home or (name == "slots" and self.meters <= _FEW_HOMES)
        return frame(name, self, self._households() if wanted else None)

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds the homes' tables unless they are large, and nothing of the user's."""
        homes = self._households() if self.meters <= _FEW_HOMES else None
        return _unpickled, (msgspec.structs.asdict(self), homes)

    def _households(self) -> Households | None:
        homes: Households | None = self.__dict__.get("households", lambda: None)()
        return homes


def _unpickled(fields: dict[str, Any], homes: Households | None) -> Result:
    return with_households(stored.Result(**fields), lambda: homes)


def with_households(result: stored.Result, households: Callable[[], Households | None]) -> Result:
    """`households` is called when a table first needs it."""
    fields: dict[str, Any] = msgspec.structs.asdict(result)
    public = Result(**fields)
    public.__dict__["households"] = functools.cache(households)
    return public


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read a stored result. It needs neither the scenario, nor a search or responders of yours.

    Args:
        path: A run's folder, or the `result.json` in it.

    Example:
        peakshave.load_result("results/suburb-20270112-160000").table("households")
    """
    ensure_logging()
    path = parse_value(path, str, "peakshave.load_result: path")
    result, given = stored.load_result(path), Path(path).absolute()
    folder = given if given.is_dir() else given.parent
    return with_households(result, functools.partial(stored_households, folder, result))
