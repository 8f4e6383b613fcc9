"""Logins and ACLs on every Mosquitto from 2.0 on.

Mosquitto 2.0 knows only the options `password_file` and `acl_file`. Version 2.1 moves their code
into two plugins, and 3.0 drops the options. A grid keeps one `mosquitto.conf`, with the options.
For a newer Mosquitto it is translated at each start, so an upgrade needs no new bundle.
"""

import re
import subprocess
from pathlib import Path

from broker.access import CONFIG_FILE
from shared.errors import BrokerError

TRANSLATED_FILE = "with-plugins.conf"

_OPTION = re.compile(r"(?m)^[ \t]*(password_file|acl_file)[ \t]+(.*)$")
_PLUGINS_FROM = (2, 1, 2)  # the first release on which they were seen to reload and revoke
_OPTIONS_UNTIL = (3, 0, 0)
# From the folder above the program's own. On Windows the plugins lie beside the program.
_LIBRARY_FOLDERS = ("lib", "lib64", "lib/mosquitto", "lib64/mosquitto", "lib/*", "lib/*/mosquitto")


def config_for(program: str, folder: Path, config: str) -> str:
    """The name of the file in `folder` that `program` can run, given the text of mosquitto.conf."""
    version = _version(program)
    if version < _PLUGINS_FROM or not _OPTION.search(config):
        return CONFIG_FILE

    def as_plugin(option: re.Match[str]) -> str:
        return f"global_plugin {_plugin(program, option[1])}\nplugin_opt_{option[1]} {option[2]}"

    try:
        text = f"# Made from {CONFIG_FILE} at each start. Edit that file.\n"
        # Written in place: an installed service may change this file, but not its folder.
        (folder / TRANSLATED_FILE).write_text(text + _OPTION.sub(as_plugin, config), "utf-8")
    except OSError as error:
        if version < _OPTIONS_UNTIL:
            return CONFIG_FILE
        raise BrokerError(
            f"Mosquitto {version[0]} checks logins only with its plugins: {error}"
        ) from None
    return TRANSLATED_FILE


def _version(program: str) -> tuple[int, ...]:
    """Empty if the program does not say; starting it will then show what is wrong."""
    try:
        usage = subprocess.run([program, "-h"], capture_output=True, timeout=60, check=False).stdout
    except (OSError, subprocess.TimeoutExpired):
        return ()
    found = re.search(rb"version (\d+)\.(\d+)\.(\d+)", usage)
    return tuple(map(int, found.groups())) if found else ()


def _plugin(program: str, option: str) -> Path:
    home = Path(program).resolve().parent
    for folder in (home.name, *_LIBRARY_FOLDERS):
        for suffix in ("so", "dll", "dylib"):
            for path in sorted(home.parent.glob(f"{folder}/mosquitto_{option}.{suffix}")):
                return path
    raise FileNotFoundError(
        f"mosquitto_{option} is not under {home.parent}; install it, or load it in {CONFIG_FILE}"
        f" with global_plugin and plugin_opt_{option}"
    )
