"""Errors that are shown to the user as they are, without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class SkerryError(Exception):
    """The work failed."""

    exit_status = 1


class InputError(SkerryError):
    """A file or an argument is wrong. The message says where, what, and how to mend it."""

    exit_status = 2


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that names the nearest choice, or else lists them."""
    names = list(choices)
    if nearest := get_close_matches(word.lower(), names, n=1, cutoff=0.7):
        return f"Did you mean {nearest[0]}?"
    return f"Choose from: {', '.join(names[:40])}." if names else "There are none to choose from."
