"""Phases as the rotation angles or words that a cell can take."""
