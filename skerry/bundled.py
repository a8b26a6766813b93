"""Folders that sit at the top of a checkout, and inside the package in a wheel."""

from pathlib import Path
from typing import Literal


def bundled(folder: Literal["examples", "systemd"]) -> Path:
    package = Path(__file__).parent
    in_wheel = package / "share" / folder
    return in_wheel if in_wheel.is_dir() else package.parent / folder
