"""Switching beams to a timetable, or after a stream of directions."""
