"""What is written, each control cycle."""
