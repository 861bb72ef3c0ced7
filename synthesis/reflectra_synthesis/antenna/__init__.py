"""The kinds of antenna, and their feeds and elements."""
