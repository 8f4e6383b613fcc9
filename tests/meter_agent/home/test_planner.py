"""Days that follow one another at a meter."""

import datetime as dt
import math
import shutil
from pathlib import Path

import msgspec
import numpy as np
import pytest
from pytest import approx

from meter_agent.home.planner import Planner
from meter_agent.home.stored_plans import meter_state_file, stored_status
from meter_agent.model.household_file import read_plain_households
from meter_agent.replies import Meters
from meter_agent.solver.schedule import schedule
from shared.errors import InputError
from shared.horizon import Horizon
from shared.protocol.messages import Tentative
from tests.meter_agent.home.nights import (
    CAR,
    DISHWASHER,
    EVERYTHING,
    HEAT_PUMP,
    ONE_DAY,
    TODAY,
    ZONE,
    cheap,
    homes,
    local,
    planner_with,
    power_kw,
)
from tests.services import final_for

TOMORROW = TODAY + ONE_DAY


def answer_kwh(planner, final, now):
    meters = Meters(planner.households, homes_on=lambda day: planner.homes_on(day, now))
    terms = {"price_slope": [final.price_slope], "export_price": final.export_price}
    asked = Tentative(1, "n", 1, final.horizon, [final.prices], [final.ties], **terms)
    return np.array(meters.reply(0, asked).demand_milliwh[0]) / 1e6


def planned_load_kwh(plan):
    solar_kwh = np.array(plan.courses["flat"].solar_kwh or 0.0)
    return 0.3 + np.sum(list(plan.power_kw["flat"].values()), axis=0) - solar_kwh


def live(households, first, days, folder):
    """Each day's plan, under random prices, fallbacks, days with no final, and restarts."""
    random, plans = np.random.default_rng(first.month), []
    planner = planner_with(
        final_for(first), now=local(first, 0), households=households, folder=folder
    )
    for number, day in enumerate(first + n * ONE_DAY for n in range(days)):
        planner.update(local(day, 0))
        if number % 3 == 1:
            planner = planner_with(now=local(day, 5.5), households=households, folder=folder)
        plans.append(planner.plans[0])
        slots = Horizon.of_day(day + ONE_DAY, ZONE, 60).slots
        if number % 7 in (3, 4):
            continue
        final = final_for(
            day + ONE_DAY,
            [0.25] * slots if number % 7 == 5 else random.uniform(-0.02, 0.4, slots).tolist(),
            fallback="no meters" if number % 7 == 5 else None,
            ties=("spread", "earliest")[number % 2],
            price_slope=0.004 * (number % 4 == 0),
            export_price=[0.05] * slots,
        )
        answered_kwh = answer_kwh(planner, final, local(day, 17))
        planner.take(final, local(day, 17))
        planner.update(local(day, 17))
        assert planner.plans[0] == plans[-1]
        assert planned_load_kwh(planner.plans[1]) == approx(answered_kwh, abs=1e-5)
    return plans


def nights(plans, device):
    """The device's kWh in each slot from one noon to the next, with the hour on the clock."""
    hours = np.concatenate([plan.horizon.clock_minutes() // 60 for plan in plans])
    kwh = np.concatenate([plan.power_kw["flat"][device] for plan in plans])
    noons = np.flatnonzero(hours == 12)
    return list(zip(np.split(hours, noons)[1:-1], np.split(kwh, noons)[1:-1], strict=True))


@pytest.mark.parametrize("first", [dt.date(2026, 3, 21), dt.date(2026, 10, 18)])
@pytest.mark.parametrize("devices", [{"shiftable": [CAR]}, EVERYTHING], ids=["car", "everything"])
def test_every_night_of_weeks_gets_exactly_its_energy(tmp_path, first, devices):
    days = 10 if devices is EVERYTHING else 29
    plans = live(homes(**devices), first, days, tmp_path)
    assert {plan.basis for plan in plans} == {"final", "fallback", "stand-in"}
    assert len({plan.horizon.slots for plan in plans}) == 2
    assert not any(plan.courses["flat"].problems for plan in plans)
    evenings_kwh = []
    for hours, kwh in nights(plans, "car"):
        assert kwh.sum() == approx(14, abs=1e-4)
        assert not kwh[(hours >= 7) & (hours < 18)].any()
        evenings_kwh.append(kwh[hours >= 18].sum())
    assert len(evenings_kwh) == days - 1 and min(evenings_kwh) < 1 and max(evenings_kwh) > 13
    if devices is not EVERYTHING:
        return
    for _, kwh in nights(plans, "dishes"):
        assert np.trim_zeros(kwh) == approx([0.6, 0.6, 0.3], abs=1e-5)
    stored_kwh, temperature_c, kept = 3.0, 19.5, math.exp(-0.2 / 10)
    for plan in plans:
        devices_kw, course = plan.power_kw["flat"], plan.courses["flat"]
        for battery, heat in zip(devices_kw["battery"], devices_kw["heat"], strict=True):
            stored_kwh += battery * 0.9 if battery > 0 else battery / 0.9
            temperature_c = kept * temperature_c + (1 - kept) * (4 + 3 * heat / 0.2)
            assert -1e-3 < stored_kwh < 10.001 and 18.999 < temperature_c < 21.501
        assert course.stored_kwh["battery"][-1] == approx(stored_kwh, abs=1e-3)
        assert course.temperature_c["heat"][-1] == approx(temperature_c, abs=1e-3)
        assert stored_kwh > 2.999 and temperature_c > 19.499


@pytest.mark.parametrize("devices", [{"shiftable": [CAR]}, EVERYTHING], ids=["car", "everything"])
@pytest.mark.parametrize("day", [TODAY, TOMORROW])
def test_a_first_day_is_answered_and_planned_as_schedule_has_it(devices, day):
    final = cheap(day, 23, 2, price_slope=0.01, export_price=[0.05] * 24)
    planner, now = Planner(homes(**devices), ZONE, None), local(TODAY, 17)
    expected = schedule(
        *homes(**devices), final.prices, "spread", price_slope=0.01, export_price=0.05
    )
    assert answer_kwh(planner, final, now) == approx(expected.load_kwh, abs=1e-5)
    planner.take(final, now)
    planner.update(now)
    assert planned_load_kwh(planner.plans[-1]) == approx(expected.load_kwh, abs=1e-5)
    if day == TOMORROW:
        assert power_kw(planner, "car")[12:36].sum() == approx(14, abs=1e-4)


def test_a_cycle_that_is_running_at_midnight_goes_on_whatever_the_new_prices():
    finals = cheap(TODAY, 23, 0, 1), cheap(TOMORROW, 4, 5, 6)
    planner = planner_with(*finals, now=local(TODAY, 0), households=homes(cycle=[DISHWASHER]))
    assert power_kw(planner, "dishes")[22:32] == approx([0, 0.6, 0.6, 0.3, 0, 0, 0, 0, 0, 0])


def test_late_prices_change_only_the_rest_of_a_stand_in_day():
    planner = planner_with(cheap(TODAY, 0, 1), now=local(TODAY, 0))
    planner.update(local(TOMORROW, 0))
    planner.take(cheap(TOMORROW, 5, 4), local(TOMORROW, 0.5))
    planner.update(local(TOMORROW, 0.5))
    assert planner.plans[0].basis == "final"
    assert power_kw(planner, "car")[:7] == approx([3.6, 0, 0, 0, 3.2, 7.2, 0])


@pytest.mark.parametrize(("hour", "morning_kwh"), [(3, 14), (6.5, 3.6), (12, 0)])
def test_after_days_without_the_meter_the_open_stay_gets_all_that_it_can(
    tmp_path, hour, morning_kwh
):
    planner_with(cheap(TODAY, 22, 23), now=local(TODAY, 0), folder=tmp_path)
    now = local(TODAY + 4 * ONE_DAY, hour)
    planner = planner_with(now=now, folder=tmp_path)
    assert not power_kw(planner, "car")[: int(hour)].any()
    assert power_kw(planner, "car")[:7].sum() == approx(morning_kwh)
    assert bool(stored_status(tmp_path, now)["problems"]) == (morning_kwh < 14)


def test_a_reboot_with_an_old_clock_loses_no_plan(tmp_path):
    planner = planner_with(cheap(TODAY, 22, 23), now=local(TODAY, 0), folder=tmp_path)
    planner.take(cheap(TOMORROW, 2, 3), local(TODAY, 18))
    planner.update(local(TODAY, 18))
    rebooted = planner_with(now=local(TODAY - 40 * ONE_DAY, 3), folder=tmp_path)
    rebooted.update(local(TOMORROW, 1))
    assert rebooted.plans == planner.plans[1:]


def test_an_edit_counts_what_the_night_has_had(tmp_path):
    finals = cheap(TODAY, 18, 3), cheap(TOMORROW, 2, 3)
    planner = planner_with(*finals, now=local(TODAY, 0), folder=tmp_path)
    before, bigger = power_kw(planner, "car"), homes(shiftable=[CAR | {"energy_kwh": 20}])
    planner.edit(bigger, "homes.toml")
    restarted = planner_with(now=local(TODAY, 20), households=bigger, folder=tmp_path)
    planner.update(local(TODAY, 20))
    assert planner.plans == restarted.plans
    assert power_kw(planner, "car")[:20] == approx(before[:20]) and before[18] == 7.2
    assert power_kw(planner, "car")[12:36].sum() == approx(20)
    with pytest.raises(InputError, match="toml: other household ids take a restart"):
        planner.edit(homes(id="other"), "homes.toml")


def test_an_edit_at_noon_makes_no_debt_of_last_night():
    planner = planner_with(cheap(TODAY, 2, 3), cheap(TOMORROW, 2, 3), now=local(TODAY, 0))
    planner.edit(homes(shiftable=[CAR | {"energy_kwh": 20}], cycle=[DISHWASHER]), "homes.toml")
    planner.update(local(TODAY, 12))
    assert [plan.courses["flat"].problems for plan in planner.plans] == [[], []]
    assert power_kw(planner, "car")[:36].sum() == approx(14 + 20)
    assert power_kw(planner, "dishes")[:36].sum() == approx(1.5)


def test_the_day_after_tomorrow_is_answered_as_it_will_be_planned():
    planner = planner_with(cheap(TODAY, 2, 3), cheap(TOMORROW, 22, 23), now=local(TODAY, 0))
    final = cheap(TOMORROW + ONE_DAY, 2, 3)
    answered_kwh = answer_kwh(planner, final, local(TODAY, 17))
    planner.take(final, local(TODAY, 17))
    planner.update(local(TOMORROW, 0))
    assert planned_load_kwh(planner.plans[1]) == approx(answered_kwh, abs=1e-5)


def test_a_day_too_cold_is_heated_at_full_power_and_said_to_be(tmp_path):
    cold = homes(thermal=[HEAT_PUMP | {"ambient_c": -40}])
    planner = planner_with(
        cheap(TODAY), cheap(TOMORROW), now=local(TODAY, 0), households=cold, folder=tmp_path
    )
    assert power_kw(planner, "heat") == approx(3, abs=1e-3)
    assert answer_kwh(planner, cheap(TOMORROW), local(TODAY, 1)) == approx(3.3, abs=1e-3)
    today, tomorrow = stored_status(tmp_path, local(TODAY, 1))["problems"]
    assert "heat" in today and "under what is asked" in tomorrow


def test_the_first_releases_plans_are_kept_and_their_night_is_mended(tmp_path):
    finals = cheap(TODAY, 2, 3), cheap(TOMORROW, 22, 23)
    alone = [planner_with(final, now=final.horizon.start).plans[0] for final in finals]
    old = [msgspec.structs.replace(plan, courses={}, first_made_at=None) for plan in alone]
    planner_with(*finals, now=local(TODAY, 0), folder=tmp_path)
    file = meter_state_file(tmp_path)
    file.save(msgspec.structs.replace(file.read(), plans=old))
    planner = planner_with(now=local(TODAY, 19), folder=tmp_path)
    assert planner.plans[0].power_kw == old[0].power_kw
    assert power_kw(planner, "car")[12:36].sum() == approx(14)


def test_a_state_that_the_first_release_wrote_is_followed(tmp_path):
    stored = shutil.copytree(Path(__file__).parents[2] / "stored" / "format-1", tmp_path / "stored")
    state = meter_state_file(stored / "meter").read()
    planner = Planner(read_plain_households(str(stored / "homes.toml")), "UTC", stored / "meter")
    planner.update(state.plans[0].horizon.start + dt.timedelta(hours=1))
    assert planner.plans[0].power_kw == state.plans[0].power_kw
    assert planner.finals == state.finals


def test_a_meter_that_cannot_store_carries_on_and_stores_later(tmp_path):
    planner = Planner(homes(), ZONE, tmp_path)
    (tmp_path / "meter.json").mkdir()
    planner.take(final_for(TODAY), local(TODAY, 1))
    planner.update(local(TODAY, 1))
    assert planner.plans and "meter.json: cannot be written" in planner.storage_problem
    (tmp_path / "meter.json").rmdir()
    planner.update(local(TODAY, 2))
    assert not planner.storage_problem
    assert Planner(homes(), ZONE, tmp_path).plans == planner.plans
