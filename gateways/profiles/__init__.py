"""Device profiles: the format, the catalog, SunSpec, and the coding of registers and commands."""
