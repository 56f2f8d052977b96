"""The simulated machine, and the boards that it drives."""
