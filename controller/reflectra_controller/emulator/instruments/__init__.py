"""Emulated analysers and turntables. A driver names its emulated device in `emulator`."""
