"""The site file's `[web]` table."""

from ipaddress import ip_address

from skerry.schema import KeyFault, Table

USUAL_ADDRESS = ("127.0.0.1", 8470)


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class WebSettings(Table, frozen=True, kw_only=True):
    enabled: bool = True
    listen: str | None = None  # None: the usual address, or any free port there if that one is taken
    token_file: str | None = None  # None: the daemon makes a token in its state folder

    def __post_init__(self) -> None:
        _ = self.address

    @property
    def address(self) -> tuple[str, int]:
        if self.listen is None:
            return USUAL_ADDRESS
        host, _, port = self.listen.strip().rpartition(":")
        try:
            address = ip_address("127.0.0.1" if host.lower() == "localhost" else host.strip("[]"))
            if port.isdecimal() and int(port) < 65536:
                return str(address), int(port)
        except ValueError:
            pass
        raise KeyFault("listen", f'is "{self.listen}", but must be an IP address and a port, such as "0.0.0.0:8470".')
