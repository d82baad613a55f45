"""Dry-run the learning of an Ising chain, and compare with the truth."""

import sehlab
from sehlab.model import Hamiltonian
from sehlab_sim import SimulatedRegister

truth = {"Z0 Z1": 42e3, "Z1 Z2": -17e3, "X0": 8e3, "X1": 25e3, "X2": -31e3}

learner = sehlab.HamiltonianLearner(list(truth), max_coefficient=50e3, precision=5e3)
with SimulatedRegister(model=Hamiltonian(truth)) as register:
    result = sehlab.run(learner, register, db="lab.db", seed=1)

print(result.status)
for term, (low, high) in result.intervals.items():
    print(f"{term:6} {low:8.0f} to {high:8.0f} Hz, truly {truth[term]:8.0f}")
