"""Every decision of the daemon, with no socket, clock or database. Start at controller.py."""
