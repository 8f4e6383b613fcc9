"""Small real runs, and ways to read what they leave."""

import asyncio
import csv
import html.parser
from pathlib import Path

from experiments.scenarios.loading import scenario_from_document
from experiments.simulation.run import run_scenario
from experiments.simulation.settings import RunSettings
from retailer_agent.negotiation import SearchOptions

HOSTILE = '=1+1<script>x()</script><img src="no">$\\frac{$ {{7*7}} 日本語'
WHOLESALE = [0.01] * 3 + [0.18] * 9


def home(uid, *, car_kwh=6.0, window=("17:00", "07:00"), name="car"):
    return {
        "id": uid,
        "background_kwh": 0.3,
        "elastic": [
            {"name": "heater", "max_kw": 2, "utility": "log", "weight": 0.2, "offset": 0.5}
        ],
        "shiftable": [{"name": name, "energy_kwh": car_kwh, "max_kw": 3, "window": list(window)}],
    }


def equipped(uid, size=1.0):
    """A home with every convex device, for twelve slots of two hours."""
    battery = {"capacity_kwh": 8 * size, "max_kw": 2, "efficiency": 0.9, "wear_per_kwh": 0.01}
    building = {"max_kw": 3, "cop": 3, "loss_kw_per_k": 0.1 * size, "capacity_kwh_per_k": 8}
    comfort = {"ambient_c": 8, "min_c": 19, "max_c": 22, "start_c": 20}
    return home(uid, car_kwh=6 * size) | {
        "solar_kwh": [size * kwh for kwh in (0, 0, 0, 0, 4, 9, 10, 8, 2, 0, 0, 0)],
        "battery": [{"name": "battery", "reserve_kwh": 0.5, "start_kwh": 2} | battery],
        "thermal": [{"name": "heat-pump"} | building | comfort],
    }


def sunny_street(**retailer):
    """Eight homes, since fewer are solved without numba, and slowly."""
    homes = [equipped(f"e{n}", 0.8 + 0.2 * n) for n in range(4)]
    homes += [home(f"h{n}", window=(f"{11 + 2 * n}:00", "23:00")) for n in range(4)]
    terms = {"price_slope": 0.01, "export_price": 0.06, "peak_charge_per_kw": 0.1}
    return cheap_nights(homes=homes, **terms | retailer)


def street(*, homes=None, horizon=None, name="street", assumptions=(), **retailer):
    usual = [home("a"), home("b", car_kwh=9.0, window=("11:00", "23:00")), home("c", car_kwh=1.0)]
    terms = {"currency": "GBP", "price_min": 0.05, "price_max": 0.35, "price_tick": 0.01}
    document = {
        "assumptions": list(assumptions),
        "horizon": horizon or {"slots": 12, "slot_minutes": 120},
        "retailer": terms | {"cost_quadratic": 0.004, "wholesale": 0.04} | retailer,
        "households": homes or usual,
    }
    return scenario_from_document(document, name=name, base=Path())


def cheap_nights(**options):
    """A street where a few rounds find prices that beat the flat one."""
    return street(wholesale=WHOLESALE, revenue_neutral_to=0.2, **options)


def negotiated(scenario, *, rounds=12, seed=0, transport="direct"):
    search = SearchOptions("sapc", seed, batch=8, max_rounds=rounds)
    return asyncio.run(run_scenario(scenario, RunSettings(search=search, transport=transport)))


def table(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def column(path, name):
    return [float(row[name]) for row in table(path)]


class Parsed(html.parser.HTMLParser):
    """A page's tags, the ids of its figures, and its visible text."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.ids, self.figures, self._texts = set(), [], [], []
        self.feed(path.read_text(encoding="utf-8"))
        self.text = " ".join(" ".join(self._texts).split())

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        if name := dict(attrs).get("id"):
            self.ids.append(name)
            self.figures += [name] * (tag == "figure")

    def handle_data(self, data):
        if self.lasttag != "style":
            self._texts.append(data)
