"""Small real runs, and ways to read what they leave."""

import asyncio
import csv
import html.parser
from pathlib import Path

from experiments.scenarios.loading import scenario_from_document
from experiments.simulation.run import RunSettings, run_scenario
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
