"""Analyses of recorded data."""
