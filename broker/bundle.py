"""A bundle: one folder with all that a machine needs to play one role, and nothing more."""

import contextlib
import json
import os
import re
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import Literal

from broker.wheel import build_wheel, requirements
from shared.storage.files import read_text, write_atomically

Role = Literal["meter", "concentrator", "retailer", "broker"]
Settings = Mapping[str, str | int]

_ARGUMENTS: dict[Role, str] = {
    "meter": "meter {0}/household.json --config {0}/meter.toml",
    "concentrator": "concentrator --config {0}/concentrator.toml",
    "retailer": "retailer {0}/scenario.json --config {0}/retailer.toml --daily",
    "broker": "broker --provisioned {0}",
}


def write_private(path: Path, data: bytes | str) -> None:
    """Write a file for its owner alone. Not flushed: thousands of them are written at a time."""
    path.unlink(missing_ok=True)
    with open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(data.encode() if isinstance(data, str) else data)


def write_settings(path: Path, settings: Settings) -> None:
    """Write a `--config` file. Ids and hosts are plain enough that JSON's quoting is TOML's."""
    lines = [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in settings.items()]
    write_private(path, "\n".join(lines) + "\n")


def set_meter_count(path: Path, count: int) -> None:
    """Correct `meters` in a `--config` file, and keep whatever else its owner has put there."""
    if path.exists():
        before = read_text(path, max_bytes=2**20)
        after = re.sub(r"(?m)^(meters *= *)\d+", rf"\g<1>{count}", before)
        if after != before:
            write_atomically(path, after.encode(), mode=0o600)


class Installers:
    """Puts our code, an installer and a systemd unit into bundles."""

    def __init__(self) -> None:
        self._wheel_name, self._wheel = build_wheel()
        self._first_wheel: Path | None = None
        self._texts = {role: self._render(role) for role in _ARGUMENTS}

    def write(self, folder: Path, role: Role) -> None:
        for name, text in self._texts[role].items():
            write_private(folder / name, text)
        wheel = folder / self._wheel_name
        if wheel == self._first_wheel:
            return
        for old in folder.glob("peakshave-*.whl"):
            old.unlink()
        if self._first_wheel:
            # A link costs no space, and whatever copies one bundle elsewhere sees a whole file.
            with contextlib.suppress(OSError):
                return wheel.hardlink_to(self._first_wheel)
        write_private(wheel, self._wheel)
        self._first_wheel = wheel

    def _render(self, role: Role) -> dict[str, str]:
        def fill(template: str, settings_folder: str) -> str:
            text = (files("broker") / "templates" / template).read_text(encoding="utf-8")
            text = text.replace("@ARGUMENTS@", _ARGUMENTS[role].format(settings_folder))
            return text.replace("@ROLE@", role).replace("@WHEEL@", self._wheel_name)

        return {
            "install.sh": fill("install.sh", "."),
            f"peakshave-{role}.service": fill("unit.service", f"/etc/peakshave-{role}"),
            "requirements.txt": "\n".join(requirements(light=role != "retailer")) + "\n",
        }
