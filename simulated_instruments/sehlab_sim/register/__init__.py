"""A simulated register of many qubits."""
