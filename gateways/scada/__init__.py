"""The northbound side: what a site's SCADA is shown."""
