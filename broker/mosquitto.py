"""Finding Mosquitto, and the settings that suit a negotiation's bursts."""

import os
import shutil
import sys
from pathlib import Path

from shared.errors import InputError
from shared.schema import quoted

PROGRAM_VARIABLE = "PEAKSHAVE_MOSQUITTO"
INSTALL_HINT = "install it with `apt install mosquitto` or `brew install mosquitto`"
MAX_PACKET_BYTES = 8 * 2**20

# Packages put the broker in folders that an ordinary user's PATH leaves out.
_USUAL_FOLDERS = (
    "/usr/sbin",
    "/usr/local/sbin",
    "/opt/homebrew/sbin",
    "/opt/local/sbin",
    "/home/linuxbrew/.linuxbrew/sbin",
    "/snap/bin",
    r"C:\Program Files\mosquitto",
    r"C:\Program Files (x86)\mosquitto",
)

TUNING = f"""\
# Nagle's algorithm would hold each acknowledged message back for tens of milliseconds.
set_tcp_nodelay true
# Every meter replies at once, and Mosquitto drops what does not fit in a client's queue.
max_queued_messages 250000
max_queued_bytes {2**30}
max_inflight_messages 1000
max_packet_size {MAX_PACKET_BYTES}
sys_interval 1
# Agents publish their retained messages again whenever they connect.
persistence false
log_dest stderr
log_timestamp false
"""


def find_mosquitto() -> str | None:
    """The Mosquitto program, or None where it is missing or switched off."""
    named = os.environ.get(PROGRAM_VARIABLE, "")
    if named.lower() == "none":
        return None
    if named:
        program = shutil.which(named)
        if program is None:
            raise InputError(
                f"{PROGRAM_VARIABLE} is {quoted(named)}, which is not a program;"
                ' give the path of mosquitto, or "none" for the embedded broker'
            )
    else:
        folders = os.pathsep.join([*os.get_exec_path(), *_USUAL_FOLDERS])
        program = shutil.which("mosquitto", path=folders)
    return str(Path(program).absolute()) if program else None


def keep_user() -> str:
    """Stop a Mosquitto started by root from changing to a user who cannot read its keys."""
    return "user root\n" if sys.platform != "win32" and os.geteuid() == 0 else ""
