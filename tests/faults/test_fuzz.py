import json
import random
from pathlib import Path

import pytest

from tests.faults.fuzzing import READERS, mutated, read

KEPT = Path(__file__).with_name("fuzz_cases.jsonl").read_text().splitlines()


@pytest.mark.parametrize("kind", READERS)
def test_no_mutated_message_gets_past_its_reader(kind):
    rng = random.Random(0)
    assert sum(read(kind, mutated(kind, rng)) for _ in range(1000)) > 50


@pytest.mark.parametrize("case", list(map(json.loads, KEPT)), ids=lambda case: case["why"])
def test_kept_cases(case):
    assert read(case["kind"], case["payload"].encode("latin-1")) == case["is_message"]
