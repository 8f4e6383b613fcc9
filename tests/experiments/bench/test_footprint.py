import sys

import pytest

from experiments.bench.footprint import footprint
from shared.errors import PeakshaveError

HOLD = "import time; held = b'x' * 200_000_000; time.sleep(1.5)"
PARENT = f"import subprocess, sys; subprocess.run([sys.executable, '-c', {HOLD!r}])"


def test_a_grandchilds_memory_counts():
    found = footprint([sys.executable, "-c", PARENT])
    assert 200e6 < found.peak_bytes < 300e6
    assert 0 < found.cpu_seconds < found.seconds


def test_a_failure_is_not_a_measurement():
    with pytest.raises(PeakshaveError, match="out of luck"):
        footprint([sys.executable, "-c", "raise SystemExit('out of luck')"])
