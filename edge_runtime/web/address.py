"""Where a running daemon listens. It says so in its state folder, since the port may be any free one."""

from contextlib import suppress
from pathlib import Path
from urllib.parse import quote

from edge_runtime.config.web import WebSettings

Address = tuple[str, int]
_FILE = "address"


def host_and_port(address: Address) -> str:
    host, port = address
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def url_of(address: Address) -> str:
    return f"http://{host_and_port(address)}/"


def link_to(address: Address, token: str) -> str:
    """A browser does not send what follows the #, so the token reaches no log."""
    return f"{url_of(address)}#token={quote(token, safe='')}"


def note_address(state_folder: Path, address: Address | None) -> None:
    """A full disk is no reason not to serve: commands then go by the site file."""
    with suppress(OSError):
        (state_folder / _FILE).unlink(missing_ok=True)
        if address:
            (state_folder / _FILE).write_text(f"{host_and_port(address)}\n")


def noted_address(state_folder: Path) -> Address | None:
    try:
        return WebSettings(listen=(state_folder / _FILE).read_text()).address
    except (OSError, ValueError):
        return None
