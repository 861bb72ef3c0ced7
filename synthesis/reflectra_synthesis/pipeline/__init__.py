"""From a beam's table to settings: goal, variables, method, quantise, check."""
