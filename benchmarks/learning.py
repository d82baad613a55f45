"""Learning against its goals: speed, large registers, misses and unlisted terms.

python benchmarks/learning.py [speed] [large] [size] [misses] [layers] [unlisted]
"""

import sys
import tempfile
import time
from collections import Counter
from itertools import product
from pathlib import Path

import networkx as nx
import numpy as np

import sehlab
from sehlab.studies.paper.models import COEFFICIENT, SOURCES, chain, heisenberg, random_model
from sehlab_sim import SimulatedRegister

ESTIMATORS = ("extended-rfe", "adaptive")


def grid(side):
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side))
    return heisenberg(graph.edges, len(graph))


def learn(terms, seed=0, precision=1e3, drift=0.0, extra=None, device=None, db=None, **settings):
    truth, model = random_model(terms, np.random.default_rng(seed), drift, extra)
    learner = sehlab.HamiltonianLearner(
        terms, COEFFICIENT, precision, max_diffusion=drift, noise_sources=SOURCES, **settings
    )
    with SimulatedRegister(model=model, **{"ideal_reshaping": True} | (device or {})) as register:
        result = sehlab.run(learner, register, db=db, seed=seed)
    intervals = zip(result.intervals.values(), truth.values(), strict=True)
    return result, any(not low <= value <= high for (low, high), value in intervals)


def timed(name, goal, terms, **options):
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        result, missed = learn(terms, db=Path(folder) / "runs.db", **options)
        seconds = time.perf_counter() - start
    print(
        f"{name}: {result.status}, missed {missed}, {seconds:.1f} s (goal {goal} s), {result.shots:,} shots, "
        f"{result.evolution_time:.3g} s of evolution, {result.pulses:.2g} layers"
    )


def speed():
    for drift in (1e4, 1e5):
        timed(
            f"6 qubits, every layer, drift {drift:g}",
            60,
            chain(6),
            drift=drift,
            device={"ideal_reshaping": False},
        )


def large():
    shapes = {"100-qubit chain": chain(100), "10 by 10 grid": grid(10)}
    for (protocol, goal), name in product(zip(ESTIMATORS, (60, 300), strict=True), shapes):
        timed(f"{name}, {protocol}", goal, shapes[name], drift=1e4, protocol=protocol)


def size():
    print("Goal: evolution time over ln n does not grow.")
    for protocol, qubits in product(ESTIMATORS, (10, 100, 1000)):
        result, missed = learn(chain(qubits), protocol=protocol)
        seconds = result.evolution_time
        print(
            f"{protocol}, {qubits}: {result.status}, missed {missed}, {seconds:.3g} s, "
            f"{seconds / np.log(qubits):.3g} s over ln n"
        )


def random_terms(rng):
    """A chain, a ring, a grid, a star or a piece of heavy-hex, with random letters, and an isolated qubit."""
    heavy_hex = nx.Graph([(0, 1), (1, 2), (2, 3), (3, 4), (2, 5), (5, 6)])
    shapes = [nx.path_graph(4), nx.cycle_graph(5), nx.grid_2d_graph(2, 3), nx.star_graph(3), heavy_hex]
    graph = nx.convert_node_labels_to_integers(shapes[rng.integers(len(shapes))])
    supports = [*graph.edges, *((qubit,) for qubit in range(len(graph) + 1))]
    supports += [(qubit, *list(graph[qubit])[:2]) for qubit in graph if rng.random() < 0.25]
    terms = (" ".join(f"{rng.choice(list('XYZ'))}{qubit}" for qubit in sorted(each)) for each in supports)
    return list(dict.fromkeys(terms))


def misses():
    device = {"readout_error_0": 0.02, "readout_error_1": 0.05}
    for protocol in (*ESTIMATORS, "strong-rfe"):
        counts = Counter()
        for seed in range(200):
            options = {"protocol": protocol, "device": device}
            result, missed = learn(random_terms(np.random.default_rng(seed)), seed, 2e3, 3e4, **options)
            counts.update([str(result.status)] + ["missed"] * missed)
        print(f"{protocol}: {dict(counts)} (goal: at most 2 missed)")


def layers():
    """Misses with every layer played, and with faulty pulses."""
    counts, device = Counter(), {"ideal_reshaping": False, "pulse_error": 1e-4, "readout_error_1": 0.03}
    for seed in range(20):
        result, missed = learn(chain(3), seed, 3e3, 3e4, device=device)
        counts.update([str(result.status)] + ["missed"] * missed)
    print(f"3 qubits, every layer, pulse_error 1e-4: {dict(counts)}")


def unlisted():
    """One more term on two or three of six qubits, of 3 to 300 kHz. A miss is a confident wrong number."""
    terms = [f"Z{q} Z{q + 1}" for q in range(5)] + [f"Z{q}" for q in range(6)]
    for protocol in ("adaptive", "extended-rfe", "strong-rfe"):
        counts = Counter()
        for seed in range(100):
            rng = np.random.default_rng([seed, 1])
            qubits = sorted(rng.choice(6, rng.choice([2, 2, 3]), replace=False))
            term = " ".join(f"{rng.choice(list('XYZ')) if seed % 3 == 0 else 'Z'}{qubit}" for qubit in qubits)
            if term not in terms:
                value = 3e3 * 100 ** rng.random()
                result, missed = learn(terms, seed, extra={term: value}, protocol=protocol)
                counts.update([str(result.status)] + ["missed"] * missed)
                if missed:
                    print(f"  {result.status} and missed, with {term} at {value:.3g} Hz")
        print(f"{protocol}: {dict(counts)}")


if __name__ == "__main__":
    sys.stdout.reconfigure(line_buffering=True)
    parts = {part.__name__: part for part in (speed, large, size, misses, layers, unlisted)}
    for name in sys.argv[1:] or parts:
        parts[name]()
