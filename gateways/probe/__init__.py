"""Reading a device once, for commissioning, and dumps of what it answered."""
