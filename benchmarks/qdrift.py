"""qDRIFT's measured error beside the paper's bounds, on chains of 1 to 3 qubits."""

import numpy as np

from sehlab.model import (
    Brownian,
    Hamiltonian,
    QDrift,
    pointwise_bound,
    static_bound,
    stochastic_bound,
    time_dependent_bound,
)

TIME, COEFFICIENT, DIFFUSION, SOURCES = 1e-6, 100e3, 3e7, 2
STEPS, PATHS = (16, 64, 256, 1024), 100


def rows(qubits: int) -> dict[str, tuple[list[float], float]]:
    """For each bound: the distance measured at each count of steps, and the bound at the last."""
    rng = np.random.default_rng(qubits)
    names = [f"{p}{q} {p}{q + 1}" for q in range(qubits - 1) for p in "XYZ"] or ["X0", "Y0"]
    terms = {name: rng.uniform(-1, 1) * COEFFICIENT for name in [*names, *(f"Z{q}" for q in range(qubits))]}
    diffusion = {name: rng.uniform(0, DIFFUSION, SOURCES) for name in terms}
    limits = {
        "terms": len(terms),
        "max_coefficient": max(map(abs, terms.values())),
        "max_diffusion": np.max(list(diffusion.values())),
        "sources": SOURCES,
    }
    norm = sum(map(abs, terms.values()))
    static = QDrift.of_terms(Hamiltonian(terms))
    ramp = Hamiltonian({name: lambda t, c=c: c * t / TIME for name, c in terms.items()})
    ramped = QDrift.of_terms(ramp, static.weights)
    frames = [f"{p}{qubits // 2}" for p in ("IXYZ" if qubits > 1 else "IZ")]
    noisy = QDrift.reshaping(Hamiltonian(terms, Brownian(diffusion)), frames)
    along_ramp = [ramped.distance(TIME, steps) for steps in STEPS]
    measured = {
        "Static": ([static.distance(TIME, steps) for steps in STEPS], static_bound(TIME, norm)),
        "Time-dependent, one norm": (along_ramp, time_dependent_bound(TIME, norm)),
        "Time-dependent, a norm for each step": (
            along_ramp,
            time_dependent_bound(TIME, np.linspace(0, norm, STEPS[-1] + 1)[1:]),
        ),
        "Stochastic": (
            [noisy.distance(TIME, steps, shots=PATHS, seed=1) for steps in STEPS],
            stochastic_bound(TIME, **limits),
        ),
        "Pointwise, 99 %": (
            [noisy.pointwise_distances(TIME, steps, shots=PATHS, seed=1).max() for steps in STEPS],
            pointwise_bound(TIME, **limits),
        ),
    }
    for distances, bound in measured.values():
        assert all(d < bound.error(steps) for d, steps in zip(distances, STEPS, strict=True))
    return {name: (distances, bound.error(STEPS[-1])) for name, (distances, bound) in measured.items()}


if __name__ == "__main__":
    print(f"| Bound | Qubits | Slope | Distance at N = {STEPS[-1]} | Bound | Too high by |\n{'|---' * 6}|")
    tables = {qubits: rows(qubits) for qubits in (1, 2, 3)}
    for name in tables[1]:
        for qubits, table in tables.items():
            distances, bound = table[name]
            slope = np.polyfit(np.log(STEPS), np.log(distances), 1)[0]
            cells = f"{slope:.2f} | {distances[-1]:.1e} | {bound:.1e} | {bound / distances[-1]:.3g}"
            print(f"| {name} | {qubits} | {cells} |")
