import json
import random

import numpy as np
import pytest

from shared.horizon import Horizon
from shared.protocol.batch import Batch
from shared.protocol.json_rows import read_rows, write_rows
from shared.protocol.messages import VERSION, Demand, Tentative, encode
from shared.rounds import tally as tally_module
from shared.rounds.tally import Ignored, Tally
from tests.shared.rounds.members import roster_with

ROUND = Tentative.of("n", 3, Horizon(3, 60), Batch(np.zeros((2, 3)), ("spread",) * 2))
GOOD = encode(Demand(VERSION, "n", 3, "a", [[0, 10, 999], [1234567, 5, 60]], 0.4))


@pytest.mark.parametrize("shape", [(1, 1), (1, 24), (64, 1), (7, 100)])
def test_rows_are_written_as_json_writes_them_and_read_back(shape):
    random_numbers = np.random.default_rng(1)
    rows = random_numbers.integers(0, 10 ** random_numbers.integers(0, 19, shape))
    rows *= random_numbers.choice([-1, 1], shape)
    text, back = write_rows(rows), np.empty_like(rows)
    assert text.decode() == json.dumps(rows.tolist(), separators=(",", ":"))
    assert read_rows(b"xy" + text + b"}", 2, back) == 2 + len(text)
    assert np.array_equal(back, rows)


@pytest.mark.parametrize("number", [2**63 - 1, 1 - 2**63])
def test_the_longest_numbers_fit(number):
    assert json.loads(write_rows(np.full((3, 1), number))) == [[number]] * 3


def counted(payload, from_meters, monkeypatch):
    monkeypatch.setattr(tally_module, "COMPILE_FROM_METERS", from_meters)
    tally = Tally(ROUND, roster_with("a"), 1000.0)
    try:
        reply = tally.add("a", payload)
    except Ignored as ignored:
        return ignored.kind, None
    return (tally.totals.demand_milliwh.tolist(), reply.solve_ms), not reply.demand_milliwh


def mutants():
    yield from (GOOD[:length] for length in range(len(GOOD)))
    for number in (b"-1", b"01", b"1.0", b"1e3", b" 5", b"9" * 18, b"9" * 19, b"%d" % (2**64 + 5)):
        yield GOOD.replace(b"999", number)
    yield from (GOOD.replace(b"999", number) for number in (b"-0", b"-", b"--1", b"-01"))
    yield GOOD[:-1] + b',"demand_mwh":[[1,2,3],[4,5,6]]}'
    chance = random.Random(7)
    for _ in range(3000):
        at = chance.randrange(GOOD.index(b"[") - 2, len(GOOD))
        sign = chance.choice([b"", *(bytes([byte]) for byte in b'[],019 -."}\xff')])
        yield GOOD[:at] + sign + GOOD[at + chance.randrange(3) :]


def test_a_large_round_takes_and_refuses_the_same_replies_as_a_small_one(monkeypatch):
    read_compiled = 0
    for payload in mutants():
        outcome, was_compiled = counted(payload, 1, monkeypatch)
        assert outcome == counted(payload, 2, monkeypatch)[0], payload
        read_compiled += bool(was_compiled)
    assert read_compiled > 100
