"""The bench's hardware, and the one worker thread that owns it."""
