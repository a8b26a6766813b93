"""Device profiles: data only, read by the gateway and the simulators alike."""
