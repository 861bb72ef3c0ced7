"""Runs: series of readings that are stored point by point, and can be resumed."""
