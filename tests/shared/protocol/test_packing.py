import json
import random
import re
import tracemalloc
import zlib
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace

from shared.horizon import Horizon
from shared.protocol.batch import Batch
from shared.protocol.messages import Demand, MalformedMessage, Tentative, encode
from shared.protocol.packing import MARK, ReplyPacker, open_reply, pack_tentative, read_tentative
from shared.rounds.tally import Ignored, Tally
from tests.shared.rounds.members import roster_with

PAGE = (Path(__file__).parents[3] / "docs/reference/protocol.md").read_text(encoding="utf-8")
PRICES = np.array([[0.14, 0.14, 0.14], [0.09, 0.21, 0.1 + 0.2], [-0.02, 0.14, 0.14]])
BATCH = Batch(PRICES, ("earliest", "spread", "spread"), np.array([0, 2e-3, 2e-3]), np.full(3, 0.05))
ROUND = replace(Tentative.of("n", 1, Horizon(3, 60), BATCH), only=frozenset("a"), compact=True)
ROWS = np.array([[2_300_000, -300_000, 300_000]] * 3)
REPLY = ReplyPacker(PRICES).pack(Demand(1, "n", 1, "a"), ROWS)


def test_a_round_comes_back_to_the_last_bit():
    assert read_tentative(pack_tentative(ROUND)) == ROUND


@pytest.mark.parametrize("bits", [0, 1, 7, 8, 9, 31, 62, 63])
def test_loads_of_any_size_come_back(bits):
    generator = np.random.default_rng(bits)
    rows = generator.integers(-(2**bits), 2**bits, (7, 5))
    packer = ReplyPacker(generator.integers(3, size=(7, 5)) / 10)
    reply, planes = open_reply(packer.pack(Demand(1, "n", 1, "a", solve_ms=2.0), rows))
    assert (reply.solve_ms, packer.rows(planes).tolist()) == (2.0, rows.tolist())


def test_the_documented_code_speaks_the_same_form():
    names = {}
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], names)
    asked = names["unpack_tentative"](pack_tentative(ROUND))
    assert asked == json.loads(encode(ROUND))
    head = {"version": 1, "negotiation": "n", "round": 1, "meter": "a"}
    rows = np.random.default_rng(0).integers(-(10**7), 10**7, (3, 3))
    _, planes = open_reply(names["pack_reply"](head, rows.tolist(), asked["prices"]))
    assert ReplyPacker(PRICES).rows(planes).tolist() == rows.tolist()


@pytest.mark.parametrize("read", [read_tentative, open_reply])
def test_a_bomb_is_refused_within_a_few_megabytes(read):
    bomb = MARK + zlib.compress(bytes(50 * 2**20), 1)
    tracemalloc.start()
    with pytest.raises(MalformedMessage, match="one whole zlib stream"):
        read(bomb)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 5 * 2**20


def mutants(good):
    """Damage to the stream, and to what a whole stream holds."""
    chance, content = random.Random(3), zlib.decompress(good[1:])
    yield from (good[:length] for length in range(1, len(good)))
    yield good + b"\0"
    for _ in range(2000):
        at = chance.randrange(len(content))
        sign = chance.choice([chance.randbytes(chance.randrange(10)), b"9", b"\n", b"99999", b"-"])
        yield MARK + zlib.compress(content[:at] + sign + content[at + chance.randrange(3) :])


def test_a_damaged_round_is_malformed_or_can_be_solved():
    read = 0
    for payload in mutants(pack_tentative(ROUND)):
        try:
            tentative = read_tentative(payload)
        except MalformedMessage:
            continue
        read += 1
        prices = tentative.batch().prices
        assert prices.shape == (len(tentative.ties), tentative.horizon.slots)
        assert np.isfinite(prices).all()
    assert read > 50


def test_a_damaged_reply_is_ignored_or_within_bounds():
    counted = 0
    for payload in mutants(REPLY):
        tally = Tally(ROUND, roster_with("a"), 10.0)
        try:
            tally.add("a", payload)
        except Ignored:
            assert not tally.totals.demand_milliwh.any()
        else:
            counted += 1
            assert np.abs(tally.totals.demand_milliwh).max() <= 10e6
    assert counted > 5
