import datetime as dt

import pytest

from experiments.scenarios.from_data.expansion import DataScenario
from experiments.scenarios.loading import load_scenario
from shared.errors import InputError
from shared.horizon import Horizon
from shared.storage.documents import read_document
from tests.experiments.readers.samples import slots, table
from tests.experiments.scenarios.from_data.street import DAY, write_scenario

SHARES = {
    "solar_share": 0.5,
    "battery_share": 0.2,
    "heat_pump_share": 0.3,
    "cheapest_share": 0.1,
    "habit_share": 0.4,
    "car_share": 0.5,
}


def street(folder, **flexibility):
    """Twenty homes, of which eight have no readings on the last day."""
    rows = [(n, s) for n in range(20) for s in slots(DAY) if n >= 8 or s.start.day != 28]
    text = table("home,start,kWh", lambda r: f"h{r[0]},{r[1].start},{r[1].kwh}", rows)
    (folder / "many.csv").write_text(text)
    return write_scenario(folder, readings={"file": "many.csv"}, flexibility=flexibility)


def test_each_share_is_met_and_marked_as_assumed(tmp_path):
    scenario = load_scenario(street(tmp_path, **SHARES))
    homes = scenario.households
    panels = {home.id for home in homes if home.solar_kwh is not None}
    batteries = {home.id for home in homes if home.battery}
    assert (len(panels), len(batteries), sum(bool(home.thermal) for home in homes)) == (10, 4, 6)
    assert batteries < panels
    controllers = [home.controller for home in homes]
    assert (controllers.count("cheapest"), controllers.count("habit")) == (2, 8)
    assert sum("of 20 homes are assumed to" in line for line in scenario.assumptions) == len(SHARES)


def test_a_home_keeps_its_equipment_when_others_drop_out(tmp_path):
    path = street(tmp_path, **SHARES)
    data = DataScenario(read_document(path), "street", tmp_path)

    def owned(day):
        horizon = Horizon.of_day(dt.date(2024, 10, day), "Europe/Berlin", 60)
        return {
            home["id"]: (sorted(home), home.get("battery"), home.get("controller"))
            for home in data.expanded(horizon)["households"]
        }

    first, last = owned(26), owned(28)
    assert len(last) == 12
    assert last == {uid: first[uid] for uid in last}


@pytest.mark.parametrize("outdoor_c", [-25, 35])
def test_a_heat_pump_can_serve_its_home_in_any_weather(outdoor_c, tmp_path):
    scenario = load_scenario(street(tmp_path, heat_pump_share=0.1, outdoor_c=outdoor_c))
    assert f"a mean of {outdoor_c} °C outdoors" in " ".join(scenario.assumptions)


def test_controllers_cannot_outnumber_the_homes(tmp_path):
    with pytest.raises(InputError, match="add up to over 1"):
        load_scenario(street(tmp_path, cheapest_share=0.6, habit_share=0.6))
