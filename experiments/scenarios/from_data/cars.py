"""Giving homes cars: from real charging sessions, or from the plain settings."""

import math
import random
from collections.abc import Sequence
from dataclasses import replace

from experiments.readers.series.sessions import ChargingSession
from experiments.scenarios.from_data.flexibility import Flexibility
from experiments.scenarios.from_data.owners import Owners
from meter_agent.model.appliances import Shiftable
from meter_agent.model.windows import Window
from shared.horizon import DAY_MINUTES, Horizon

_ON_TOP = "Their charging comes on top of the readings."


def cars_for(
    ids: Sequence[str],
    sessions: Sequence[ChargingSession] | None,
    terms: Flexibility,
    choice: Owners,
    horizon: Horizon,
) -> tuple[dict[str, list[Shiftable]], list[str]]:
    """Each home's cars, and what that assumes. With no `car_share`, each session is one car."""
    if sessions is None and not terms.car_share:
        return {}, []
    owners = choice.among(ids, 1.0 if terms.car_share is None else terms.car_share, terms.seed)
    if not owners:
        enough = math.ceil(100 / len(ids)) / 100
        return {}, [
            f"No car charges, as a car_share of {terms.car_share:g} rounds to no home."
            f" With flexibility.car_share = {enough:g}, one has a car."
        ]
    if sessions is None:
        car = Shiftable("car", terms.car_kwh, terms.charger_kw, terms.car_window)
        return {uid: [car] for uid in owners}, [
            f"{len(owners):,} of {len(ids):,} homes are assumed to charge a car by"
            f" {terms.car_kwh:g} kWh in {terms.car_window}, at up to {terms.charger_kw:g} kW."
            f" {_ON_TOP}"
        ]
    if not sessions:
        return {}, ["No car charges, as no session in the file starts on this day."]
    cars = [car_of(session, terms, horizon) for session in sessions]
    random.Random(terms.seed).shuffle(cars)
    count = len(cars) if terms.car_share is None else len(owners)
    fleet: dict[str, list[Shiftable]] = {}
    for index in range(count):
        garage = fleet.setdefault(owners[index % len(owners)], [])
        name = f"car {len(garage) + 1}" if garage else "car"
        garage.append(replace(cars[index % len(cars)], name=name))
    reuse = ", some of them more than once" if count > len(cars) else ""
    given = (
        f"{len(fleet):,} of {len(ids):,} homes are assumed to have a car, given at random from the"
        f" day's {len(cars):,} charging sessions{reuse}. {_ON_TOP}"
    )
    return fleet, [given, *session_assumptions(sessions, terms)]


def session_assumptions(sessions: Sequence[ChargingSession], terms: Flexibility) -> list[str]:
    lines = [
        f"Cars charge at up to {terms.charger_kw:g} kW, or as fast as their session shows. In a"
        " run of one day, a stay past midnight uses the early hours of the same day."
    ]
    if endless := sum(session.end is None for session in sessions):
        until = terms.car_window.labels()[1]
        lines.append(f"Sessions with no end ({endless:,}) are assumed to last until {until}.")
    return lines


def car_of(session: ChargingSession, terms: Flexibility, horizon: Horizon) -> Shiftable:
    """A session as an appliance that takes all of its energy, however short its stay."""
    start = 60 * session.start.hour + session.start.minute
    if session.end is None:
        stay = (terms.car_window.end_minute - start) % DAY_MINUTES
        stay = max(stay, math.ceil(60 * session.energy_kwh / terms.charger_kw))
    else:
        days = (session.end.date() - session.start.date()).days
        stay = DAY_MINUTES * days + 60 * session.end.hour + session.end.minute - start
    window = _window(start, stay)
    if not window.shares(horizon).any():  # the whole stay is in the hour that the clocks skip
        window = _window(start, stay + 60)
    hours = float(window.shares(horizon).sum()) * horizon.slot_hours
    needed_kw = math.ceil(1000 * session.energy_kwh / hours) / 1000
    return Shiftable("car", session.energy_kwh, max(terms.charger_kw, needed_kw), window)


def _window(start: int, stay_minutes: int) -> Window:
    end = start + min(max(stay_minutes, 1), DAY_MINUTES - 1)
    return Window(start, end if end <= DAY_MINUTES else end - DAY_MINUTES)
