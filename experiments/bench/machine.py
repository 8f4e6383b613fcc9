"""The hardware and software that a benchmark ran on."""

import contextlib
import os
import platform
import re
import ssl
from pathlib import Path
from typing import Any

from retailer_agent.result import versions


def machine() -> dict[str, Any]:
    """Call this before the work, so that the load is that of other programs."""
    facts: dict[str, Any] = {
        "processor": _processor(),
        "cores": len(os.sched_getaffinity(0))
        if hasattr(os, "sched_getaffinity")
        else os.cpu_count(),
        "system": f"{platform.system()} {platform.release()} {platform.machine()}",
    }
    with contextlib.suppress(AttributeError, ValueError, OSError):
        facts["memory_gb"] = round(
            os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 1e9, 1
        )
        facts["load_at_start"] = round(os.getloadavg()[0], 2)
    software = {name: version for name, version in versions().items() if name != "machine"}
    return facts | software | {"tls_library": ssl.OPENSSL_VERSION}


def _processor() -> str:
    with contextlib.suppress(OSError):
        # A Raspberry Pi names its board, under "Model", and no processor.
        named = re.search(
            r"^(?:model name|Model)\s*: (.+)", Path("/proc/cpuinfo").read_text(), re.M
        )
        if named:
            return named[1]
    return platform.processor() or platform.machine()
