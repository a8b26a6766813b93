"""The troubles that keep an asset from being steered."""

from enum import StrEnum


class Trouble(StrEnum):
    """Each is also the kind of its alarm."""

    SILENT = "silent"
    TRIPPED = "tripped"
    MANUAL = "manual"
    NO_SOC = "no_soc"
    NOT_FOLLOWING = "not_following"
    NO_START = "no_start"


TROUBLE_WORDS = {
    Trouble.SILENT: "its device does not answer",
    Trouble.TRIPPED: "it has tripped",
    Trouble.MANUAL: "its selector is not at auto or remote",
    Trouble.NO_SOC: "its charge cannot be read",
    Trouble.NOT_FOLLOWING: "it does not follow its setpoint",
    Trouble.NO_START: "it did not start",
}
