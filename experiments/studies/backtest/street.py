"""The homes of a backtest, living through one day after another as their meters would."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from meter_agent.home.course import Course, plan_courses, standing
from meter_agent.home.day_plan import on_day
from meter_agent.home.stays import HomeState, span
from meter_agent.model.household import Household
from meter_agent.solver.schedule import Schedule
from retailer_agent.accounts import Accounts
from retailer_agent.market import Market
from shared.arrays import MILLIWH_PER_KWH
from shared.horizon import Horizon
from shared.protocol.price_formats import DayPrices
from shared.protocol.ties import Ties
from shared.protocol.totals import Totals
from shared.schema import quoted


@dataclass(frozen=True)
class LivedDay:
    """What the homes did under a tariff. Bills and payoffs are by household id."""

    accounts: Accounts
    bills: dict[str, float]
    payoffs: dict[str, float]
    problems: list[str]


class Street:
    """It carries each home's stays and stores over midnight. Its first day has no history."""

    def __init__(self) -> None:
        self._homes: list[Household] = []
        self._states: dict[str, HomeState] = {}
        self._tariff: DayPrices | None = None

    @property
    def owed_kwh(self) -> float:
        """What the stays that are open at the last midnight still need."""
        states = self._states.values()
        return sum(
            stay.owed_kwh for state in states for stay in state.stays if stay.is_due(state.at)
        )

    def standing(self, households: Sequence[Household]) -> list[Household]:
        """The homes as they answer the retailer on the next day."""
        return list(map(standing, *self._at_midnight(households)))

    def live(
        self, households: Sequence[Household], market: Market, offer: Accounts, ties: Ties
    ) -> LivedDay:
        """Follow the tariff of `offer` through the next day, and settle the accounts."""
        terms = (market.export_price, offer.price_slope, ties)
        self._tariff = DayPrices(market.horizon, offer.prices, market.currency, *terms)
        totals = Totals.zero(1, market.horizon.slots)
        bills, payoffs, problems = {}, {}, []
        for home, (course, schedule) in self._follow(households, self._tariff):
            load_milliwh = np.rint(schedule.load_kwh * MILLIWH_PER_KWH).astype(np.int64)
            totals += Totals.of_home(load_milliwh[None], has_slope=bool(market.price_slope))
            bills[home.id], payoffs[home.id] = schedule.bill, schedule.payoff
            problems += [f"household {quoted(home.id)}, {text}" for text in course.problems]
        batch = market.batch(offer.prices, (ties,), offer.price_slope)
        return LivedDay(market.settle(batch, totals).accounts(0), bills, payoffs, problems)

    def stand_in(self, day: Horizon) -> None:
        """Pass a day that could not be priced: the last homes follow the last prices."""
        if self._tariff is not None:
            self._follow([on_day(home, day) for home in self._homes], self._tariff.on(day))

    def _follow(
        self, households: Sequence[Household], tariff: DayPrices
    ) -> list[tuple[Household, tuple[Course, Schedule]]]:
        homes, states = self._at_midnight(households)
        planned = list(zip(homes, plan_courses(homes, states, tariff), strict=True))
        _, midnight = span(tariff.horizon)
        self._homes = homes
        self._states = {home.id: course.state_at(midnight) for home, (course, _) in planned}
        return planned

    def _at_midnight(
        self, households: Sequence[Household]
    ) -> tuple[list[Household], Sequence[HomeState | None]]:
        homes = list(households)
        if not self._homes:
            return homes, [None] * len(homes)
        day, listed = homes[0].horizon, {home.id for home in homes}
        # A home that has no data for this day still finishes the night that it began.
        for gone in (home for home in self._homes if home.id not in listed):
            state = self._states[gone.id]
            if any(stay.is_due(state.at) for stay in state.stays):
                bare = Household(gone.id, day, gone.limit_kw, np.zeros(day.slots))
                homes.append(
                    replace(bare, controller=gone.controller, habit_price=gone.habit_price)
                )
        newcomer = HomeState(span(day)[0])
        return homes, [self._states.get(home.id, newcomer).at_midnight(home) for home in homes]
