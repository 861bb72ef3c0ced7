"""Drivers for the tables that turn the antenna."""
