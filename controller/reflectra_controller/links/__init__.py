"""Byte links to devices: serial, TCP, VISA and I2C."""
