"""The whole cluster at once, for commands that play every controller: running the agents, and their joint plan."""
