"""Giving shares of homes the panels, batteries, heat pumps and controllers of `[flexibility]`."""

from dataclasses import replace

from experiments.scenarios.from_data.flexibility import Flexibility
from experiments.scenarios.from_data.owners import Owners, lot
from experiments.scenarios.generators import equipment, weather
from meter_agent.model.household import Household

_WEAR_SHARE = 0.08  # a battery's wear per kWh, as a share of the flat price


def equipped(
    homes: list[Household], terms: Flexibility, owners: Owners
) -> tuple[list[Household], list[str]]:
    """The homes with their equipment, and what that assumes."""
    if not terms.adds_equipment:
        return homes, []
    horizon, present = homes[0].horizon, {home.id for home in homes}

    def chosen(share: float, thing: str) -> set[str]:
        return set(owners.among(present, share, terms.seed, thing))

    # Panels and batteries share a lot, so batteries go to homes with panels first.
    panels, batteries = chosen(terms.solar_share, "roof"), chosen(terms.battery_share, "roof")
    heat_pumps = chosen(terms.heat_pump_share, "heating")
    cheapest = chosen(terms.cheapest_share, "controller")
    habit = present - chosen(1 - terms.habit_share, "controller") - cheapest
    sun_kwh, outdoor_c = weather.sun_kwh_per_kwp(horizon), weather.outdoor_c(horizon)
    if terms.outdoor_c is not None:
        outdoor_c = (outdoor_c - outdoor_c.mean() + terms.outdoor_c).round(2)

    def with_equipment(home: Household) -> Household:
        size, hour = lot(terms.seed, home.id, "size"), 5.5 + 3 * lot(terms.seed, home.id, "rising")
        if home.id in panels:
            measured_kwh = 0.0 if home.solar_kwh is None else home.solar_kwh
            home = replace(home, solar_kwh=measured_kwh + equipment.solar_kwp(size) * sun_kwh)
        if home.id in batteries:
            battery = equipment.battery(size, wear_per_kwh=_WEAR_SHARE * terms.flat_price)
            home = replace(home, battery=(battery,))
        if home.id in heat_pumps:
            house = equipment.heat_pump(horizon, outdoor_c, size, rising_hour=hour)
            tank = equipment.water_tank(horizon, size, rising_hour=hour)
            home = replace(home, thermal=(house, tank))
        if home.id in cheapest:
            home = replace(home, controller="cheapest")
        elif home.id in habit:
            home = replace(home, controller="habit", habit_price=terms.flat_price or None)
        return home

    least, most = (equipment.battery(size).capacity_kwh for size in (0, 1))
    assumed = [
        (
            terms.solar_share,
            panels,
            f"have {equipment.solar_kwp(0):g} to {equipment.solar_kwp(1):g} kW of solar panels"
            f" that the readings do not show. A kW gives {sun_kwh.sum():.1f} kWh, as on a typical"
            " day at that date and place",
        ),
        (terms.battery_share, batteries, f"have a battery of {least:g} to {most:g} kWh"),
        (
            terms.heat_pump_share,
            heat_pumps,
            "have a heat pump for rooms and hot water, on top of the readings, with a mean of"
            f" {outdoor_c.mean():.0f} °C outdoors",
        ),
        (terms.cheapest_share, cheapest, "have a controller that sees only the prices"),
        (terms.habit_share, habit, "keep their habits at any price"),
    ]
    return list(map(with_equipment, homes)), [
        f"{len(who):,} of {len(homes):,} homes are assumed to {what}."
        for share, who, what in assumed
        if share
    ]
