"""What every part of Skerry shares: the version, errors, and the reading of users' files."""

__version__ = "0.1.0"
