"""The computer that the daemon runs on: its clock, logs, memory, threads and systemd."""
