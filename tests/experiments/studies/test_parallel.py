import os
import subprocess
import sys

import pytest

from experiments.scenarios.loading import scenario_path
from experiments.studies.parallel import in_parallel
from shared.errors import InputError, PeakshaveError

ABANDONED = """
import time
from experiments.studies.parallel import in_parallel
naps = in_parallel(time.sleep, [0, 200, 200], 2)
next(naps)
print("working", flush=True)
input()
"""


def test_answers_come_in_order_until_a_workers_error():
    answers = in_parallel(scenario_path, ["a.toml", "b.toml", "c"], 2)
    assert [next(answers).name, next(answers).name] == ["a.toml", "b.toml"]
    with pytest.raises(InputError, match="neither"):
        next(answers)


def test_a_worker_that_dies_is_an_error_and_not_a_hang():
    with pytest.raises(PeakshaveError, match="worker died"):
        list(in_parallel(os._exit, [1, 1], 2))


def test_workers_end_with_a_parent_that_is_killed():
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", ABANDONED], **pipes) as parent:
        assert parent.stdout.readline() == b"working\n"
        parent.kill()
        # The workers hold the same pipe, so it closes only when they have gone.
        assert parent.communicate(timeout=100)[0] == b""
