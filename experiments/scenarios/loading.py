"""A scenario: a day, the retailer's market and the households, from a file or a built-in name."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import structlog

from experiments.scenarios.from_data import DATA_TABLES
from experiments.scenarios.generators.population import Population
from experiments.scenarios.generators.table import parse_generate
from experiments.scenarios.overrides import in_season, overridden
from experiments.scenarios.plausibility import market_warnings
from meter_agent.model.household import (
    MAX_HOUSEHOLDS,
    Household,
    household_warnings,
    parse_households,
)
from retailer_agent.market import Market, parse_market
from shared.errors import InputError
from shared.horizon import Horizon, parse_horizon
from shared.runtime.logs import ensure_logging
from shared.schema import check_keys, plain, quoted, suggestion
from shared.storage.documents import Document, read_document

FORMAT = 1
BUILT_IN = ("suburb", "neighbourhood", "paper-example-1", "paper-example-2", "paper-example-3")

_KEYS = ("format", "assumptions", "horizon", "retailer", "households", "generate")
_UNNAMED = "scenario"
_NO_RETAILER = {"price_min": 0, "price_max": 0}


@dataclass(frozen=True, eq=False)
class Scenario:
    """A day to negotiate, as `load_scenario` gives it.

    Attributes:
        name: The file's name without its ending, or the built-in name.
        horizon: The day's slots: `slots`, `slot_minutes`, `slot_hours`, `date` and `labels()`.
        market: The `[retailer]` table, with its keys as attributes.
        households: Generated homes are made when used, so slice before iterating over many.
        assumptions: Sentences for the report.
        warnings: Sentences about values that are allowed, but look like a mistake.
    """

    name: str
    horizon: Horizon
    market: Market
    households: Sequence[Household]
    assumptions: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def ids(self) -> list[str]:
        """The households' ids, without making generated homes."""
        homes = self.households
        return homes.ids if isinstance(homes, Population) else [home.id for home in homes]


def load_scenario(
    source: str | Path | Mapping[str, Any],
    *,
    meters: int | None = None,
    overrides: Mapping[str, object] | None = None,
    need_households: bool = True,
    need_retailer: bool = True,
    allow_empty: bool = False,
    best_effort: bool = False,
) -> Scenario:
    """Read a `.toml` or `.json` file, a built-in name or the same tables as a dict.

    `overrides` replaces values by dotted key, such as `generate.car_share`; None removes one.
    The other options are those of `scenario_from_document`.
    """
    if isinstance(source, Mapping):
        document, name, path = plain(source), _UNNAMED, Path(_UNNAMED)
    else:
        name, path = str(source), scenario_path(source)
        document = read_document(path)
    changes = plain(overrides or {})
    resized = changes.pop("generate.meters", None)
    scenario = scenario_from_document(
        overridden(document, changes, name, need_households=need_households),
        name=name,
        base=path.parent,
        meters=_meter_count(resized if meters is None else meters),
        keep_limit="retailer.limit_kw" in changes,
        need_households=need_households,
        need_retailer=need_retailer,
        allow_empty=allow_empty,
        best_effort=best_effort,
    )
    for warning in scenario.warnings:
        ensure_logging()
        structlog.get_logger().warning(f"{name}: {warning}")
    return replace(scenario, name=path.stem)


def scenario_path(source: str | Path) -> Path:
    """The file that a built-in name or a path stands for."""
    if str(source) in BUILT_IN:
        return Path(__file__).with_name("builtin") / f"{source}.toml"
    path = Path(source)
    if not path.suffix:
        raise InputError(
            f"scenario {quoted(str(source))} is neither a .toml or .json file nor a built-in name;"
            f" {suggestion(str(source), BUILT_IN)}"
        )
    return path


def scenario_from_document(
    document: Document,
    *,
    name: str,
    base: Path,
    meters: int | None = None,
    keep_limit: bool = False,
    need_households: bool = True,
    need_retailer: bool = True,
    allow_empty: bool = False,
    best_effort: bool = False,
) -> Scenario:
    """Check a scenario's tables. Errors start with `name`; files that it names are under `base`.

    `meters` sizes a generated scenario and scales the market to match, but with `keep_limit` not
    its limit. Without `need_households` none is read or made; with `allow_empty` there may be none.
    Without `need_retailer` a missing `[retailer]` gives an empty market. With `best_effort` a home
    that cannot be served is kept.
    """
    _check_format(document, name)
    document = in_season(document, name)
    check_keys(document, _KEYS + DATA_TABLES, name)
    if any(table in document for table in DATA_TABLES):
        from experiments.scenarios.from_data.expansion import DataScenario

        document = DataScenario(document, name, base).expanded(
            need_households=need_households, need_retailer=need_retailer
        )
    horizon = parse_horizon(_required(document, "horizon", name), name)
    assumptions = _assumptions(document.get("assumptions", []), name)
    has_retailer = "retailer" in document
    if not need_retailer:
        document = {"retailer": _NO_RETAILER} | document
    market = parse_market(_required(document, "retailer", name), horizon, name)
    habit_price = _habit_price(market) if has_retailer else None

    households: Sequence[Household] = ()
    warnings = market_warnings(market)
    if "generate" in document:
        if "households" in document:
            raise InputError(f"{name}: has both households and [generate]; keep one")
        generate = partial(parse_generate, horizon=horizon, source=name, habit_price=habit_price)
        population = generate(document["generate"])
        if meters is not None:
            market = _scaled(market, len(population) / (_meter_count(meters) or 1), keep_limit)
            population = generate(document["generate"] | {"meters": meters})
        assumptions += population.model.assumptions()
        households = population if need_households else ()
    elif need_households and not (allow_empty and document.get("households", []) == []):
        if "households" not in document:
            raise InputError(
                f"{name}: has no households; add [[households]], [readings] or [generate]"
            )
        households = parse_households(
            document["households"], horizon, name, habit_price=habit_price, best_effort=best_effort
        )
        warnings += tuple(household_warnings(households))
        if meters not in (None, len(households)):
            raise InputError(
                f"{name}: has its own households ({len(households):,}), and --meters sizes only a"
                " generated scenario; leave --meters out, or use a [generate] table"
            )
    return Scenario(name, horizon, market, households, assumptions, warnings)


def _check_format(document: Document, name: str) -> None:
    version = document.get("format", FORMAT)
    if version != FORMAT or isinstance(version, bool):
        newer = isinstance(version, int) and version > FORMAT
        cure = "upgrade peakshave" if newer else f"write format = {FORMAT}"
        raise InputError(
            f"{name}: format is {quoted(version)}, but this version reads format {FORMAT}; {cure}"
        )


def _required(document: Document, key: str, name: str) -> object:
    if key not in document:
        raise InputError(f"{name}: the [{key}] table is missing; add it")
    return document[key]


def _assumptions(raw: object, name: str) -> tuple[str, ...]:
    if not isinstance(raw, list) or not all(isinstance(line, str) for line in raw):
        raise InputError(f"{name}: assumptions is {quoted(raw)}; it must be a list of sentences")
    return tuple(raw)


def _meter_count(meters: object) -> int | None:
    meters = plain(meters)
    if meters is None or (isinstance(meters, int) and 1 <= meters <= MAX_HOUSEHOLDS):
        return meters
    raise InputError(
        f"meters is {quoted(meters)}; give a whole number from 1 to {MAX_HOUSEHOLDS:,}"
    )


def _habit_price(market: Market) -> float:
    """The flat price at which a `habit` home formed its schedule."""
    if market.revenue_neutral_to is not None:
        return market.revenue_neutral_to
    return (market.price_min + market.price_max) / 2


def _scaled(market: Market, shrink: float, keep_limit: bool) -> Market:
    """Keep the cost and the limit per home the same for `shrink` times fewer homes."""
    return replace(
        market,
        cost_quadratic=market.cost_quadratic * shrink,
        cost_cubic=market.cost_cubic * shrink**2,
        limit_kw=market.limit_kw if keep_limit else tuple(kw / shrink for kw in market.limit_kw),
    )
