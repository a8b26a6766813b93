"""The `skerry` command: one module a subcommand."""
