import json
import re
from pathlib import Path

import pytest

from shared.protocol.messages import (
    Demand,
    Final,
    MalformedMessage,
    Status,
    Tentative,
    decode,
    encode,
)

PAGE = (Path(__file__).parents[3] / "docs/reference/protocol.md").read_text(encoding="utf-8")
KINDS = {
    "status/<uid>": Status,
    "prices/tentative": Tentative,
    "demand/<uid>": Demand,
    "prices/final": Final,
}


def documented(topic):
    return json.loads(re.search(rf"## `{topic}`\s+```json(.*?)```", PAGE, re.DOTALL)[1])


@pytest.mark.parametrize("topic", KINDS)
def test_the_documented_example_is_what_goes_on_the_wire(topic):
    example = documented(topic)
    later_release = json.dumps(example | {"added_later": [1]}).encode()
    assert json.loads(encode(decode(later_release, KINDS[topic]))) == example


@pytest.mark.parametrize("topic", KINDS)
def test_every_key_is_documented(topic):
    section = PAGE.partition(f"## `{topic}`")[2].partition("\n## ")[0]
    assert [key for key in KINDS[topic].__struct_encode_fields__ if key not in section] == []


@pytest.mark.parametrize(
    "change",
    [
        {"version": 2},
        {"prices": [], "ties": []},
        {"prices": [[0.1], [0.1, 0.2, 0.3]]},
        {"ties": ["spread"]},
        {"ties": ["spread", "random"]},
        {"prices": [[1e300, 0, 0], [0, 0, 0]]},
        {"horizon": {"slots": 3, "slot_minutes": 60, "timezone": "UTC"}},
    ],
)
def test_prices_that_cannot_be_solved_for_are_malformed(change):
    with pytest.raises(MalformedMessage):
        decode(json.dumps(documented("prices/tentative") | change).encode(), Tentative)
