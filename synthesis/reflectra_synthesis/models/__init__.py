"""The sum from the cells' state to the field, and the ways to compute it."""
