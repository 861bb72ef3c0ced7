"""The optimisation methods, one file for each."""
