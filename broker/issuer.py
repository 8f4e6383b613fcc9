"""Giving each role its certificate, password and settings."""

import functools
from pathlib import Path

from broker import access
from broker.bundle import Settings, write_private, write_settings
from broker.certificates import Identity, issue_client, issue_server
from broker.grid import Grid
from shared.errors import InputError

CA_CERTIFICATE = "ca/ca.crt"
CA_KEY = "ca/ca.key"


class Issuer:
    """Writes new credentials under a grid's folder, and notes their hashes in its record."""

    def __init__(self, folder: Path, grid: Grid) -> None:
        self._folder = folder
        self._grid = grid

    @functools.cached_property
    def _authority(self) -> Identity:
        # Read only when needed, so that revoking works while the key is kept elsewhere.
        try:
            pems = [(self._folder / name).read_bytes() for name in (CA_CERTIFICATE, CA_KEY)]
            return Identity.from_pem(*pems)
        except OSError as error:
            problem = f"{error.filename}: cannot be read: {error.strerror}"
        except (ValueError, TypeError):
            problem = f"{self._folder / CA_KEY}: is damaged, encrypted or not the key of ca.crt"
        raise InputError(f"{problem}; new credentials need the grid's own CA, so put it back")

    def bundle_of(self, uid: str) -> Path:
        return self._folder / f"{self._grid.members[uid].role}s" / uid

    def broker(self) -> None:
        folder = self._folder / "broker"
        self._write_identity(folder, "broker", issue_server(self._authority, self._grid.hosts))
        write_private(folder / access.CONFIG_FILE, access.config_file(self._grid))

    def broker_login(self) -> None:
        """With it, `peakshave broker` says that a meter whose login has ended is offline."""
        self._login(self._folder / "broker", access.BROKER)

    def staff(self, name: str) -> None:
        """The retailer, operator or probe. Settings that are already there stay."""
        folder = self._folder / name
        settings = self._login(folder, name)
        if not (path := folder / f"{name}.toml").exists():
            write_settings(path, {**settings, "meters": 1} if name == access.RETAILER else settings)

    def member(self, uid: str) -> None:
        folder, member = self.bundle_of(uid), self._grid.members[uid]
        folder.parent.mkdir(mode=0o700, exist_ok=True)
        settings = self._login(folder, access.login_name(member.role, uid), member.concentrator)
        if member.role == "meter":
            home = self._login(folder / "home", access.login_name("home", uid), member.concentrator)
            write_settings(folder / "home" / "home.toml", home)
        else:
            downstream = access.login_name("downstream", uid)
            self._write_password(folder / "downstream-password", downstream)
            settings = {
                "id": uid,
                **settings,
                "downstream_username": downstream,
                "downstream_password_file": "downstream-password",
                "meters": 1,
            }
        write_settings(folder / f"{member.role}.toml", settings)

    def _login(self, folder: Path, name: str, concentrator: str | None = None) -> Settings:
        self._write_identity(folder, "client", issue_client(self._authority, name))
        self._write_password(folder / "password", name)
        prefix = self._grid.topics(concentrator).prefix
        return {
            "broker": self._grid.url,
            **({"prefix": prefix} if prefix else {}),
            "username": name,
            "password_file": "password",
            "ca_file": "ca.crt",
            "cert_file": "client.crt",
            "key_file": "client.key",
        }

    def _write_identity(self, folder: Path, stem: str, identity: Identity) -> None:
        folder.mkdir(mode=0o700, exist_ok=True)
        write_private(folder / "ca.crt", self._authority.certificate_pem)
        write_private(folder / f"{stem}.crt", identity.certificate_pem)
        write_private(folder / f"{stem}.key", identity.key_pem)

    def _write_password(self, path: Path, name: str) -> None:
        password, self._grid.password_hashes[name] = access.new_password()
        write_private(path, password + "\n")
