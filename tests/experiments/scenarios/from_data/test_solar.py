"""Whatever the metering, the home's use less its solar is the load that the grid saw."""

import numpy as np
import pytest
from pytest import approx

from experiments.scenarios.loading import load_scenario
from meter_agent.solver.schedule import schedule
from tests.experiments.readers.samples import on, slots, table
from tests.experiments.scenarios.from_data.street import DAY, write_scenario

SLOTS = slots(DAY)
USE = 0.4
SUN = np.array([slot.sun_kwh for slot in on(DAY, SLOTS)])
DRAWN, EXPORT = np.maximum(USE - SUN, 0), np.maximum(SUN - USE, 0)


def scenario_of(folder, header, row, flexibility=None, **keys):
    def line(slot):
        net = USE - slot.sun_kwh
        cells = row.format(use=USE, sun=slot.sun_kwh, net=net, drawn=max(net, 0), fed=max(-net, 0))
        return f"{slot.start},{cells}"

    (folder / "one.csv").write_text(table(f"time,{header}", line, SLOTS))
    readings = {"file": "one.csv", "unit": "kWh"} | keys
    return load_scenario(write_scenario(folder, readings=readings, flexibility=flexibility))


@pytest.mark.parametrize(
    ("header", "row", "use", "solar"),
    [
        ("Net", "{net}", DRAWN, EXPORT),
        ("Import,Export", "{drawn},{fed}", DRAWN, EXPORT),
        ("Grid,Solar", "{net},{sun}", USE, SUN),
        ("Import,Export,PV", "{drawn},{fed},{sun}", USE, SUN),
        ("Consumption,Export,PV", "{drawn},{fed},{sun}", USE, SUN),
        ("Consumption,Export,PV", "{use},{fed},{sun}", USE, SUN),
        ("Consumption,Generation", "{use},{sun}", USE, SUN),
    ],
)
def test_use_and_solar_are_recovered(header, row, use, solar, tmp_path):
    scenario = scenario_of(tmp_path, header, row)
    (home,) = scenario.households
    assert (home.background_kwh, home.solar_kwh) == (approx(use), approx(solar))
    assert "solar panels" in " ".join(scenario.assumptions)


def test_at_the_flat_price_the_home_has_its_net_readings(tmp_path):
    scenario = scenario_of(tmp_path, "Grid,Solar", "{net},{sun}", {"elasticity": -0.2})
    plan = schedule(scenario.households[0], [0.2] * 25, "earliest", export_price=0.2)
    assert plan.load_kwh == approx(USE - SUN, abs=1e-3)


def test_metering_overrules_the_guess(tmp_path):
    (home,) = scenario_of(tmp_path, "Import,PV", "{use},{sun}", metering="gross").households
    assert (home.background_kwh, home.solar_kwh) == (approx(USE), approx(SUN))
    (home,) = scenario_of(tmp_path, "Net", "{net}", metering="import-only").households
    assert (home.background_kwh, home.solar_kwh) == (approx(DRAWN), None)


def test_an_export_register_of_zeros_makes_no_solar(tmp_path):
    scenario = scenario_of(tmp_path, "Import,Export", "{use},0")
    assert scenario.households[0].solar_kwh is None
    assert "solar" not in " ".join(scenario.assumptions)
