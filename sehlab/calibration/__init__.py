"""Checks of a station's wiring, and updates of its drive."""
