"""The hardware and software that a benchmark ran on."""

import contextlib
import os
import platform
import re
import ssl
import time
from pathlib import Path
from typing import Any

from experiments.studies.parallel import usable_cores
from retailer_agent.result import versions

LOAD_FACTS = ("load_at_start", "cores_used_by_others")
_BUSY_SHARE = 0.15  # of the cores; less than this hides in the spread between repeats


def machine() -> dict[str, Any]:
    """Call this before the work, so that the load is that of other programs."""
    facts: dict[str, Any] = {
        "processor": _processor(),
        "cores": usable_cores(),
        "system": f"{platform.system()} {platform.release()} {platform.machine()}",
    }
    with contextlib.suppress(AttributeError, ValueError, OSError):
        facts["memory_gb"] = round(
            os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 1e9, 1
        )
        facts["load_at_start"] = round(os.getloadavg()[0], 2)
    software = {name: version for name, version in versions().items() if name != "machine"}
    return facts | software | {"tls_library": ssl.OPENSSL_VERSION}


class OtherLoad:
    """How many cores other programs keep busy from now on, where Linux tells."""

    def __init__(self) -> None:
        self._started, self._before_s = time.monotonic(), _others_cpu_s()

    def facts(self) -> dict[str, float]:
        """Call this once our children have ended: only then does their time count as ours."""
        if (now_s := _others_cpu_s()) is None or self._before_s is None:
            return {}
        cores = (now_s - self._before_s) / (time.monotonic() - self._started)
        return {"cores_used_by_others": round(max(cores, 0.0), 2)}


def load_warning(facts: dict[str, Any]) -> str | None:
    """A sentence for the top of a result that was measured on a busy machine."""
    cores = facts.get("cores") or 1
    if (others := facts.get("cores_used_by_others", 0)) > _BUSY_SHARE * cores:
        how = f"other programs kept {others:g} of its {cores} cores busy"
    elif (load := facts.get("load_at_start", 0)) > cores / 2:
        how = f"its load at the start was {load:g} on {cores} cores"
    else:
        return None
    return (
        f"The machine was loaded: {how}. These times may be too long; repeat them when it is idle."
    )


def _others_cpu_s() -> float | None:
    try:
        ticks = Path("/proc/stat").read_text().split()[1:9]
    except OSError:
        return None
    # Interrupts are left out, because our own loopback traffic causes most of them.
    user, nice, system, _idle, _waiting, _irq, _softirq, stolen = map(int, ticks)
    return (user + nice + system + stolen) / os.sysconf("SC_CLK_TCK") - sum(os.times()[:4])


def _processor() -> str:
    with contextlib.suppress(OSError):
        # A Raspberry Pi names its board, under "Model", and no processor.
        named = re.search(
            r"^(?:model name|Model)\s*: (.+)", Path("/proc/cpuinfo").read_text(), re.M
        )
        if named:
            return named[1]
    return platform.processor() or platform.machine()
