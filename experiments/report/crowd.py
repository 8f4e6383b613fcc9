"""The homes that a report or a comparison solves: all of them, or a sample that stands for all."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from experiments.simulation.pool import shares
from experiments.simulation.responders import Responders
from meter_agent.model.household import Household
from meter_agent.solver.fleet import Fleet, worth_compiling
from retailer_agent.result import Result
from shared.arrays import MILLIWH_PER_KWH, FloatArray, IntArray
from shared.protocol.batch import Batch
from shared.protocol.totals import WH2_PER_KWH2, Totals

SAMPLE_HOMES = 2_000  # enough for totals within a few percent
_SAMPLE_RUNS = 100
_CANDIDATES_OF_A_REPORT = 18


@dataclass(frozen=True)
class OwnHomes:
    """Those of a user's responders that are in the totals."""

    everyone: Responders
    ids: list[str]

    def loads(self, batch: Batch) -> FloatArray:
        return self.everyone.loads(batch)[np.isin(self.everyone.ids, self.ids)]


class Crowd:
    """Households, then a user's responders. Each household stands for `scale` homes."""

    def __init__(
        self,
        households: Sequence[Household],
        responders: OwnHomes | None = None,
        *,
        scale: float = 1.0,
        compiled: bool | None = None,
    ) -> None:
        self.households, self.responders, self.scale = list(households), responders, scale
        own_ids = responders.ids if responders else []
        self.ids = [home.id for home in self.households] + own_ids
        self.weights = np.array([scale] * len(self.households) + [1.0] * len(own_ids))
        self.compiled = compiled
        self.fleet = Fleet(self.households, compiled=compiled) if self.households else None

    def loads(self, batch: Batch) -> FloatArray:
        """Each home's net kWh, shaped (homes, candidates, slots)."""
        parts = [self.fleet.answers(batch)[0]] if self.fleet else []
        return np.concatenate(parts + ([self.responders.loads(batch)] if self.responders else []))

    def totals(self, batch: Batch) -> Totals:
        """The answer of all the homes that the crowd stands for."""
        if self.fleet and not self.responders and self.scale == 1:
            return self.fleet.totals(batch)
        return self.add_up(self.loads(batch))

    def add_up(self, load_kwh: FloatArray) -> Totals:
        """The totals of loads shaped as `loads` gives them."""

        def total(values: FloatArray, unit: int) -> IntArray:
            return np.rint(np.tensordot(self.weights, values, 1) * unit).astype(np.int64)

        return Totals(
            total(load_kwh, MILLIWH_PER_KWH),
            total(np.maximum(-load_kwh, 0), MILLIWH_PER_KWH),
            total((load_kwh**2).sum(axis=-1), WH2_PER_KWH2),
        )

    def without_habits(self) -> "Crowd":
        """The same homes, each of them answering to prices."""
        if all(home.controller != "habit" for home in self.households):
            return self
        homes = [replace(home, controller="meter") for home in self.households]
        return Crowd(homes, self.responders, scale=self.scale, compiled=self.compiled)


def sample(places: IntArray, homes: int) -> IntArray:
    """That many of the places in a list of households, in short runs spread evenly over it."""
    if homes >= len(places):
        return places
    runs = min(homes, _SAMPLE_RUNS)
    run = np.arange(homes) * runs // homes
    skipped = (2 * run + 1) * (len(places) - homes) // (2 * runs)
    return np.asarray(places[np.arange(homes) + skipped])


def homes_at(households: Sequence[Household], places: IntArray) -> list[Household]:
    """Only these homes are generated, and a run of them at once, which is far quicker."""
    runs = np.split(places, np.flatnonzero(np.diff(places) != 1) + 1) if len(places) else []
    return [home for run in runs for home in households[int(run[0]) : int(run[-1]) + 1]]


def connected(households: Sequence[Household], result: Result) -> IntArray:
    """The places of the households that are not behind a lost concentrator."""
    places = np.arange(len(households))
    concentrators = result.settings.get("concentrators")
    if not concentrators:
        return places
    kept, missing = np.ones(len(places), dtype=bool), set(result.missing_meters)
    for number, share in enumerate(shares(len(places), concentrators), 1):
        kept[share] = f"concentrator-{number}" not in missing
    return places[kept]


def crowd_of_run(
    households: Sequence[Household],
    places: IntArray,
    result: Result,
    responders: Responders | None = None,
    *,
    is_sample: bool = False,
) -> Crowd:
    """The households at those places whose meters were not lost."""
    missing = set(result.missing_meters)
    homes = [home for home in homes_at(households, places) if home.id not in missing]
    own_ids = [uid for uid in (responders.ids if responders else ()) if uid not in missing]
    scale = (result.meters - len(own_ids)) / max(len(homes), 1) if is_sample else 1.0
    # Never True, which could compile for fewer homes than a run does.
    worth = worth_compiling(homes, _CANDIDATES_OF_A_REPORT, slope=bool(result.price_slope))
    own = OwnHomes(responders, own_ids) if responders and own_ids else None
    return Crowd(homes, own, scale=scale, compiled=None if worth else False)
