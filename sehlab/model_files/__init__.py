"""Readers of the files that describe a Hamiltonian or list its terms."""
