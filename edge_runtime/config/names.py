"""The rule for the names of a cluster and its nodes, which become file names and MQTT topic levels."""

import re
from unicodedata import category

from skerry.schema import KeyFault


def check_name(key: str, name: str) -> None:
    letters = "".join(char for char in name if not category(char).startswith("M"))  # \w leaves out vowel signs
    if not re.fullmatch(r"\w([\w .'-]{0,62}[\w.])?", letters):
        raise KeyFault(key, f'is "{name}", but a name has up to 64 letters, digits, spaces, dots, "-" and "_".')
