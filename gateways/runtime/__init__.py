"""Devices at work: polling them, commanding them, and handing control back."""
