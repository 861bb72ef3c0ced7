"""Zones on the Earth or in u–v, as limits on a pattern."""
