"""Setting a grid up for deployment, and changing who belongs to it."""

import contextlib
import ipaddress
import json
import os
import re
import shutil
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from broker import access
from broker.bundle import CONTRACTS_FILE, Installers, set_setting, write_private
from broker.certificates import new_authority
from broker.grid import RECORD_NAME, Grid, Member, folder_key
from broker.issuer import CA_CERTIFICATE, CA_KEY, Issuer
from shared.errors import InputError, StorageError
from shared.protocol.topics import Topics, check_id
from shared.rounds.contracts import contracts_json
from shared.schema import quoted
from shared.storage.documents import Document
from shared.storage.files import write_atomically

DEFAULT_PORT = 8883

# A concentrator's id becomes a topic level beside these.
_TOPIC_ROOTS = ("prices", "demand", "status", "meters")
_HOST_NAME = re.compile(r"[a-z0-9_-]+(\.[a-z0-9_-]+)*")


@dataclass(frozen=True)
class PriceFile:
    """A file of wholesale prices, and its `name` in the retailer's scenario."""

    source: Path
    name: str


@dataclass(frozen=True, kw_only=True)
class ProvisionRequest:
    """What to change. `hosts`, `port` and `prefix` are fixed when the grid is made."""

    hosts: Sequence[str] = ()
    port: int | None = None
    prefix: str | None = None
    retailer: Document | None = None  # The retailer's scenario, which has no households.
    price_file: PriceFile | None = None
    households: Mapping[str, Document] = field(default_factory=dict)  # Each a scenario of one.
    limits_kw: Mapping[str, float] = field(default_factory=dict)
    named: bool = False  # Whether the user picked these households one by one.
    concentrator: str | None = None
    revoke: Sequence[str] = ()
    renew: Sequence[str] = ()


@dataclass(frozen=True)
class Provisioned:
    grid: Grid
    created: bool
    added: list[str]
    still_revoked: list[str]
    retailer_differs: bool


def provision(folder: Path, request: ProvisionRequest) -> Provisioned:
    """Make or change the grid in `folder`. Credentials already issued stay valid unless revoked."""
    try:
        if (folder / RECORD_NAME).exists():
            with _locked(folder):
                return _change(folder, Grid.load(folder), request, create=False)
        grid = _new_grid(folder, request)
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with _locked(folder):
            _check_empty(folder)
            try:
                return _change(folder, grid, request, create=True)
            except BaseException:
                # Nothing has been handed out yet, and half a grid would block the next attempt.
                (folder / RECORD_NAME).unlink(missing_ok=True)
                for name in ("ca", "broker", "meters", "concentrators", *access.STAFF):
                    shutil.rmtree(folder / name, ignore_errors=True)
                raise
    except OSError as error:
        raise StorageError(
            f"{error.filename or folder}: cannot be written: {error.strerror};"
            " put that right and run the same command again"
        ) from None


def _new_grid(folder: Path, request: ProvisionRequest) -> Grid:
    if request.revoke or request.renew:
        raise InputError(
            f"{folder}: holds no {RECORD_NAME}; give --out the folder of a provisioned grid,"
            " or start one with `peakshave provision SCENARIO --out FOLDER --host NAME`"
        )
    if request.retailer is None:
        raise InputError(f"{folder}: a new grid needs a scenario with a [retailer] table; add one")
    if folder.exists():
        _check_empty(folder)
    return Grid(
        hosts=[_checked_host(host) for host in request.hosts or ["localhost"]],
        port=request.port or DEFAULT_PORT,
        prefix=Topics(request.prefix or "").prefix,
    )


def _check_empty(folder: Path) -> None:
    if not folder.is_dir() or any(folder.iterdir()):
        raise InputError(
            f"{folder}: is neither an empty folder nor a provisioned grid; name a new folder,"
            f" or restore its {RECORD_NAME}"
        )


def _checked_host(host: str) -> str:
    with contextlib.suppress(ValueError):
        address = ipaddress.ip_address(host)
        if not address.is_unspecified and "%" not in host:
            return str(address)
    with contextlib.suppress(UnicodeError):
        name = host.encode("idna").decode().lower()
        if _HOST_NAME.fullmatch(name) and not name.rpartition(".")[2].isdigit():
            return name
    raise InputError(
        f"--host {quoted(host)} is not a name or address that meters can connect to;"
        " write it like broker.example.org, with the port in --port"
    )


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Make a second `provision` wait, or one of the two changes would be lost."""
    try:
        import fcntl
    except ImportError:  # Windows
        yield
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


def _change(folder: Path, grid: Grid, request: ProvisionRequest, *, create: bool) -> Provisioned:
    _check_same_broker(folder, grid, request)
    _revoke(folder, grid, request.revoke)
    added = _admit(folder, grid, request)
    for uid, limit_kw in request.limits_kw.items():
        grid.members[uid].limit_kw = limit_kw

    issuer = Issuer(folder, grid)
    if create:
        authority = new_authority()
        (folder / CA_KEY).parent.mkdir(mode=0o700)
        write_atomically(folder / CA_KEY, authority.key_pem, mode=0o600)
        write_atomically(folder / CA_CERTIFICATE, authority.certificate_pem, mode=0o600)
        issuer.broker()
    if access.BROKER not in grid.password_hashes and (folder / CA_KEY).exists():
        issuer.broker_login()
    for name in access.STAFF if create else request.renew:
        issuer.staff(name)
    for uid in added:
        issuer.member(uid)
    if has_new_code := bool(request.households or request.renew):
        _fill_bundles(folder, grid, issuer, request)
    differs = _offer_retailer(folder, request.retailer)
    _offer_prices(folder, request.price_file)

    # The record is the moment of commitment; all that follows is derived from it on every run.
    grid.password_hashes = {
        login.name: grid.password_hashes[login.name]
        for login in access.logins(grid)
        if login.name in grid.password_hashes
    }
    grid.save(folder)
    _derive(folder, grid, issuer, has_new_code=has_new_code)
    still_revoked = [uid for uid in request.households if grid.members[uid].revoked]
    return Provisioned(grid, create, added, still_revoked, differs)


def _check_same_broker(folder: Path, grid: Grid, request: ProvisionRequest) -> None:
    hosts = " ".join(map(_checked_host, request.hosts)) or None
    for option, asked, fixed in (
        ("--host", hosts, " ".join(grid.hosts)),
        ("--port", request.port, grid.port),
        ("--prefix", request.prefix, grid.prefix),
    ):
        if asked is not None and asked != fixed:
            raise InputError(
                f"{folder}: was provisioned with {option} {quoted(fixed)}, which its bundles rely"
                f" on; leave {option} out, or provision a new folder"
            )


def _revoke(folder: Path, grid: Grid, uids: Sequence[str]) -> None:
    for uid in uids:
        if uid not in grid.members:
            raise InputError(
                f"{folder}: has no meter or concentrator {quoted(uid)} to revoke;"
                f" {RECORD_NAME} lists the ids"
            )
        grid.members[uid].revoked = True


def _admit(folder: Path, grid: Grid, request: ProvisionRequest) -> list[str]:
    """Enter the newcomers in the record, and name them."""
    wanted = [(uid, Member("meter", request.concentrator)) for uid in request.households]
    if request.concentrator is not None:
        if request.concentrator in _TOPIC_ROOTS:
            raise InputError(
                f"--concentrator {quoted(request.concentrator)} would clash with the topics of"
                " that name; choose another id"
            )
        wanted.insert(0, (request.concentrator, Member("concentrator")))
    spellings = {folder_key(uid): uid for uid in grid.members}
    added = []
    for uid, member in wanted:
        place = f"{folder}: {member.role} {quoted(check_id(uid, member.role))}"
        if (twin := spellings.setdefault(folder_key(uid), uid)) != uid:
            raise InputError(
                f"{place} would share a folder with {quoted(twin)} on some systems; rename it"
            )
        known = grid.members.get(uid)
        by_name = request.named or member.role == "concentrator"
        if known and known.role != member.role:
            raise InputError(f"{place} has the id of a {known.role}; choose another id")
        if known is None or (known.revoked and by_name):
            # New credentials must not expose a home that its concentrator has been hiding.
            before = grid.members.get(known.concentrator or "") if known else None
            if known and before and not before.revoked:
                member.concentrator = member.concentrator or known.concentrator
            grid.members[uid] = member
            added.append(uid)
        elif by_name and member.concentrator not in (None, known.concentrator):
            raise InputError(
                f"{place} is deployed elsewhere in the grid; to move it, add --revoke {uid}"
                " and install its new bundle"
            )
    return added


def _fill_bundles(folder: Path, grid: Grid, issuer: Issuer, request: ProvisionRequest) -> None:
    """Bring scenarios and code up to date. A bundle that was shipped and deleted stays gone."""
    installers = Installers()
    if (folder / "broker").is_dir():
        installers.write(folder / "broker", "broker")
    if (retailer := folder / access.RETAILER).is_dir():
        installers.write(retailer, "retailer")
    for uid, member in grid.active().items():
        wanted = member.role == "concentrator" or uid in request.households
        if wanted and (bundle := issuer.bundle_of(uid)).is_dir():
            installers.write(bundle, member.role)
            if member.role == "meter":
                write_private(bundle / "household.json", _as_json(request.households[uid]))


def _offer_retailer(folder: Path, scenario: Document | None) -> bool:
    """Write its scenario if it has none, else say whether that differs: it may hold edits."""
    path = folder / access.RETAILER / "scenario.json"
    if scenario is None or not path.parent.is_dir():
        return False
    text = _as_json(scenario).encode()
    if not path.exists():
        write_atomically(path, text, mode=0o600)
    return path.read_bytes() != text


def _offer_prices(folder: Path, file: PriceFile | None) -> None:
    """A copy in the bundle that is newer than its source holds later days, and stays."""
    if file is None or not (folder / access.RETAILER).is_dir():
        return
    path = folder / access.RETAILER / file.name
    if not path.exists() or path.stat().st_mtime < file.source.stat().st_mtime:
        write_atomically(path, file.source.read_bytes(), mode=0o600)


def _as_json(document: Document) -> str:
    return json.dumps(document, indent=2, ensure_ascii=False, default=str) + "\n"


def _derive(folder: Path, grid: Grid, issuer: Issuer, *, has_new_code: bool) -> None:
    for name, text in (
        (access.ACL_FILE, access.acl_file(grid)),
        (access.PASSWORD_FILE, access.password_file(grid)),
    ):
        write_atomically(folder / "broker" / name, text.encode(), mode=0o600)
    for uid, member in grid.members.items():
        if member.revoked:
            shutil.rmtree(issuer.bundle_of(uid), ignore_errors=True)
    for asker, contracts in grid.contracts().items():
        role = access.RETAILER if asker is None else "concentrator"
        bundle = folder / role if asker is None else issuer.bundle_of(asker)
        if not bundle.is_dir():
            continue
        write_atomically(bundle / CONTRACTS_FILE, contracts_json(contracts), mode=0o600)
        homes = sum(contract.homes for contract in contracts.values())
        set_setting(bundle / f"{role}.toml", "meters", max(homes, 1))
        # The code in a bundle of version 0.1 would refuse this key.
        if has_new_code:
            set_setting(bundle / f"{role}.toml", "contracts", CONTRACTS_FILE, add=True)
