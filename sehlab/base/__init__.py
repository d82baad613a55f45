"""Errors, units, text and tables."""
