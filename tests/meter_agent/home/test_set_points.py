"""Whether a real device can follow its set points, and what Home Assistant is shown."""

import dataclasses
import datetime as dt
import json

import jinja2
import numpy as np
import pytest
from pytest import approx

from meter_agent.home.day_plan import make_plan
from meter_agent.home.home_assistant import discovery
from meter_agent.home.set_points import Moment, notice
from meter_agent.home.topic_levels import topic_names
from shared.protocol.messages import encode
from shared.protocol.topics import Topics
from tests.meter_agent.home.nights import (
    BATTERY,
    CAR,
    EVERYTHING,
    TODAY,
    cheap,
    homes,
    local,
    planner_with,
    tell,
)
from tests.services import final_for

HOUR = dt.timedelta(hours=1)


def followed(plans, device):
    """Each message of a day, with the hours for which it holds."""
    now = local(TODAY, 0)
    while now < local(TODAY, 24):
        moment = Moment(plans, now)
        later = moment.next_change("flat")
        yield now, (later - now) / HOUR, dict(moment.set_points("flat"))[f"set_point/{device}"]
        now = later


def test_a_car_is_never_asked_for_less_than_it_can_take_nor_before_it_is_there():
    car = CAR | {"energy_kwh": 5.3, "min_kw": 1.4, "window": ["18:20", "23:00"]}
    plans = planner_with(
        cheap(TODAY, 18, 21), now=local(TODAY, 0), households=homes(shiftable=[car])
    ).plans
    messages = list(followed(plans, "car"))
    drawn = [(now, told["now_kw"]) for now, _, told in messages if told["now_kw"]]
    assert drawn[0][0] >= local(TODAY, 18 + 1 / 3)
    assert min(kw for _, kw in drawn) > 1.399 and max(kw for _, kw in drawn) < 7.201
    assert sum(hours * told["now_kw"] for _, hours, told in messages) == approx(5.3, abs=0.005)
    assert sum(hours * told["relay"] * 7.2 for _, hours, told in messages) == approx(5.3, abs=0.005)


def test_a_cycles_relay_closes_once_for_its_minutes():
    final = cheap(TODAY, 20, 21, 22)
    plans = planner_with(final, now=local(TODAY, 0), households=homes(**EVERYTHING)).plans
    closed = [(now, hours) for now, hours, told in followed(plans, "dishes") if told["relay"]]
    assert sum(hours for _, hours in closed) == approx(2.5, abs=1e-3)
    assert (closed[-1][0] - closed[0][0]) / HOUR + closed[-1][1] == approx(2.5, abs=1e-3)


@pytest.mark.parametrize("energy_kwh", [0.9, 3.6, 6.3])
def test_a_relay_gives_its_energy_however_often_the_slot_is_planned_again(energy_kwh):
    car = CAR | {"energy_kwh": energy_kwh, "min_kw": 1.4, "window": ["02:00", "03:00"]}
    home = homes(shiftable=[car], battery=[BATTERY])
    planner, drawn_kw = planner_with(cheap(TODAY), now=local(TODAY, 0), households=home), []
    for minute in range(60):
        now = local(TODAY, 2 + minute / 60)
        if minute % 10 == 5:
            tell(planner, "battery", now, percent=30)
        told = dict(Moment(planner.plans, now).set_points("flat"))["set_point/car"]
        drawn_kw.append((7.2 * told["relay"], told["now_kw"]))
    assert np.mean(drawn_kw, axis=0) == approx(energy_kwh, abs=7.2 / 60)


def test_many_relays_draw_a_level_load_through_a_slot():
    (home,) = homes(shiftable=[CAR | {"energy_kwh": 1.8, "window": ["02:00", "03:00"]}])
    street = [dataclasses.replace(home, id=f"home-{number}") for number in range(400)]
    plans = [make_plan(street, final_for(TODAY), final_for(TODAY).horizon)]
    for hour in (2, 2.25, 2.5, 2.75, 2.999):
        moment = Moment(plans, local(TODAY, hour))
        told = [dict(moment.set_points(home.id))["set_point/car"] for home in street]
        assert {car["duty"] for car in told} == {0.25}
        assert np.mean([car["relay"] for car in told]) == approx(0.25, abs=0.06)
    for car in told:
        minutes = [60 * (end - start) / HOUR for start, end in car["relay_times"]]
        assert sum(minutes) == approx(15, abs=0.04) and min(minutes) > 2.98


@pytest.mark.parametrize("hour", [12.5, 23.5])
def test_home_assistant_can_read_every_entity_and_the_meter_takes_every_input(hour):
    final, now = cheap(TODAY, 2, 3, export_price=[0.05] * 24), local(TODAY, hour)
    planner = planner_with(final, now=now, households=homes(**EVERYTHING))
    moment = Moment(planner.plans, now)
    posts = [*moment.set_points("flat"), notice([], [])]
    posted = {f"meters/flat/{leaf}": json.loads(encode(payload)) for leaf, payload in posts}
    render = jinja2.Environment(undefined=jinja2.StrictUndefined).from_string
    shown = {}
    for _, entity in discovery(
        *planner.households, moment.tariffs[0], Topics(), prefix="ha", status_topic="s"
    ):
        if "state_topic" in entity:
            message = posted[entity["state_topic"]]
            shown[entity["name"]] = render(entity["value_template"]).render(value_json=message)
        if "command_topic" in entity:
            template = entity.get("command_template") or entity["payload_press"]
            payload = render(template).render(value="06:30" if "pattern" in entity else 20.0)
            level = entity["command_topic"].removeprefix("meters/flat/tell/")
            planner.tell(0, level, payload.encode(), now)
    assert shown.items() >= {"Export price": "0.05", "car ready by": "07:00"}.items()
    assert float(shown["battery level"]) == approx(
        10 * float(shown["battery stored energy"]), abs=0.1
    )
    assert 19 <= float(shown["heat temperature"]) <= 21.5
    assert (float(shown["Solar planned"]) > 1.9) == (hour < 13)
    assert planner.plans[0].courses["flat"].opening.levels == {"battery": 2, "heat": 20}


def test_any_appliance_name_stays_text_in_topics_and_templates():
    levels = topic_names(["heat pump", "heat_pump", "a/+/#", "wärme", "{{ 1 }}"])
    assert len(set(levels.values())) == 5
    assert (levels["heat_pump"], levels["a/+/#"], levels["wärme"]) == ("heat_pump", "a_", "wärme")
    (home,) = homes(shiftable=[CAR | {"name": "{{ ü/# }}"}])
    tariff = make_plan([home], final_for(TODAY), final_for(TODAY).horizon).tariff
    entities = dict(discovery(home, tariff, Topics("n"), prefix="ha", status_topic="n/status/flat"))
    assert len({entity["unique_id"] for entity in entities.values()}) == len(entities) == 9
    for topic, entity in entities.items():
        assert topic.split("/")[2:] == [entity["unique_id"], "config"]
        assert entity["unique_id"].isascii() and entity["unique_id"].isidentifier()
        assert "ü" not in entity["value_template"] + entity.get("command_template", "")
        assert "#" not in entity["state_topic"] + entity.get("command_topic", "")
        assert entity.get("device_class") != "monetary"
