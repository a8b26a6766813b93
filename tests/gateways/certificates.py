"""Certificates as OPC UA applications and their authorities make them."""

import functools
import ipaddress
from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID


@functools.cache
def key_of(name):
    return rsa.generate_private_key(65537, 2048)


def subject(name):
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)])


def certificate(name, *, issuer=None, is_authority=False, is_application=True, days=(-1, 30), signer=None):
    now, public = datetime.now(UTC), key_of(name).public_key()
    signing_key = key_of(signer or issuer or name)
    builder = (
        x509.CertificateBuilder(subject(issuer or name), subject(name), public, x509.random_serial_number())
        .not_valid_before(now + timedelta(days=days[0]))
        .not_valid_after(now + timedelta(days=days[1]))
        .add_extension(x509.BasicConstraints(is_authority, None), critical=True)
        .add_extension(x509.KeyUsage(True, True, True, True, False, issuer is None, False, False, False), critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(public), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(signing_key.public_key()), critical=False)
    )
    if is_application:
        names = [x509.UniformResourceIdentifier(f"urn:test:{name}"), x509.IPAddress(ipaddress.ip_address("127.0.0.1"))]
        uses = x509.ExtendedKeyUsage([ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH])
        builder = builder.add_extension(x509.SubjectAlternativeName(names), False).add_extension(uses, False)
    return builder.sign(signing_key, hashes.SHA256())


def save_pairs(folder, *names):
    pem = serialization.Encoding.PEM
    for name in names:
        (folder / f"{name}.pem").write_bytes(certificate(name).public_bytes(pem))
        key = key_of(name).private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        (folder / f"{name}.key").write_bytes(key)
