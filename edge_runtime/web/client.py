"""Reach the daemon of a site file on this machine, for the commands that an operator runs."""

import argparse
import http.client
from contextlib import closing
from pathlib import Path

import msgspec

from edge_runtime.config.web import is_loopback
from edge_runtime.control.operator.orders import Order
from edge_runtime.service.site.setup import read_site_file, state_folder_of
from edge_runtime.service.site.token import read_token, token_path
from edge_runtime.web.address import noted_address, url_of
from edge_runtime.web.overview import Overview
from skerry.errors import InputError, SkerryError

_USUAL_SITES = (Path("site.toml"), Path("/etc/skerry/site.toml"))
_THIS_MACHINE = {"0.0.0.0": "127.0.0.1", "::": "::1"}
_TIMEOUT_S = 60.0


def add_site_argument(parser: argparse.ArgumentParser) -> None:
    usual = " or ".join(map(str, _USUAL_SITES))
    parser.add_argument("site", nargs="?", type=Path, metavar="SITE", help=f"the site file (default: {usual})")


def site_path(given: Path | None) -> Path:
    if path := given or next(filter(Path.exists, _USUAL_SITES), None):
        return path
    raise InputError("There is no site.toml here or in /etc/skerry. Name the controller's site file.")


def printable(text: str) -> str:
    """Text from a device or a peer must not drive the terminal."""
    return "".join(character if character.isprintable() else " " for character in text)


class Client:
    """An HTTP client for the API of the daemon on this machine."""

    def __init__(self, site: Path | None) -> None:
        self.path = site_path(site)
        self._file = read_site_file(self.path)
        if not self._file.web.enabled:
            raise InputError(f"{self.path}: web.enabled is false, so the daemon cannot be asked. Set it, and reload.")
        self._state_folder = state_folder_of(self.path, self._file)
        self.listens_at = host, port = noted_address(self._state_folder) or self._file.web.address
        self.address = _THIS_MACHINE.get(host, host), port

    def token(self) -> str:
        path = token_path(self._file.web, self.path.parent, self._state_folder)
        # A token_file that is not there may be the token itself, pasted in: it is not repeated.
        where = f"{self.path}: web.token_file" if self._file.web.token_file else path
        try:
            token = read_token(path)
        except PermissionError:
            raise SkerryError(f"{where}: only the daemon's user may read the token. Run this with sudo.") from None
        except OSError as error:
            raise SkerryError(f"{where}: the token cannot be read: {error.strerror}.") from None
        if token is None:
            raise SkerryError(f"{where}: holds no token. Reload the daemon.")
        return token

    def status(self) -> tuple[Overview, bytes]:
        """Decoded, and as it came."""
        body = self._request("GET", "/api/v1/status", with_token=not is_loopback(self.listens_at[0]))
        try:
            overview = msgspec.json.decode(body, type=Overview)
        except msgspec.DecodeError:
            raise self._stranger("something else than this release of Skerry") from None
        if overview.island != self._file.island:
            raise self._stranger(f"the daemon of {printable(overview.island)}")
        return overview, body

    def order(self, order: Order) -> bool:
        """Whether it was stored as well as carried out."""
        self.status()  # so that the token goes to no other program that has the port
        body = self._request("POST", "/api/v1/orders", msgspec.json.encode(order), with_token=True)
        return msgspec.json.decode(body)["stored"] is True

    def _request(self, method: str, path: str, body: bytes | None = None, *, with_token: bool) -> bytes:
        try:
            if not self.address[1]:
                raise ConnectionRefusedError(0, "it has no port")
            with closing(http.client.HTTPConnection(*self.address, timeout=_TIMEOUT_S)) as connection:
                connection.connect()
                token = {"Authorization": f"Bearer {self.token()}"} if with_token else {}
                connection.request(method, path, body, {"Content-Type": "application/json", **token})
                response = connection.getresponse()
                answer = response.read(20_000_000)
        except (OSError, http.client.HTTPException) as error:
            reason = printable(getattr(error, "strerror", None) or str(error))
            raise SkerryError(
                f"The daemon of {self._file.island} does not answer at {url_of(self.address)}: {reason}. "
                "`systemctl status skerry` shows whether it runs."
            ) from None
        if response.status == 200:
            return answer
        try:
            message = msgspec.json.decode(answer, type=dict[str, str])["error"]
        except (msgspec.DecodeError, KeyError):
            raise self._stranger("something else than Skerry") from None
        raise (InputError if response.status == 400 else SkerryError)(printable(message))

    def _stranger(self, who: str) -> SkerryError:
        return SkerryError(
            f"At {url_of(self.address)} {who} answers, not the daemon of {self._file.island}. "
            "See that it runs, and what its log says of its page."
        )
