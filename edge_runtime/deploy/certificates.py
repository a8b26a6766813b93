"""The cluster's own certificate authority, and the certificates that it signs."""

import hashlib
import ipaddress
import os
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from skerry.errors import InputError

# A controller with no clock battery boots in the past, and must still reach its broker.
VALID_FROM = datetime(1970, 1, 1, tzinfo=UTC)
AUTHORITY_LIFE = timedelta(days=40 * 365)
CERTIFICATE_LIFE = timedelta(days=10 * 365)
RENEW_WITHIN = timedelta(days=365)
_NAME_BYTES = 64
_PEM = serialization.Encoding.PEM


def identity(name: str, role: str = "") -> str:
    """A certificate's common name, which the broker takes as the user. No node's name holds a colon."""
    whole = f"{name}:{role}" if role else name
    if len(whole.encode()) <= _NAME_BYTES:
        return whole
    return f"{whole.encode()[:40].decode(errors='ignore')}:{hashlib.sha256(whole.encode()).hexdigest()[:16]}"


@dataclass(frozen=True)
class CertificateAuthority:
    """The key and certificate that sign a cluster's certificates."""

    certificate: x509.Certificate
    key: ec.EllipticCurvePrivateKey

    @classmethod
    def at(cls, folder: Path, cluster: str) -> "CertificateAuthority":
        """The one in `folder`; it is made the first time."""
        certificate_file, key_file = folder / "ca.crt", folder / "ca.key"
        if certificate_file.exists() or key_file.exists():
            if pair := _read_pair(certificate_file, key_file):
                return cls(*pair)
            mend = "Restore both from a backup, or move the folder away to start again with new certificates for all."
            raise InputError(f"{folder}: ca.crt and ca.key are not a certificate and its key. {mend}")
        key = ec.generate_private_key(ec.SECP256R1())
        name = _name(identity(cluster, "authority"))
        draft = _draft(name, name, key, AUTHORITY_LIFE).add_extension(x509.BasicConstraints(True, 0), critical=True)
        certificate = draft.add_extension(_usage(authority=True), critical=True).sign(key, hashes.SHA256())
        _write_pair(certificate_file, certificate, key_file, key)
        return cls(certificate, key)

    def issue(self, folder: Path, stem: str, name: str, hosts: Sequence[str] = ()) -> None:
        """Write STEM.crt, STEM.key and ca.crt, keeping a pair that is still right. With `hosts` it can be a server."""
        certificate_file, key_file = folder / f"{stem}.crt", folder / f"{stem}.key"
        addresses = [_address(host) for host in hosts]
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "ca.crt").write_bytes(self.certificate.public_bytes(_PEM))
        if (pair := _read_pair(certificate_file, key_file)) and self._still_right(pair[0], name, addresses):
            return
        key = ec.generate_private_key(ec.SECP256R1())
        # An island's certificate cannot serve, so it cannot pose as the broker.
        purposes = [ExtendedKeyUsageOID.CLIENT_AUTH] + [ExtendedKeyUsageOID.SERVER_AUTH] * bool(hosts)
        draft = (
            _draft(_name(name), self.certificate.subject, key, CERTIFICATE_LIFE)
            .add_extension(x509.BasicConstraints(False, None), critical=True)
            .add_extension(_usage(authority=False), critical=True)
            .add_extension(x509.ExtendedKeyUsage(purposes), critical=False)
            .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(self.key.public_key()), critical=False)
        )
        if addresses:
            draft = draft.add_extension(x509.SubjectAlternativeName(addresses), critical=False)
        _write_pair(certificate_file, draft.sign(self.key, hashes.SHA256()), key_file, key)

    def _still_right(self, certificate: x509.Certificate, name: str, addresses: list[x509.GeneralName]) -> bool:
        try:
            certificate.verify_directly_issued_by(self.certificate)
        except (ValueError, TypeError, InvalidSignature):
            return False
        named = [e.value for e in certificate.extensions if isinstance(e.value, x509.SubjectAlternativeName)]
        return (
            certificate.subject == _name(name)
            and [address for names in named for address in names] == addresses
            and certificate.not_valid_after_utc > datetime.now(UTC) + RENEW_WITHIN
        )


def _name(common_name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, common_name)])


def _address(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host.encode("idna").decode())


def _draft(
    subject: x509.Name, issuer: x509.Name, key: ec.EllipticCurvePrivateKey, life: timedelta
) -> x509.CertificateBuilder:
    draft = x509.CertificateBuilder(
        issuer, subject, key.public_key(), x509.random_serial_number(), VALID_FROM, datetime.now(UTC) + life
    )
    return draft.add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)


def _usage(authority: bool) -> x509.KeyUsage:
    return x509.KeyUsage(
        digital_signature=True,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        key_cert_sign=authority,
        crl_sign=authority,
        encipher_only=False,
        decipher_only=False,
    )


def _read_pair(certificate_file: Path, key_file: Path) -> tuple[x509.Certificate, ec.EllipticCurvePrivateKey] | None:
    try:
        certificate = x509.load_pem_x509_certificate(certificate_file.read_bytes())
        key = serialization.load_pem_private_key(key_file.read_bytes(), password=None)
    except (FileNotFoundError, ValueError, TypeError):
        return None
    if isinstance(key, ec.EllipticCurvePrivateKey) and key.public_key() == certificate.public_key():
        return certificate, key
    return None


def _write_pair(
    certificate_file: Path, certificate: x509.Certificate, key_file: Path, key: ec.EllipticCurvePrivateKey
) -> None:
    key_file.parent.mkdir(parents=True, exist_ok=True)
    key_file.unlink(missing_ok=True)  # so that the mode below applies
    with os.fdopen(os.open(key_file, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
        file.write(key.private_bytes(_PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()))
    certificate_file.write_bytes(certificate.public_bytes(_PEM))
