"""Errors that are shown to the user as they are, without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class SkerryError(Exception):
    """The work failed."""

    exit_status = 1


class InputError(SkerryError):
    """A file or an argument is wrong. The message says where, what, and how to mend it."""

    exit_status = 2


def suggest(word: str, choices: Iterable[str], otherwise: str = "") -> str:
    """Return a sentence that names the nearest choice, or else `otherwise`, or else a list of the choices."""
    names = {name.lower(): name for name in choices}
    if nearest := get_close_matches(word.lower(), names, n=1, cutoff=0.7):
        return f"Did you mean {names[nearest[0]]}?"
    if not names:
        return otherwise or "There are none to choose from."
    return otherwise or f"Choose from: {', '.join(list(names.values())[:40])}."
