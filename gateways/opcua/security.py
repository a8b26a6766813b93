"""Load a device's secrets, and decide whether a server's certificate is trusted.

The check is made before the secure channel opens, so an untrusted server never sees a password.
"""

import ipaddress
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import TypeVar

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from gateways.settings import DeviceSettings
from skerry.schema import KeyFault

T = TypeVar("T")
_CERTIFICATE_SUFFIXES = (".pem", ".der", ".crt", ".cer")


@dataclass(frozen=True)
class Trust:
    certificates: tuple[x509.Certificate, ...]
    revocations: tuple[x509.CertificateRevocationList, ...] = ()


@dataclass(frozen=True)
class Identity:
    certificate: x509.Certificate
    key: rsa.RSAPrivateKey = field(repr=False)
    application_uri: str
    trust: Trust


@dataclass(frozen=True)
class Credentials:
    identity: Identity | None = None  # None: no security, as the settings asked
    user: str | None = None
    password: str | None = field(default=None, repr=False)


def load_credentials(settings: DeviceSettings, folder: Path) -> Credentials:
    """Raises KeyFault."""
    password = None
    if settings.password_file is not None:
        password = _load("password_file", _secret(folder, settings.password_file), _password, "a password, as text")
    if settings.certificate_file is None or settings.key_file is None or settings.trust is None:
        return Credentials(None, settings.user, password)
    certificate = _load("certificate_file", folder / settings.certificate_file, _certificates, "a certificate")[0]
    key = _load("key_file", _secret(folder, settings.key_file), _key, "an RSA key without a passphrase")
    if certificate.public_key() != key.public_key():
        raise KeyFault("key_file", "is not the key of certificate_file. Give the pair that was made together.")
    if not (uris := _names(certificate, x509.UniformResourceIdentifier)):
        raise KeyFault("certificate_file", "has no application URI. Make it again with subjectAltName=URI:urn:...")
    return Credentials(Identity(certificate, key, uris[0], _trust(folder / settings.trust)), settings.user, password)


def distrust(certificate: x509.Certificate, host: str, application_uri: str, trust: Trust, now: datetime) -> str | None:
    """Why the server is refused, or None. An authority vouches for many servers, so then the host must match too."""
    if now > certificate.not_valid_after_utc:
        return f"it expired on {certificate.not_valid_after_utc:%Y-%m-%d}"
    if certificate in trust.certificates:
        return None  # with no test of its start: a controller without a clock battery boots in the past
    issuer = next((authority for authority in trust.certificates if _issued(certificate, authority)), None)
    if issuer is None:
        return "it is not in trust, nor issued by an authority there"
    if not max(certificate.not_valid_before_utc, issuer.not_valid_before_utc) <= now <= issuer.not_valid_after_utc:
        return "it or its authority is not valid at this date; check the controller's clock"
    for revocations in trust.revocations:
        is_listed = revocations.get_revoked_certificate_by_serial_number(certificate.serial_number) is not None
        if is_listed and revocations.issuer == issuer.subject:
            return "its authority has revoked it"
    hosts = [name.lower() for name in _names(certificate, x509.DNSName) + _names(certificate, x509.IPAddress)]
    with suppress(ValueError):
        host = str(ipaddress.ip_address(host))
    if host.lower() not in hosts:
        return f"it is for {', '.join(hosts) or 'no host'}, not for {host}"
    if application_uri not in _names(certificate, x509.UniformResourceIdentifier):
        return f"it does not name the server's application, {application_uri}"
    return None


def fingerprint(certificate: x509.Certificate) -> str:
    return f"SHA-256 {certificate.fingerprint(hashes.SHA256()).hex(':').upper()}"


def _issued(certificate: x509.Certificate, authority: x509.Certificate) -> bool:
    try:
        certificate.verify_directly_issued_by(authority)
        is_authority = authority.extensions.get_extension_for_class(x509.BasicConstraints).value.ca
    except (ValueError, TypeError, InvalidSignature, UnsupportedAlgorithm, x509.ExtensionNotFound):
        return False
    # Many servers mark their own certificate as an authority. Trusting one such server must not trust what it signs.
    return is_authority and not _names(authority, x509.UniformResourceIdentifier)


def _names(certificate: x509.Certificate, kind: type[x509.GeneralName]) -> list[str]:
    try:
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    except (x509.ExtensionNotFound, ValueError):
        return []
    return [str(name.value) for name in names if isinstance(name, kind)]


def _secret(folder: Path, name: str) -> Path:
    """A systemd credential of that name, if there is one; otherwise a file."""
    credentials = os.environ.get("CREDENTIALS_DIRECTORY")
    return Path(credentials, name) if credentials and Path(credentials, name).is_file() else folder / name


def _trust(path: Path) -> Trust:
    if not path.is_dir():
        return Trust(tuple(_load("trust", path, _certificates, "a certificate")))
    files = sorted(file for file in path.iterdir() if not file.name.startswith("."))
    certificates = [
        certificate
        for file in files
        if file.suffix.lower() in _CERTIFICATE_SUFFIXES
        for certificate in _load("trust", file, _certificates, "a certificate")
    ]
    if not certificates:
        raise KeyFault("trust", f"is {path}, which holds no certificate. Put the server's there, as .pem or .der.")
    lists = [_load("trust", file, _revocations, "a revocation list") for file in files if file.suffix.lower() == ".crl"]
    return Trust(tuple(certificates), tuple(lists))


def _load(key: str, path: Path, parse: Callable[[bytes], T], what: str) -> T:
    try:
        return parse(path.read_bytes())
    except OSError as error:
        raise KeyFault(key, f"names {path}, which cannot be read: {error.strerror}.") from None
    except (ValueError, TypeError, UnsupportedAlgorithm):
        raise KeyFault(key, f"names {path}, which does not hold {what}.") from None


def _certificates(data: bytes) -> list[x509.Certificate]:
    return x509.load_pem_x509_certificates(data) if b"-----BEGIN" in data else [x509.load_der_x509_certificate(data)]


def _revocations(data: bytes) -> x509.CertificateRevocationList:
    return x509.load_pem_x509_crl(data) if b"-----BEGIN" in data else x509.load_der_x509_crl(data)


def _key(data: bytes) -> rsa.RSAPrivateKey:
    load = serialization.load_pem_private_key if b"-----BEGIN" in data else serialization.load_der_private_key
    if not isinstance(key := load(data, None), rsa.RSAPrivateKey):
        raise ValueError("not RSA")
    return key


def _password(data: bytes) -> str:
    is_utf16 = data.startswith((b"\xff\xfe", b"\xfe\xff"))
    if not (password := data.decode("utf-16" if is_utf16 else "utf-8-sig").rstrip("\r\n")):
        raise ValueError("empty")
    return password
