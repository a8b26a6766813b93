"""Access control: who may read, who may order, and what a browser may do with the answers."""

import asyncio
import hmac
import logging
from contextlib import suppress
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler

from edge_runtime.config.web import is_loopback
from skerry.errors import InputError, SkerryError

_PAUSE_S = 0.02  # between requests: threads share the interpreter, so a flood must not keep this one busy
_PROXY_HEADERS = ("Forwarded", "X-Forwarded-For", "X-Forwarded-Host", "X-Real-IP")
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
    "Server": "Skerry",
}

log = logging.getLogger(__name__)


async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


def refusal(status: int, message: str) -> web.Response:
    challenge = {"WWW-Authenticate": "Bearer"} if status == 401 else None
    return web.json_response({"error": message}, status=status, headers=challenge)


class AccessControl:
    """Checks each request's host, origin and token."""

    def __init__(self, token: str, *, on_loopback: bool) -> None:
        self.token, self._on_loopback = token, on_loopback
        self._turn = asyncio.Lock()
        self._failures = 0

    @web.middleware
    async def check(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        async with self._turn:
            await asyncio.sleep(_PAUSE_S)
        if (refused := self._refuse(request)) is not None:
            return refused
        try:
            return await handler(request)
        except web.HTTPException as error:
            answer = refusal(error.status, f"{error.reason}.")
            answer.headers.update({key: value for key, value in error.headers.items() if key == "Allow"})
            return answer
        except SkerryError as error:
            return refusal(400 if isinstance(error, InputError) else 503, str(error))
        except Exception:
            self._failures += 1
            if self._failures.bit_count() == 1:  # the 1st, 2nd, 4th, 8th
                log.exception("A request failed (%d so far). This is a fault in Skerry.", self._failures)
            return refusal(500, "This is a fault in Skerry. The daemon's log has the details.")

    def _refuse(self, request: web.Request) -> web.Response | None:
        reads = request.method in ("GET", "HEAD")
        if reads and (request.path in ("/", "/healthz") or request.path.startswith("/static/")):
            return None  # these say nothing of the island
        if _is_from_another_site(request):
            return refusal(403, "Requests from another site's page are refused.")
        if reads and self._is_local(request):
            return None
        scheme, _, given = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() != "bearer":
            return refusal(401, "This needs the token. `skerry page` on the controller prints a link that has it.")
        if not hmac.compare_digest(given.strip().encode(errors="replace"), self.token.encode()):
            return refusal(401, "That is not this daemon's token.")
        return None

    def _is_local(self, request: web.Request) -> bool:
        """Another site's name can be made to resolve to loopback, and a proxy brings the network here."""
        if not self._on_loopback or any(name in request.headers for name in _PROXY_HEADERS):
            return False
        with suppress(ValueError):
            return is_loopback(urlsplit(f"//{request.headers.get('Host', '')}").hostname or "")
        return False


def _is_from_another_site(request: web.Request) -> bool:
    if site := request.headers.get("Sec-Fetch-Site"):
        return site not in ("same-origin", "none")
    origin = request.headers.get("Origin")
    return origin is not None and origin.partition("://")[2].lower() != request.headers.get("Host", "?").lower()
