"""Who may read and write which topics, and the Mosquitto files that enforce it."""

import base64
import hashlib
import secrets
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from broker.grid import Grid
from broker.mosquitto import TUNING
from shared.protocol.topics import Topics

RETAILER = "retailer"
OPERATOR = "operator"
PROBE = "probe"
BROKER = "broker"
STAFF = (RETAILER, OPERATOR, PROBE)
PASSWORD_FILE = "passwords"
ACL_FILE = "acl"
CONFIG_FILE = "mosquitto.conf"

# Mosquitto's own default. Passwords are long and random, so more would only slow each login.
_HASH_ITERATIONS = 101


@dataclass(frozen=True)
class Login:
    name: str
    reads: tuple[str, ...]
    writes: tuple[str, ...] = ()


def login_name(role: Literal["meter", "home", "concentrator", "downstream"], uid: str) -> str:
    """The role comes first, so no choice of id can give another role's name."""
    return f"{role}.{uid}"


def logins(grid: Grid) -> Iterator[Login]:
    top = grid.topics()
    yield Login(RETAILER, (*_asker_reads(top), "$SYS/#"), (top.under("prices/#"),))
    yield Login(
        PROBE, (top.final, top.demand(), top.status(), "$SYS/#"), (top.tentative, top.compact)
    )
    watched = [top]
    for uid, member in grid.active().items():
        topics = grid.topics(member.concentrator)
        hears, says = _prices(topics), (topics.demand(uid), topics.status(uid))
        if member.role == "meter":
            own, told = topics.meter(uid), topics.meter(uid, "tell/#")
            yield Login(login_name("meter", uid), (*hears, own), (*says, own))
            yield Login(login_name("home", uid), (topics.final, own), (told,))
        else:
            below = grid.topics(uid)
            watched.append(below)
            yield Login(login_name("concentrator", uid), hears, says)
            yield Login(login_name("downstream", uid), _asker_reads(below), _prices(below))
    overview = [topic for t in watched for topic in (t.under("prices/#"), t.status())]
    yield Login(OPERATOR, (*overview, "$SYS/#"))
    hubs = [uid for uid, member in grid.members.items() if member.role == "concentrator"]
    yield Login(BROKER, (), tuple(grid.topics(uid).status() for uid in (None, *hubs)))


def _prices(topics: Topics) -> tuple[str, ...]:
    return topics.tentative, topics.compact, topics.final


def _asker_reads(topics: Topics) -> tuple[str, ...]:
    return topics.under("prices/#"), topics.demand(), topics.status()


def new_password() -> tuple[str, str]:
    """A random password, and its hash as `mosquitto_passwd` would write it."""
    password, salt = secrets.token_hex(24), secrets.token_bytes(12)
    digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _HASH_ITERATIONS)
    encoded = "$".join(base64.b64encode(part).decode() for part in (salt, digest))
    return password, f"$7${_HASH_ITERATIONS}${encoded}"


def password_file(grid: Grid) -> str:
    return "".join(f"{name}:{hashed}\n" for name, hashed in grid.password_hashes.items())


def acl_file(grid: Grid) -> str:
    lines = ["# `peakshave provision` rewrites this file. Whatever it does not grant is denied."]
    for login in logins(grid):
        lines += ["", f"user {login.name}"]
        lines += [f"topic read {topic}" for topic in login.reads]
        lines += [f"topic write {topic}" for topic in login.writes]
    return "\n".join(lines) + "\n"


def status_topics(acl: str) -> dict[str, str]:
    """For each login in an ACL file that speaks for a meter or concentrator, its status topic."""
    found, name = {}, ""
    for line in acl.splitlines():
        words = line.split()
        if len(words) == 2 and words[0] == "user":
            name = words[1]
        elif len(words) == 3 and words[:2] == ["topic", "write"]:
            uid = name.partition(".")[2]
            if words[2].split("/")[-2:] == ["status", uid]:
                found[name] = words[2]
    return found


def config_file(grid: Grid) -> str:
    interface = f" {grid.hosts[0].replace('localhost', '127.0.0.1')}" if grid.on_loopback else ""
    return f"""\
# Run this with `peakshave broker --provisioned FOLDER`. Paths are relative to this folder.
{TUNING}
# Stay the user who started the broker: Mosquitto's own user cannot read these keys.
user root

allow_anonymous false
password_file {PASSWORD_FILE}
acl_file {ACL_FILE}
# Withhold what a revoked meter left retained, such as its word that it is online.
check_retain_source true

listener {grid.port}{interface}
cafile ca.crt
certfile broker.crt
keyfile broker.key
require_certificate true
# A new connection displaces one with the same client id, so clients may not choose theirs.
use_username_as_clientid true
"""
