"""The MQTT client, and what the daemon publishes for the site's SCADA."""
