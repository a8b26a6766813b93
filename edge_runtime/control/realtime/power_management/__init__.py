"""Power management: what must run, and the bounds on every setpoint. It needs readings alone, and has the last word."""
