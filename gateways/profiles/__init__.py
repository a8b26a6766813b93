"""Device profiles: the format, and the coding of registers and commands."""
