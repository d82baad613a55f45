"""Models for the tests of learning, and physics that owes nothing to the simulator."""

import math
from functools import reduce

import networkx as nx
import numpy as np

import sehlab
from sehlab.model import Hamiltonian
from sehlab_sim import SimulatedRegister

BOUND = 100e3
_PAULIS = {"I": [[1, 0], [0, 1]], "X": [[0, 1], [1, 0]], "Y": [[0, -1j], [1j, 0]], "Z": [[1, 0], [0, -1]]}
_QUARTER = math.pi / 2
_ANGLES = {"0": (0, 0), "1": (math.pi, 0)} | {s: (_QUARTER, k * _QUARTER) for k, s in enumerate("+r-l")}


def heisenberg(graph):
    graph = nx.convert_node_labels_to_integers(graph)
    return [f"{p}{min(e)} {p}{max(e)}" for e in graph.edges for p in "XYZ"] + [f"Z{q}" for q in graph]


def chain(qubits):
    return heisenberg(nx.path_graph(qubits))


def crosstalk(qubits):
    return [f"Z{q} Z{q + 1}" for q in range(qubits - 1)] + [f"Z{q}" for q in range(qubits)]


def random_truth(terms, seed=0):
    return dict(
        zip(terms, np.random.default_rng(seed).uniform(-BOUND, BOUND, len(terms)).tolist(), strict=True)
    )


def matrix(term, qubits):
    letters = {int(word[1:] or 0): word[0] for word in term.split()}
    return reduce(np.kron, (np.array(_PAULIS[letters.get(qubit, "I")], complex) for qubit in range(qubits)))


def vector(state):
    angles = (_ANGLES.get(part, part) for part in state)
    return reduce(np.kron, (np.array([math.cos(a / 2), np.exp(1j * b) * math.sin(a / 2)]) for a, b in angles))


def learn(terms, truth, precision=2e3, *, noise=None, device=None, seed=0, db=None, **options):
    learner = sehlab.HamiltonianLearner(terms, BOUND, precision, **options)
    with SimulatedRegister(
        model=Hamiltonian(truth, noise), **{"ideal_reshaping": True} | (device or {})
    ) as chip:
        return sehlab.run(learner, chip, db=db, seed=seed)


def missed(result, truth):
    return [term for term, (low, high) in result.intervals.items() if not low <= truth[term] <= high]


def assert_learned(result, truth, precision=2e3):
    assert (result.status, missed(result, truth)) == ("converged", []), result.message
    assert result.half_width <= precision
    assert all(low < result.coefficients[term] < high for term, (low, high) in result.intervals.items())
