"""Tests that any device must pass."""
