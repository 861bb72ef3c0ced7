"""Work on a bench that needs no service: codebooks, simulations and checks."""
