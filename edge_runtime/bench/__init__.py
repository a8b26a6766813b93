"""The measurements behind `skerry bench`."""
