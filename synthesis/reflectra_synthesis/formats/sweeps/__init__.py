"""A cell's reflection against its geometry, as simulators export it."""
