"""Twins of the SCPI bench: three servers on loopback, wired to one qubit."""

from sehlab_sim.bench.twins import BenchTwins

__all__ = ["BenchTwins"]
