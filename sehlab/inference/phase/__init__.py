"""Intervals for a detuning from the phase of X + iY, with the proved bounds of docs/guarantees.md."""
