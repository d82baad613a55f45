"""Campaigns: a grid of protocols, noise levels, precisions and seeds, played on simulators."""
