"""The markets that the search is measured on, with what is known about their best tariffs."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import msgspec

from experiments.bench.markets import solvable_market
from experiments.scenarios.loading import Scenario, load_scenario
from experiments.studies.oracle import optimal_profit
from shared.errors import InputError
from shared.schema import parse_table, quoted
from shared.storage.documents import read_document

OPTIMA_FILE, BEST_KNOWN_FILE = "markets.expected.json", "best-known.json"

_SOLVABLE = (("plain", 12), ("steep", 12), ("evening", 12), ("plain", 24), ("evening", 24))


class BestKnown(msgspec.Struct, frozen=True):
    """An entry of `best-known.json`. Without a `file`, the entry's name is the scenario's file."""

    profit: float
    peak_kw: float
    file: str = ""
    overrides: dict[str, Any] = {}


@dataclass(frozen=True)
class Case:
    scenario: Scenario
    optimum: float | None = None
    best_known: BestKnown | None = None


def generated_cases() -> Iterator[Case]:
    """Five markets that the oracle solves, and the suburb in two seasons."""
    for kind, slots in _SOLVABLE:
        scenario = solvable_market(kind, slots, seed=1)
        yield Case(scenario, optimal_profit(scenario.market, scenario.households))
    for season in ("winter", "summer"):
        scenario = load_scenario("suburb", overrides={"generate.season": season})
        yield Case(replace(scenario, name=f"suburb in {season}"))


def read_cases(folder: Path) -> list[Case]:
    """Every scenario in a folder, all read before any is run.

    A `market-*.json` has an exact optimum. A file with answers of its own beside it, as
    `homes.expected.json` beside `homes.json`, is a case for the solver and is left out.
    """
    optima, known = (
        read_document(path) if path.exists() else {}
        for path in (folder / OPTIMA_FILE, folder / BEST_KNOWN_FILE)
    )
    cases = []
    for name, raw in known.items():
        best = parse_table(raw, BestKnown, f"{folder / BEST_KNOWN_FILE}: {quoted(name)}")
        scenario = load_scenario(folder / (best.file or name), overrides=best.overrides)
        cases.append(Case(replace(scenario, name=name), best_known=best))
    for path in sorted((*folder.glob("*.json"), *folder.glob("*.toml"))):
        is_answers = path.name == BEST_KNOWN_FILE or path.name.endswith(".expected.json")
        if is_answers or path.name in known or path.with_suffix(".expected.json").exists():
            continue
        scenario, is_solved = load_scenario(path), path.match("market-*.json")
        cases.append(
            Case(scenario, _optimum(scenario, optima.get(path.name)) if is_solved else None)
        )
    if not cases:
        raise InputError(f"{folder}: has no scenario files; name another folder")
    return cases


def _optimum(scenario: Scenario, entry: object) -> float:
    optimum = entry.get("optimal_profit") if isinstance(entry, dict) else None
    if isinstance(optimum, (int, float)):
        return optimum
    try:
        return optimal_profit(scenario.market, scenario.households)
    except InputError as error:
        cure = f"give its optimal_profit in {OPTIMA_FILE}"
        raise InputError(f"{scenario.name}: {error}; {cure}") from None
