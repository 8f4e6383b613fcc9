"""How long the real `peakshave run` takes on a small scenario, start-up included."""

import statistics
import subprocess
import sys
import tempfile
from time import perf_counter

from experiments.bench.measurement import Measurement
from retailer_agent.result import load_result
from shared.errors import PeakshaveError
from shared.runtime.children import python_child

TARGET_S = 5.0
_IMPORTS = "import aiomqtt, click, msgspec, numba, numpy, structlog"


def measure(repeats: int = 5, scenario: str = "paper-example-2") -> list[Measurement]:
    with tempfile.TemporaryDirectory(prefix="peakshave-bench-") as folder:
        command = [*python_child("peakshave"), "run", scenario, "--out", folder]
        first_s = _seconds(command)
        pairs = [
            (_seconds(command), _seconds([sys.executable, "-P", "-c", _IMPORTS]))
            for _ in range(repeats)
        ]
        negotiating_s = load_result(folder).seconds
    runs_s, imports_s = zip(*pairs, strict=True)
    return [
        Measurement(
            f"peakshave run {scenario}, slowest of {repeats}",
            max(runs_s),
            "s",
            "Python importing the libraries alone",
            statistics.median(imports_s),
            "s",
            f"under {TARGET_S:g} s from the second run on",
            max(runs_s) < TARGET_S,
            f"The median was {statistics.median(runs_s):.2f} s, and the last run negotiated for"
            f" {negotiating_s:.2f} s. A first run, not counted, took {first_s:.2f} s.",
        )
    ]


def _seconds(command: list[str]) -> float:
    started = perf_counter()
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise PeakshaveError(f"the timed command failed: {done.stderr.strip()[-500:]}")
    return perf_counter() - started
