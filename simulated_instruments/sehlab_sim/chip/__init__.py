"""A simulated chip: a lattice of free-running qubits that share shots, and shift each other by ZZ."""
