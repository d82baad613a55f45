"""Learning against its goals: speed, scaling, the drift wall, misses and unlisted terms.

python benchmarks/learning.py [speed] [large] [size] [slope] [wall] [misses] [layers] [unlisted]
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
from sehlab.model import Brownian, Hamiltonian
from sehlab_sim import SimulatedRegister

BOUND, SOURCES = 100e3, 2
ESTIMATORS = ("extended-rfe", "adaptive")


def heisenberg(graph):
    graph = nx.convert_node_labels_to_integers(graph)
    return [f"{p}{min(e)} {p}{max(e)}" for e in graph.edges for p in "XYZ"] + [f"Z{q}" for q in graph]


def chain(qubits):
    return heisenberg(nx.path_graph(qubits))


def learn(terms, seed=0, precision=1e3, drift=0.0, extra=None, device=None, db=None, **settings):
    """Random coefficients, with each entry of the diffusion matrix from half of `drift` to all of it."""
    rng = np.random.default_rng(seed)
    truth = {term: rng.uniform(-BOUND, BOUND) for term in terms}
    noise = Brownian({term: list(drift * rng.uniform(0.5, 1, SOURCES)) for term in terms}) if drift else None
    learner = sehlab.HamiltonianLearner(
        terms, BOUND, precision, max_diffusion=drift, noise_sources=SOURCES, **settings
    )
    model = Hamiltonian(truth | (extra or {}), noise)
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
    shapes = {"100-qubit chain": chain(100), "10 by 10 grid": heisenberg(nx.grid_2d_graph(10, 10))}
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


def slope():
    precisions, means = np.geomspace(3e3, 30, 7), {}
    for protocol in ESTIMATORS:
        runs = [
            [learn(chain(4), seed, each, 100, protocol=protocol)[0] for seed in range(3)]
            for each in precisions
        ]
        assert all(run.status == "converged" for row in runs for run in row)
        means[protocol] = np.mean([[run.evolution_time for run in row] for row in runs], axis=1)
        fitted = np.polyfit(np.log(precisions), np.log(means[protocol]), 1)[0]
        print(f"{protocol}: slope {fitted:.3f} (goal -1 ± 0.1)")
    print("adaptive over extended-rfe (goal 0.1):", (means["adaptive"] / means["extended-rfe"]).round(3))


def wall():
    drift = 1e4
    while sehlab.HamiltonianLearner(
        chain(6), BOUND, 1e3, protocol="extended-rfe", max_diffusion=drift, noise_sources=SOURCES
    ).planned_shots:
        drift *= 1.05
    runs = [learn(chain(6), seed, drift=30 * drift) for seed in range(5)]
    print(f"Extended RFE is refused from {drift:.3g} Hz/sqrt(s). Adaptive at 30 times that:")
    print([(run.status, missed, run.shots, round(run.evolution_time, 2)) for run, missed in runs])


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
    parts = {part.__name__: part for part in (speed, large, size, slope, wall, misses, layers, unlisted)}
    for name in sys.argv[1:] or parts:
        parts[name]()
