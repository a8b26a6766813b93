"""Data only: one TOML file for each kind of device. docs/profiles.md describes the format."""
