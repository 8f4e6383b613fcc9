"""Packing the running copy of peakshave, so that a bundle can install it on another machine."""

import base64
import hashlib
import importlib.metadata
import io
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path

PACKAGES = ("peakshave", "experiments", "retailer_agent", "meter_agent", "broker", "shared")
LIGHT_DEPENDENCIES = (
    "aiomqtt",
    "click",
    "msgspec",
    "numpy",
    "paho-mqtt",
    "prometheus-client",
    "structlog",
    "tzdata",
)

_WHEEL = b"Wheel-Version: 1.0\nGenerator: peakshave\nRoot-Is-Purelib: true\nTag: py3-none-any\n"


def requirements(*, light: bool) -> list[str]:
    """Our dependencies with their version bounds; if `light`, only those that a meter needs."""
    required = [r for r in importlib.metadata.requires("peakshave") or () if "extra ==" not in r]
    return [r for r in required if not light or re.split(r"[^\w.-]", r)[0] in LIGHT_DEPENDENCIES]


def build_wheel() -> tuple[str, bytes]:
    """A wheel's name and bytes. An installed copy has no pyproject.toml for a build tool to use."""
    distribution = importlib.metadata.distribution("peakshave")
    stem = f"peakshave-{distribution.version}"
    files = dict(_package_files())
    for name in ("METADATA", "entry_points.txt", "licenses/LICENSE"):
        if (text := distribution.read_text(name)) is not None:
            files[f"{stem}.dist-info/{name}"] = text.encode()
    files[f"{stem}.dist-info/WHEEL"] = _WHEEL
    record = f"{stem}.dist-info/RECORD"
    rows = [f"{name},sha256={_digest(data)},{len(data)}\n" for name, data in files.items()]
    files[record] = "".join([*rows, f"{record},,\n"]).encode()
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, data in files.items():
            entry = zipfile.ZipInfo(name)
            entry.external_attr = 0o100644 << 16
            archive.writestr(entry, data, zipfile.ZIP_DEFLATED)
    return f"{stem}-py3-none-any.whl", packed.getvalue()


def _package_files() -> Iterator[tuple[str, bytes]]:
    root = Path(__file__).parent.parent
    for package in PACKAGES:
        for path in sorted((root / package).rglob("*")):
            relative = path.relative_to(root)
            if path.is_file() and not any(p.startswith((".", "__pyc")) for p in relative.parts):
                yield relative.as_posix(), path.read_bytes()


def _digest(data: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(data).digest()).rstrip(b"=").decode()
