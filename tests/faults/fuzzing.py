"""Seeded mutations of good messages, and everything that reads one.

`python -m tests.faults.fuzzing SEED COUNT` prints each payload that gets past a reader as a line
for fuzz_cases.jsonl.
"""

import contextlib
import copy
import datetime as dt
import functools
import json
import random
import sys

import numpy as np
from msgspec.structs import replace

from meter_agent.home.day_plan import make_plan
from meter_agent.home.held_prices import HeldFinals
from meter_agent.home.home_assistant import discovery
from meter_agent.home.set_points import Moment, evcc_posts
from meter_agent.model.household import parse_households
from meter_agent.replies import Meters
from peakshave.watch.view import GridView
from shared.errors import InputError
from shared.horizon import Horizon
from shared.protocol.batch import Batch
from shared.protocol.messages import (
    Bulletin,
    Demand,
    Final,
    MalformedMessage,
    Status,
    Tentative,
    decode,
    encode,
)
from shared.protocol.retailer_status import RetailerStatus, retailer_topic
from shared.protocol.topics import Topics
from shared.rounds.grid_snapshot import GridSnapshot
from shared.rounds.roster import Roster
from shared.rounds.tally import Ignored, Tally
from shared.runtime.logs import LogSettings, configure_logging
from tests.services import final_for, household, retailer_status
from tests.shared.rounds.members import roster_with

NOW = dt.datetime(2026, 1, 14, 12, tzinfo=dt.UTC)
FINAL = final_for(NOW.date(), fallback="none")
HOMES = parse_households([household(0) | {"limit_kw": 3}], Horizon(24, 60), "fuzz")
TENTATIVE = Tentative.of("n", 1, FINAL.horizon, Batch(np.full((1, 24), 0.2), ("spread",)))
METERS = Meters(HOMES)

VALUES = [
    *(None, True, "", [], {}, [[]], 0, -1, 1, 23, 25, 30, 1440, 1500, 2**31, 2**63, 10**30),
    *(-1e9, 1e9, 1e-320, -0.0, 0.5, 1e308, float("nan"), float("inf")),
    *("x" * 70, "x" * 600, "\x00", "\x1b[2J", "\ud800", "+/#", "earliest"),
    *("UTC", "Europe", "../etc/passwd", "Pacific/Apia", "Australia/Lord_Howe", "tzdata.zi", "/"),
    *("a/" * 2000 + "b", "__init__/x", "Europe/London/", "posixrules", "right/UTC", "a b/.c"),
    *("0001-01-01T00:00:00+23:59", "9999-12-31T23:59:59-23:59", "1900-01-01T00:00:00Z"),
    *(
        "2200-12-31T00:00:00Z",
        "2026-03-29T00:00:00Z",
        "2026-01-14T00:00:00",
        "2026-01-15T00:00:00Z",
    ),
]


def read_tentative(payload):
    reply = METERS.reply(0, decode(payload, Tentative))
    assert decode(encode(reply), Demand) == reply
    assert reply.error or all(
        0 <= milliwh <= 3_000_001 for row in reply.demand_milliwh for milliwh in row
    )


def read_demand(payload):
    tally = Tally(replace(TENTATIVE, price_slope=[0.002]), roster_with("home-0"), 10.0)
    try:
        tally.add("home-0", payload)
    except Ignored:
        assert tally.waiting and not tally.totals.demand_milliwh.any()
    assert np.abs(tally.totals.demand_milliwh).max() <= 10e6 * tally.homes
    assert tally.totals.export_milliwh.min() >= 0
    assert all(text.isprintable() for text in [*tally.faults.values(), *tally.lost_behind])


def watch(topic, kind, payload):
    """The operator's page shows whatever a broker holds."""
    decode(payload, kind)
    grid = GridSnapshot()
    grid.receive(topic, payload)
    encode(GridView("fuzz", grid).state(NOW))


def read_final(payload):
    watch(Topics().final, Final, payload)
    held = HeldFinals(HOMES[0].horizon, "UTC")
    with contextlib.suppress(InputError):
        held.take(decode(payload, Final), NOW)
    if plans := [make_plan(HOMES, *day) for day in held.days(NOW)]:
        moment = Moment(plans, NOW)
        sensors = discovery(HOMES[0], plans[0].tariff, Topics(), prefix="ha", status_topic="s")
        posts = [*moment.set_points("home-0"), *moment.schedules("home-0")]
        encode([*posts, *evcc_posts(moment.tariffs), *sensors])
        assert moment.until > NOW
        assert abs(sum(plans[0].power_kw["home-0"]["car"]) - 6) < 1e-3


def read_status(payload):
    watch(Topics().status("home-0"), Status, payload)
    roster = Roster()
    roster.note("home-0", decode(payload, Status))
    roster.begin()
    assert roster.online_homes() >= 0


SUM = Demand(
    *(1, "n", 1, "home-0", [[5, -5] * 12], 1.0),
    homes=2,
    lost=["a"],
    coverage="c",
    reasons={"a": "silent"},
    export_milliwh=[[5] * 24],
    squares_wh2=[0],
    movable_milliwh=9,
)
BULLETIN = Bulletin(
    *(1, "n", 2, 9, FINAL.horizon, "GBP", NOW, 20),
    prices=FINAL.prices,
    demand_kwh=[1.0] * 24,
    history=[(1, 2.0, 3.0)],
    missing={"a": "silent"},
)
READERS = {
    "tentative": (read_tentative, TENTATIVE),
    "demand": (read_demand, SUM),
    "final": (read_final, FINAL),
    "status": (read_status, Status(1, "home-0", True, 2, "home-1", {"2026-01-14": "n"})),
    "progress": (functools.partial(watch, Topics().progress, Bulletin), BULLETIN),
    "retailer": (
        functools.partial(watch, retailer_topic(Topics()), RetailerStatus),
        retailer_status(NOW.date(), NOW, issued_at=NOW),
    ),
}


def read(kind, payload):
    """Whether it was a message at all. Anything that is raised is a fault of ours."""
    try:
        READERS[kind][0](payload)
    except MalformedMessage:
        return False
    return True


def mutated(kind, rng):
    good = encode(READERS[kind][1])
    if rng.random() < 0.25:
        start = rng.randrange(len(good))
        return good[:start] + rng.randbytes(rng.randrange(3)) + good[start + rng.randrange(4) :]
    message = json.loads(good)
    for _ in range(rng.choice((1, 1, 2))):
        parent, key = message, rng.choice([*message, "error", "homes", "only", "attempt"])
        if "horizon" in message and rng.random() < 0.5:
            key = rng.choice(("horizon", "prices"))
        while isinstance(parent, (dict, list)) and rng.random() < 0.9:
            child = parent.get(key) if isinstance(parent, dict) else parent[key]
            if not (child and isinstance(child, (dict, list))):
                break
            parent, key = (
                child,
                rng.choice(list(child) if type(child) is dict else range(len(child))),
            )
        parent[key] = copy.deepcopy(rng.choice(VALUES))
    return json.dumps(message).encode()


if __name__ == "__main__":
    configure_logging(LogSettings("error"))
    generator = random.Random(int(sys.argv[1]))
    for name in list(READERS) * int(sys.argv[2]):
        case = mutated(name, generator)
        try:
            read(name, case)
        except Exception as error:
            print(json.dumps({"why": repr(error), "kind": name, "payload": case.decode("latin-1")}))
