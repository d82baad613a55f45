"""The mathematics of a noisy qubit."""
