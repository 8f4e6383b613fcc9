"""Where a broker is and how to prove who we are to it."""

import ipaddress
import os
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

from shared.errors import InputError
from shared.schema import quoted
from shared.storage.files import read_text

_DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883}


@dataclass(frozen=True)
class Credentials:
    """A login, the CA that signed the broker's certificate, and a certificate of our own.

    Without `check_name`, any certificate from that CA will do for the broker.
    """

    username: str | None = None
    password: str | None = field(default=None, repr=False)
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    check_name: bool = True


def read_password(path: Path) -> str:
    return read_text(path, max_bytes=2**16).rstrip("\n")


def find_password(path: Path | None, variable: str = "PEAKSHAVE_PASSWORD") -> str | None:
    """From the file, if one is named, or else from the environment."""
    return os.environ.get(variable) if path is None else read_password(path)


@dataclass(frozen=True)
class BrokerAddress:
    """One broker, or the nodes of a cluster, which are tried in turn."""

    nodes: tuple[tuple[str, int], ...]
    tls: bool = False
    credentials: Credentials = Credentials()

    @classmethod
    def parse(cls, url: str, credentials: Credentials | None = None) -> "BrokerAddress":
        """Read `mqtt://HOST:PORT` or `mqtts://HOST:PORT`; commas join a cluster's nodes."""
        if "@" in url:
            raise InputError(
                "the broker URL holds a login, which other users of this machine could read;"
                " use --username with --password-file or PEAKSHAVE_PASSWORD"
            )
        parts = [_parse_node(node.strip()) for node in url.split(",")]
        if len({scheme for scheme, _ in parts}) > 1:
            raise InputError(f"broker {quoted(url)} mixes mqtt:// and mqtts://; use one of them")
        tls, credentials = parts[0][0] == "mqtts", credentials or Credentials()
        if not tls and (credentials.ca_file or credentials.cert_file):
            raise InputError(f"broker {quoted(url)} has no TLS for the certificates; use mqtts://")
        return cls(tuple(node for _, node in parts), tls, credentials)

    @property
    def url(self) -> str:
        scheme = "mqtts" if self.tls else "mqtt"
        return ",".join(
            f"{scheme}://{f'[{host}]' if ':' in host else host}:{port}" for host, port in self.nodes
        )

    def tls_context(self) -> ssl.SSLContext | None:
        """A context that checks the broker's certificate and name."""
        if not self.tls:
            return None
        files = self.credentials
        for path in (files.ca_file, files.cert_file, files.key_file):
            if path is not None and not path.is_file():
                raise InputError(f"{path}: no such certificate or key file")
        current = files.ca_file
        try:
            context = ssl.create_default_context(cafile=files.ca_file)
            if files.cert_file:
                current = files.cert_file
                context.load_cert_chain(files.cert_file, files.key_file)
        except OSError as error:
            raise InputError(f"{current}: is not a usable PEM certificate: {error}") from None
        context.check_hostname = files.check_name
        return context


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _parse_node(url: str) -> tuple[str, tuple[str, int]]:
    try:
        parts = urlsplit(url)
        if parts.scheme in _DEFAULT_PORTS and parts.hostname and parts.path in ("", "/"):
            parts.hostname.encode("idna")
            return parts.scheme, (parts.hostname, parts.port or _DEFAULT_PORTS[parts.scheme])
    except ValueError:
        pass
    raise InputError(f"broker {quoted(url)} is not a broker URL; write mqtt://HOST:PORT")
