"""Slow work in child processes, so that it never holds up the hardware."""
