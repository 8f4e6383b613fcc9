"""Turning a scenario with data tables into a plain one, for its own day or any other."""

import datetime as dt
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import structlog

from experiments.readers.options import Kind
from experiments.readers.series.sessions import ChargingSession
from experiments.scenarios.from_data import DATA_TABLES
from experiments.scenarios.from_data.cars import car_of, cars_for, session_assumptions
from experiments.scenarios.from_data.equipment import equipped
from experiments.scenarios.from_data.flexibility import Flexibility, parse_flexibility
from experiments.scenarios.from_data.homes import read_homes
from experiments.scenarios.from_data.owners import Owners
from experiments.scenarios.from_data.sources import IN_A_SCENARIO, Source, sources_of
from meter_agent.model.household import Household
from shared.errors import InputError
from shared.horizon import Horizon, parse_horizon
from shared.runtime.logs import ensure_logging
from shared.schema import quoted
from shared.storage.documents import Document

KINDS: tuple[Kind, ...] = ("readings", "prices", "sessions")

_log = structlog.get_logger()


class DataScenario:
    """Keeps its files open, so that a range of days costs one pass over each."""

    def __init__(
        self, document: Document, name: str, base: Path, spelling: str = IN_A_SCENARIO
    ) -> None:
        self.document, self._name, self._base, self._spelling = document, name, base, spelling
        self._owners = Owners()
        if "horizon" not in document:
            raise InputError(f"{name}: the [horizon] table is missing; add it")
        self.horizon = parse_horizon(document["horizon"], name)
        if self.horizon.date is None:
            raise InputError(
                f"{name}: horizon: data files and backtests need a real day; give date and timezone"
            )
        has_homes = "readings" in document or "sessions" in document
        if has_homes and "generate" in document:
            raise InputError(f"{name}: has both [generate] and homes from files; keep one")
        if "flexibility" in document and not has_homes:
            raise InputError(f"{name}: [flexibility] is for homes from files; add [readings]")

    @cached_property
    def sources(self) -> dict[Kind, list[Source]]:
        context = (self.horizon, self._name, self._base, self._spelling)
        return {
            kind: sources_of(kind, self.document[kind], *context) if kind in self.document else []
            for kind in KINDS
        }

    def with_files_of(self, other: "DataScenario") -> "DataScenario":
        """Take over what `other` has read, where both name the same files in the same way."""
        for kind, sources in self.sources.items():
            for source, earlier in zip(sources, other.sources[kind], strict=True):
                source.file = earlier.file
        return self

    def load(self, first: dt.date, last: dt.date) -> None:
        for sources in self.sources.values():
            for source in sources:
                source.load(first, last)

    def expanded(
        self,
        horizon: Horizon | None = None,
        *,
        need_households: bool = True,
        need_retailer: bool = True,
    ) -> Document:
        """The scenario with numbers in place of its data tables. It opens only the files needed."""
        horizon = horizon or self.horizon
        plain = {key: value for key, value in self.document.items() if key not in DATA_TABLES}
        plain["horizon"] = {
            "date": horizon.date,
            "timezone": horizon.timezone,
            "slot_minutes": horizon.slot_minutes,
        }
        assumed: list[str] = []
        if need_retailer and "prices" in self.document and isinstance(plain.get("retailer"), dict):
            plain["retailer"] = self._with_wholesale(plain["retailer"], horizon, assumed)
        if need_households and ("readings" in self.document or "sessions" in self.document):
            homes = [home.table() for home in self._households(horizon, assumed)]
            listed = plain.get("households", [])
            plain["households"] = listed + homes if isinstance(listed, list) else listed
        if isinstance(stated := plain.get("assumptions", []), list):
            plain["assumptions"] = stated + assumed
        return plain

    def _with_wholesale(
        self, retailer: dict[str, Any], horizon: Horizon, assumed: list[str]
    ) -> dict[str, Any]:
        if "wholesale" in retailer:
            raise InputError(f"{self._name}: has both [prices] and retailer.wholesale; keep one")
        (source,) = self.sources["prices"]
        day = source.day(horizon)
        stated = retailer.get("currency")
        # A sign such as $ or kr is shared by several currencies, so only codes are compared.
        codes = {str(code).upper() for code in (stated or "", day.currency) if len(str(code)) == 3}
        if len(codes) > 1:
            raise InputError(
                f"{self._name}: retailer: currency is {quoted(stated)}, but {source.name} is in"
                f" {day.currency}; give the retailer's prices and costs in {day.currency}"
            )
        assumed += source.assumptions(day)
        currency = {"currency": day.currency} if day.currency else {}
        return currency | retailer | {"wholesale": source.prices(day, horizon).tolist()}

    def _households(self, horizon: Horizon, assumed: list[str]) -> list[Household]:
        raw, retailer = self.document.get("flexibility", {}), self.document.get("retailer")
        terms = parse_flexibility(raw, retailer, horizon, self._name)
        sessions = self._sessions(horizon, assumed)
        if self.sources["readings"]:
            households = self._metered(sessions, terms, horizon, assumed)
        else:
            households = self._cars_alone(sessions or [], terms, horizon, assumed)
        households, about_equipment = equipped(households, terms, self._owners)
        assumed[:0] = about_equipment
        return households

    def _metered(
        self,
        sessions: list[ChargingSession] | None,
        terms: Flexibility,
        horizon: Horizon,
        assumed: list[str],
    ) -> list[Household]:
        homes = read_homes(self.sources["readings"], horizon)
        if homes.left_out:
            ensure_logging()
            _log.warning(homes.assumptions[-1], date=str(horizon.date))
        cars, about_cars = cars_for(list(homes.energy), sessions, terms, self._owners, horizon)
        assumed[:0] = terms.assumptions() + about_cars + homes.assumptions
        households = []
        for uid, energy in homes.energy.items():
            background_kwh, elastic = terms.split(energy.use_kwh, horizon)
            devices = tuple(elastic), tuple(cars.get(uid, ()))
            households.append(
                Household(uid, horizon, None, background_kwh, *devices, solar_kwh=energy.solar_kwh)
            )
        return households

    def _sessions(self, horizon: Horizon, assumed: list[str]) -> list[ChargingSession] | None:
        if not self.sources["sessions"]:
            return None
        (source,) = self.sources["sessions"]
        day = source.day(horizon)
        assumed += source.assumptions(day)
        if unusable := [place for place, cause in day.gaps.items() if "energy" in cause]:
            assumed.append(f"Sessions with no energy ({len(unusable):,}) are left out.")
        return day.sessions

    def _cars_alone(
        self,
        sessions: list[ChargingSession],
        terms: Flexibility,
        horizon: Horizon,
        assumed: list[str],
    ) -> list[Household]:
        if not sessions:
            (source,) = self.sources["sessions"]
            raise source.request.error(f"has no charging sessions for {horizon.date}")
        assumed[:0] = ["Each charging session is a home with no other load."]
        assumed += session_assumptions(sessions, terms)
        nothing = np.zeros(horizon.slots)
        return [
            Household(f"car-{number}", horizon, None, nothing, (), (car_of(one, terms, horizon),))
            for number, one in enumerate(sessions, 1)
        ]
