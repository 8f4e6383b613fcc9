"""Running the real command line from a test."""

import subprocess
import sys

PEAKSHAVE = [sys.executable, "-m", "peakshave"]


def peakshave(*arguments, status=0, timeout_s=200, **options):
    """Run a command to its end, and check its exit status and that it shows no traceback."""
    done = subprocess.run(
        [*PEAKSHAVE, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=timeout_s,
        check=False,
        **options,
    )
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done
