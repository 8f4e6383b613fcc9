"""A private certificate authority and the certificates that it signs."""

import datetime
import ipaddress
import secrets
from collections.abc import Sequence
from dataclasses import dataclass

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

_PEM = serialization.Encoding.PEM
# A Pi has no clock battery and may boot with a date long past, so validity starts early.
_VALID_FROM = datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC)
_LIFETIME = datetime.timedelta(days=20 * 365)
_MAX_NAME_BYTES = 64


@dataclass(frozen=True)
class Identity:
    """A certificate and its private key."""

    certificate: x509.Certificate
    key: ec.EllipticCurvePrivateKey

    @classmethod
    def from_pem(cls, certificate: bytes, key: bytes) -> "Identity":
        """Raises ValueError unless the two are sound and belong together."""
        loaded = x509.load_pem_x509_certificate(certificate)
        private = serialization.load_pem_private_key(key, None)
        if not isinstance(private, ec.EllipticCurvePrivateKey) or (
            private.public_key() != loaded.public_key()
        ):
            raise ValueError("the key does not belong to the certificate")
        return cls(loaded, private)

    @property
    def certificate_pem(self) -> bytes:
        return self.certificate.public_bytes(_PEM)

    @property
    def key_pem(self) -> bytes:
        return self.key.private_bytes(
            _PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        )


def new_authority() -> Identity:
    key = ec.generate_private_key(ec.SECP256R1())
    name = _name(f"peakshave CA {secrets.token_hex(4)}")
    expires = datetime.datetime.now(datetime.UTC) + _LIFETIME
    builder = _builder(name, key, expires, is_authority=True).issuer_name(name)
    return Identity(builder.sign(key, hashes.SHA256()), key)


def issue_server(authority: Identity, hosts: Sequence[str]) -> Identity:
    """A certificate for a broker that clients reach by any of these names or addresses."""
    names = x509.SubjectAlternativeName([_host_name(host) for host in hosts])
    return _issue(authority, "peakshave broker", ExtendedKeyUsageOID.SERVER_AUTH, names)


def issue_client(authority: Identity, name: str) -> Identity:
    common_name = name.encode()[:_MAX_NAME_BYTES].decode(errors="ignore")
    return _issue(authority, common_name, ExtendedKeyUsageOID.CLIENT_AUTH)


def _issue(
    authority: Identity, name: str, purpose: x509.ObjectIdentifier, *extensions: x509.ExtensionType
) -> Identity:
    key = ec.generate_private_key(ec.SECP256R1())
    signer = x509.AuthorityKeyIdentifier.from_issuer_public_key(authority.key.public_key())
    builder = _builder(
        _name(name), key, authority.certificate.not_valid_after_utc, is_authority=False
    ).issuer_name(authority.certificate.subject)
    for extension in (signer, x509.ExtendedKeyUsage([purpose]), *extensions):
        builder = builder.add_extension(extension, critical=False)
    return Identity(builder.sign(authority.key, hashes.SHA256()), key)


def _builder(
    name: x509.Name,
    key: ec.EllipticCurvePrivateKey,
    expires: datetime.datetime,
    *,
    is_authority: bool,
) -> x509.CertificateBuilder:
    """With the extensions that Python 3.13's strict verification demands."""
    usage = x509.KeyUsage(
        digital_signature=not is_authority,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        key_cert_sign=is_authority,
        crl_sign=is_authority,
        encipher_only=False,
        decipher_only=False,
    )
    constraints = x509.BasicConstraints(ca=is_authority, path_length=0 if is_authority else None)
    return (
        x509.CertificateBuilder()
        .subject_name(name)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(_VALID_FROM)
        .not_valid_after(expires)
        .add_extension(constraints, critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
    )


def _name(common_name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, common_name)])


def _host_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host.encode("idna").decode())
