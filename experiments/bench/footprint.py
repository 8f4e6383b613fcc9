"""The time and memory of a command, with every process that it starts."""

import os
import subprocess
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from time import perf_counter

from shared.errors import PeakshaveError

_SAMPLE_S = 0.25


@dataclass(frozen=True)
class Footprint:
    """`peak_bytes` is the highest sum of resident sizes seen, so shared pages count many times."""

    seconds: float
    cpu_seconds: float
    peak_bytes: int


def footprint(command: Sequence[str]) -> Footprint:
    before, started, peak_bytes = os.times(), perf_counter(), 0
    with (
        tempfile.TemporaryFile() as errors,
        subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=errors) as process,
    ):
        try:
            while True:
                peak_bytes = max(peak_bytes, _family_bytes(process.pid))
                try:
                    status = process.wait(_SAMPLE_S)
                except subprocess.TimeoutExpired:
                    continue
                break
        finally:
            process.kill()
        seconds, after = perf_counter() - started, os.times()
        if status:
            errors.seek(0)
            complaint = errors.read().decode(errors="replace").strip()[-500:]
            raise PeakshaveError(f"the timed command failed: {complaint}")
    cpu_s = after.children_user + after.children_system
    return Footprint(seconds, cpu_s - before.children_user - before.children_system, peak_bytes)


def _family_bytes(root: int) -> int:
    try:
        listing = subprocess.check_output(["ps", "-A", "-o", "pid=", "-o", "ppid=", "-o", "rss="])
    except (OSError, subprocess.CalledProcessError) as error:
        raise PeakshaveError(f"measuring memory needs the ps program: {error}") from None
    rows = [[int(field) for field in line.split()] for line in listing.splitlines()]
    family = {root}
    while children := {pid for pid, parent, _ in rows if parent in family} - family:
        family |= children
    return 1024 * sum(kib for pid, _, kib in rows if pid in family)
