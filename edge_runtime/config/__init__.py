"""Files to frozen, validated types."""
