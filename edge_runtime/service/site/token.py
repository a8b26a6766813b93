"""The secret that permits orders. It lives in a file only, and no message repeats it."""

import codecs
import os
import re
import secrets
from pathlib import Path

from edge_runtime.config.web import WebSettings
from edge_runtime.service.site.secrets import secret_path
from skerry.errors import InputError
from skerry.schema import KeyFault

_OWN_FILE = "token"
_FORM = re.compile(r"[!-~]{16,200}")
_FORM_IN_WORDS = "one line of 16 to 200 ASCII characters with no space"


def token_path(settings: WebSettings, folder: Path, state_folder: Path) -> Path:
    return state_folder / _OWN_FILE if settings.token_file is None else secret_path(settings.token_file, folder)


def read_token(path: Path) -> str | None:
    """None if the file holds no usable token. Raises OSError."""
    with path.open("rb") as file:
        raw = file.read(1000)
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))  # as PowerShell's ">" saves it
    token = raw.decode("utf-16" if wide else "utf-8-sig", errors="replace").strip()
    return token if _FORM.fullmatch(token) else None


def check_token_file(settings: WebSettings, folder: Path) -> None:
    if settings.enabled and settings.token_file is not None:
        _given_token(settings.token_file, folder)


def daemon_token(settings: WebSettings, folder: Path, state_folder: Path) -> str:
    """The one that the site file names; or else the daemon's own, which is made when there is none."""
    if settings.token_file is not None:
        try:
            return _given_token(settings.token_file, folder)
        except KeyFault as fault:
            raise InputError(str(fault)) from None
    path = state_folder / _OWN_FILE
    try:
        return (path.exists() and read_token(path)) or _make_token(path)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None


def _given_token(name: str, folder: Path) -> str:
    try:
        token = read_token(secret_path(name, folder))
    except (OSError, ValueError) as error:
        reason = error.strerror if isinstance(error, OSError) else "not a file name"
        mend = f"Give a path from {folder}, or remove the key and let the daemon make a token."
        raise KeyFault("web.token_file", f"names a file that cannot be read: {reason}. {mend}") from None
    if token is None:
        raise KeyFault("web.token_file", f"must name a file of {_FORM_IN_WORDS}. `openssl rand -hex 24` makes one.")
    return token


def _make_token(path: Path) -> str:
    token, draft = secrets.token_hex(24), path.with_suffix(".new")
    draft.unlink(missing_ok=True)
    with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
        print(token, file=file, flush=True)
        os.fsync(file.fileno())
    draft.replace(path)
    return token
