"""Finds the settings that give a receiver the most power, from its readings alone."""
