"""The controller: configuration, planning, control and the daemon around them."""
