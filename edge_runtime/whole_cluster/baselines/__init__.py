"""What the negotiated plan is compared with. All are made from the same island models and appraised alike."""
