"""A site file, loaded: its checks, its secrets and its series files."""
