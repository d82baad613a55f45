"""Checks that a station's wiring does what its file says, before anything is measured with it."""
