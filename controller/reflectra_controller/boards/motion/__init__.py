"""Planning how servos move: their order, their timing and the shortest way."""
