"""Optimisation. A solver sees a model, a goal and its variables, and nothing else."""
