"""The joint estimator: geometry, fixed path, words and cells, from any number of states."""
