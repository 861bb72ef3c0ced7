"""Drivers for the instruments that read the field at the probe."""
