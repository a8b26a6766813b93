"""The whole cluster in one process, for commands that play every controller: the agents, and their joint plan."""
