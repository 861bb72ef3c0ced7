"""The REST routes, one module for each kind of thing.

Calls that wait on hardware or synthesis are awaited, and hold no thread. The others are plain
functions, which FastAPI runs off the event loop.
"""
