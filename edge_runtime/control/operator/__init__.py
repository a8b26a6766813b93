"""The operator's side: orders, overrides, alarms and the status."""
