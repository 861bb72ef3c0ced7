"""Emulated boards and their chips. A driver names its emulated board in `emulator`."""
