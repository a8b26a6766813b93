"""Look at an OPC UA server, for commissioning. Nothing here can write."""

from cryptography import x509

from gateways.address import Endpoint
from gateways.opcua.session import connecting, encrypted_offer, new_client


async def server_certificate(endpoint: Endpoint, timeout_s: float) -> x509.Certificate:
    """What the server claims to be. Only comparing its fingerprint with the device's own shows that it is."""
    with connecting(endpoint):
        _, _, certificate = await encrypted_offer(new_client(endpoint, timeout_s))
    return certificate
