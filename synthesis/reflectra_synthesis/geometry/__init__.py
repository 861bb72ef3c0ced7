"""Where the elements, the probe and the dish are."""
