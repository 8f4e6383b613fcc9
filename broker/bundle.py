"""A bundle: one folder with all that a machine needs to play one role, and nothing more."""

import contextlib
import json
import os
import re
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import Literal

from broker.plugins import TRANSLATED_FILE
from broker.wheel import build_wheel, requirements
from shared.storage.files import read_text, write_atomically

Role = Literal["meter", "concentrator", "retailer", "broker"]
Settings = Mapping[str, str | int]

CONTRACTS_FILE = "contracts.json"

# AppArmor, as Ubuntu sets it up, lets Mosquitto read no deeper folder than those in conf.d.
# The system's own Mosquitto does not look into them.
_BROKER_FOLDER = "/etc/mosquitto/conf.d/peakshave-broker"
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


def set_setting(path: Path, key: str, value: str | int, *, add: bool = False) -> None:
    """Correct a key of a `--config` file, and keep whatever else its owner has put there."""
    if not path.exists():
        return
    before = read_text(path, max_bytes=2**20)
    line = f"{key} = {json.dumps(value)}"
    after, found = re.subn(rf"""(?m)^[ \t]*{key} *= *(\d+|".*"|'.*')""", line, before)
    if add and not found:
        after = f"{before.rstrip()}\n{line}\n"
    if after != before:
        write_atomically(path, after.encode(), mode=0o600)


def is_reserved(name: str) -> bool:
    """Whether a user's file of this name would clash in a bundle, or be passed over by its glob."""
    taken = ("scenario.json", CONTRACTS_FILE, "requirements.txt", "password", "wheels")
    return name.casefold() in taken or name.startswith(".") or any(c in name for c in '"\\*')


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
        installed = _BROKER_FOLDER if role == "broker" else f"/etc/peakshave-{role}"
        unit_lines = {
            "broker": f"ReadWritePaths=-{installed}/{TRANSLATED_FILE}\n",
            "meter": "ExecReload=/bin/sh -c 'kill -HUP $MAINPID'\n",
        }

        def fill(template: str, settings_folder: str) -> str:
            text = (files("broker") / "templates" / template).read_text(encoding="utf-8")
            for mark, value in {
                "@ARGUMENTS@": _ARGUMENTS[role].format(settings_folder),
                "@ROLE@": role,
                "@WHEEL@": self._wheel_name,
                "@SETTINGS@": installed,
                "@TRANSLATED@": TRANSLATED_FILE,
                "@ROLE_LINES@\n": unit_lines.get(role, ""),
            }.items():
                text = text.replace(mark, value)
            return text

        return {
            "install.sh": fill("install.sh", "."),
            f"peakshave-{role}.service": fill("unit.service", installed),
            "requirements.txt": "\n".join(requirements(light=role != "retailer")) + "\n",
        }
