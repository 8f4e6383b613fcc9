"""The runs that a sweep is made of: some keys of a scenario varied, over several seeds."""

import hashlib
import itertools
import math
import secrets
from collections.abc import Sequence
from dataclasses import dataclass

from msgspec.structs import replace

from experiments.scenarios.loading import Scenario, load_scenario, scenario_path
from experiments.scenarios.overrides import typed_value
from experiments.studies.cluster import code_digest
from retailer_agent.negotiation import Outcome, SearchOptions
from retailer_agent.search.custom import SearchFactory, name_of
from shared.errors import InputError
from shared.schema import quoted
from shared.storage.documents import Document, read_document

MAX_RUNS = 100_000
_HOMES_SEED = "generate.seed"
_MONEY_AND_LOAD = ("profit", "revenue", "cost", "peak_kw", "peak_to_average")


@dataclass(frozen=True)
class Variation:
    """A dotted key of the scenario, and its values. None stands for leaving the key out."""

    key: str
    values: tuple[object, ...]

    def __post_init__(self) -> None:
        for index, value in enumerate(self.values):
            if value in self.values[:index]:
                raise InputError(f"{quoted(self.key)}: {shown(value)} is given twice; keep one")

    @classmethod
    def parse(cls, text: str) -> "Variation":
        """Read `generate.car_share=0,0.2,0.4`."""
        key, _, listed = (part.strip() for part in text.partition("="))
        words = [word.strip() for word in listed.split(",")]
        if not key or not all(words):
            raise InputError(
                f"--vary {quoted(text)}: give a key and its values, as generate.car_share=0,0.2,0.4"
            )
        return cls(key, tuple(map(typed_value, words)))


@dataclass(frozen=True)
class SweepTrial:
    """One negotiation of a sweep. `values` follow the sweep's variations.

    Trials with the same `key` have the same result.
    """

    values: tuple[object, ...]
    overrides: dict[str, object]
    search: SearchOptions
    key: str


@dataclass(frozen=True)
class Row:
    trial: SweepTrial
    meters: int
    outcome: Outcome


@dataclass(frozen=True)
class Sweep:
    """Every combination of the values, `seeds` times.

    From one repeat to the next the search's seed goes up by one, and so does that of generated
    homes. The first is what `peakshave run` gives.
    """

    source: str | Document
    variations: Sequence[Variation]
    seeds: int
    search: SearchOptions
    meters: int | None = None
    own_search: SearchFactory | None = None

    @property
    def search_name(self) -> str:
        return self.search.search if self.own_search is None else name_of(self.own_search)

    def trials(self) -> list[SweepTrial]:
        """Every trial, once each combination is known to be a valid scenario."""
        keys = [variation.key for variation in self.variations]
        fixed = {} if self.meters is None else {"generate.meters": self.meters}
        for index, key in enumerate(keys):
            if key in keys[:index] or key in fixed:
                raise InputError(f"{quoted(key)} is set twice; list its values in one --vary")
        runs = self.seeds * math.prod(len(variation.values) for variation in self.variations)
        if runs > MAX_RUNS:
            raise InputError(f"that is {runs:,} runs, and the limit is {MAX_RUNS:,}; vary less")
        source = self.source
        document = read_document(scenario_path(source)) if isinstance(source, str) else source
        generate = document.get("generate")
        # Nothing tells whether a user's own code has changed, so its runs match no earlier ones.
        code = code_digest() if self.own_search is None else secrets.token_hex()
        trials = []
        for values in itertools.product(*(variation.values for variation in self.variations)):
            overrides = dict(zip(keys, values, strict=True))
            try:
                scenario = load_scenario(self.source, overrides=overrides | fixed)
            except InputError as error:
                raise InputError(f"with {self.describe(values)}: {error}") from None
            contents = _contents(scenario, generate)
            for repeat in range(self.seeds):
                seeded = {_HOMES_SEED: generate.get("seed", 1) + repeat} if generate else {}
                changes = seeded | overrides | fixed
                search = replace(self.search, seed=self.search.seed + repeat)
                key = _digest(code, contents, changes, search)
                trials.append(SweepTrial(values, changes, search, key))
        return trials

    def describe(self, values: Sequence[object]) -> str:
        pairs = zip(self.variations, values, strict=True)
        return ", ".join(f"{variation.key} = {shown(value)}" for variation, value in pairs)

    def table(self, rows: Sequence[Row]) -> tuple[list[str], list[list[object]]]:
        """A header, and a row for each run."""
        measures = [*_MONEY_AND_LOAD, "energy_kwh"]
        header = [variation.key for variation in self.variations]
        header += ["seed", "homes_seed", "meters", "rounds", "candidates", "stopped"]
        header += [day + name for day in ("", "baseline_", "flat_spread_") for name in measures]
        return header, list(map(_cells, rows))


def shown(value: object) -> str:
    return str(value).lower() if value is None or isinstance(value, bool) else str(value)


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def _contents(scenario: Scenario, generate: object) -> str:
    """All that a scenario's results depend on, whichever files it came from."""
    homes = generate or [_digest(home.table()) for home in scenario.households]
    return _digest(scenario.horizon, scenario.market.table(), homes)


def _cells(row: Row) -> list[object]:
    trial, outcome = row.trial, row.outcome
    cells = [*trial.values, trial.search.seed, trial.overrides.get(_HOMES_SEED), row.meters]
    cells += [outcome.rounds, outcome.candidates, outcome.stopped]
    for day in (outcome.final, outcome.baseline, outcome.flat_spread):
        values = [*(getattr(day, name) for name in _MONEY_AND_LOAD), sum(day.demand_kwh)]
        cells += [round(value, 6) for value in values]
    return cells
