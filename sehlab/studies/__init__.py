"""Runs on simulated qubits: plans, campaigns, and the paper's results."""
