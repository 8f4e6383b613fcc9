import pickle
import urllib.request

import numpy as np
import polars as pl
import pytest

import peakshave

MARKET = {
    "horizon": {"slots": np.int64(6)},
    "retailer": {
        "price_min": np.float64(0.1),
        "price_max": 0.4,
        "price_tick": np.float32(0.01),
        "wholesale": np.linspace(0.05, 0.3, 6),
        "export_price": 0.03,
        "price_slope": 0.01,
    },
}
STREET = MARKET | {"households": ({"id": "flat", "background_kwh": np.full(6, 0.5)},)}


class Random:
    def __init__(self, market, seed):
        self.market, self.rng, self.left = market, np.random.default_rng(seed), 3

    def propose(self):
        shape = (20, self.market.horizon.slots)
        return self.rng.uniform(0.1, 0.4, shape) if self.left else None

    def tell(self, prices, demand_kwh, profit):
        self.left -= 1


class Cabin:
    id = "cabin"

    def answer(self, offer):
        return 6 * (0.5 - offer.prices) - [0, 0, 0, 0, 0, 4]


def responder(answer, uid="cabin"):
    return type("Hut", (), {"id": uid, "answer": staticmethod(answer)})()


def test_plug_ins_give_the_same_on_both_transports_and_open_without_them(tmp_path):
    options = {"search": Random, "responders": [Cabin()], "seed": np.int64(2)}
    wired = peakshave.run(STREET, out=tmp_path, **options)
    direct = peakshave.run(STREET, transport="direct", **options)
    assert (wired.prices, wired.revenue) == (direct.prices, direct.revenue)
    assert (wired.meters, wired.responders, wired.search.search) == (2, ["cabin"], "Random")
    assert wired.messages["demand"] == 2 * wired.rounds
    cabin_kwh = 6 * (0.5 - np.array(wired.prices)) - [0, 0, 0, 0, 0, 4]
    assert wired.demand_kwh == pytest.approx(cabin_kwh + 0.5)

    stored = peakshave.load_result(tmp_path)
    for name, rows in (("slots", 6), ("rounds", wired.rounds), ("households", 2), ("loads", 12)):
        assert stored.table(name).height == wired.table(name).height == rows
    pickled = pickle.dumps(direct)
    assert b"Cabin" not in pickled
    assert pickle.loads(pickled) == direct
    for result in (stored, direct, pickle.loads(pickled)):
        own = result.table("loads").filter(pl.col("household") == "cabin")
        assert own["negotiated_kwh"].to_numpy() == pytest.approx(cabin_kwh, abs=1e-5)
        assert result.table("households")["negotiated_bill"].sum() == pytest.approx(wired.revenue)
    assert (tmp_path / "report.html").exists()


@pytest.mark.parametrize("transport", ["direct", "mqtt"])
def test_responders_alone_make_a_grid(transport):
    huts = (responder(Cabin().answer, f"hut-{n}") for n in range(3))
    result = peakshave.run(MARKET, search=Random, responders=huts, transport=transport)
    assert result.meters == result.table("households").height == 3


@pytest.mark.parametrize("transport", ["direct", "mqtt"])
def test_a_responder_that_raises_is_named_with_its_own_error(transport):
    broken = responder(lambda offer: 1 / 0)
    with pytest.raises(peakshave.NegotiationError, match=r'"cabin" \(Hut\).*ZeroDiv') as raised:
        peakshave.run(STREET, search=Random, responders=[broken], transport=transport)
    assert isinstance(raised.value.__cause__, ZeroDivisionError)


def test_odd_and_large_responders_are_believed_on_both_transports():
    homes = [
        responder(lambda offer: 50 * offer.prices, "wants-more-when-dear"),
        responder(lambda offer: 5000 * (offer.prices < 0.3), "smelter"),
    ]
    wired, direct = (
        peakshave.run(STREET, search=Random, responders=homes, transport=transport)
        for transport in ("mqtt", "direct")
    )
    assert (wired.prices, wired.demand_kwh) == (direct.prices, direct.demand_kwh)
    prices = np.array(wired.prices)
    assert wired.demand_kwh == pytest.approx(0.5 + 50 * prices + 5000 * (prices < 0.3))
    assert (wired.meters, wired.restarts, direct.restarts) == (3, 0, 0)


@pytest.mark.parametrize(
    ("responders", "message"),
    [
        ([responder(lambda offer: offer.prices[0])], r'"cabin".*the shape \(6,\)'),
        ([responder(lambda offer: None)], '"cabin".*not a table of numbers'),
        ([responder(lambda offer: offer.prices * np.nan)], '"cabin".*NaN'),
        ([responder(lambda offer: offer.prices * 1e30)], '"cabin".*over 1,000,000 kW'),
        ([responder(None)], "Hut.*no method answer"),
        ([responder(abs, "a/#")], "Hut.*not safe"),
        ([responder(abs, "flat")], '"flat": another home has that id'),
        ([Cabin], r"as Cabin\(\)"),
        (Cabin(), "must be a list"),
    ],
)
def test_a_wrong_responder_is_named(responders, message):
    with pytest.raises(peakshave.PeakshaveError, match=message):
        peakshave.run(STREET, search=Random, responders=responders, transport="direct")


def test_a_grid_needs_some_home():
    with pytest.raises(peakshave.InputError, match=r"has no households.*responders"):
        peakshave.run(MARKET)


def test_the_live_page_is_served_during_a_call(capsys):
    statuses = []

    class Looking(Random):
        def __init__(self, market, seed):
            super().__init__(market, seed)
            url = capsys.readouterr().out.removeprefix("Watch: ").strip()
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as page:
                statuses.append(page.status)

    peakshave.run(STREET, search=Looking, transport="direct", watch=True)
    assert statuses == [200]
