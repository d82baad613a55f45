"""qDRIFT's error beside the paper's bounds."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from sehlab.base import counted
from sehlab.model import qdrift_bounds as bounds
from sehlab.model.hamiltonian import Hamiltonian
from sehlab.model.qdrift import QDrift
from sehlab.studies.paper.findings import Findings, headers, slope_of
from sehlab.studies.paper.models import COEFFICIENT, SOURCES, chain, random_model
from sehlab.studies.paper.runs import Runner

_TIME, _DIFFUSION = 1e-6, 3e7  # s and Hz/√s
_PATHS, _QUICK_PATHS = {1: 100, 2: 100, 3: 4}, {1: 10}  # for each count of qubits
_Case = tuple[list[float], list[float]]
"""The distance and its bound, at each count of steps."""


def _ramp(final: float, time: float) -> float:
    return final * time / _TIME


def _cases(runner: Runner, qubits: int, steps: Sequence[int], paths: int) -> dict[str, _Case]:
    """Simulate each kind of qDRIFT on one random model, and pair its errors with the paper's bound."""
    terms, model = random_model(chain(qubits) if qubits > 1 else ["X0", "Y0", "Z0"], runner.rng, _DIFFUSION)
    norm, seed = sum(map(abs, terms.values())), runner.next_seed()
    static = QDrift.of_terms(Hamiltonian(terms))
    ramps = Hamiltonian({term: partial(_ramp, final) for term, final in terms.items()})
    ramped = QDrift.of_terms(ramps, static.weights)
    along_ramp = [ramped.distance(_TIME, count) for count in steps]
    noisy = QDrift.reshaping(model, [f"{p}{qubits // 2}" for p in ("IXYZ" if qubits > 1 else "IZ")])
    largest = max(map(abs, terms.values()))
    averaged, pointwise = (
        bound(_TIME, terms=len(terms), max_coefficient=largest, max_diffusion=_DIFFUSION, sources=SOURCES)
        for bound in (bounds.stochastic_bound, bounds.pointwise_bound)
    )
    norms = np.linspace(0, norm, steps[-1] + 1)[1:]
    worst = [float(noisy.pointwise_distances(_TIME, count, shots=paths, seed=seed).max()) for count in steps]
    measured = {
        "static": ([static.distance(_TIME, count) for count in steps], bounds.static_bound(_TIME, norm)),
        "time-dependent": (along_ramp, bounds.time_dependent_bound(_TIME, norm)),
        "per-step norms": (along_ramp, bounds.time_dependent_bound(_TIME, norms)),
        "stochastic": ([noisy.distance(_TIME, count, shots=paths, seed=seed) for count in steps], averaged),
        "pointwise": (worst, pointwise),
    }
    return {name: (found, [*map(bound.error, steps)]) for name, (found, bound) in measured.items()}


def qdrift(runner: Runner) -> Findings:
    """Measure qDRIFT's error against the number of steps, and see that each bound holds."""
    steps, sizes = ((16, 64, 256), _QUICK_PATHS) if runner.quick else ((16, 64, 256, 1024), _PATHS)
    cases = {qubits: _cases(runner, qubits, steps, paths) for qubits, paths in sizes.items()}
    findings, rows = Findings("qDRIFT's error against its bounds"), []
    for name in cases[1]:
        panel = findings.add_panel(name, name.capitalize(), "Steps", "Half the diamond norm")
        for qubits, by_name in cases.items():
            found, bound = by_name[name]
            holds = all(distance <= limit for distance, limit in zip(found, bound, strict=True))
            rows.append((name, qubits, -1, slope_of(steps, found), found[-1], bound[-1] / found[-1], holds))
            label = counted(qubits, "qubit")
            panel.add_runs(steps, {label: found})
            panel.add_formula(f"{label}, bound", steps, bound, beside=label)
    del findings.panels["per-step norms"]  # its errors are those of the time-dependent case
    columns = headers("bound", "qubits", "claimed", "fitted")
    columns |= {"distance": "Error", "looseness": "Bound / error", "holds": "Holds"}
    title = f"Slopes against the steps, and the error at {steps[-1]:,} steps"
    findings.add_table("errors", title, columns, rows)
    findings.notes = [
        f"A Heisenberg chain with coefficients of up to {COEFFICIENT / 1e3:g} kHz evolves for 1 us; one "
        "qubit has X, Y and Z. The static case is split into its terms, and the time-dependent one ramps "
        "them up from zero. Its bound takes one norm, or one for each step.",
        f"The stochastic case twirls the middle qubit under {SOURCES} Wiener processes of up to "
        f"{_DIFFUSION:g} Hz/sqrt(s). Pointwise is the worst path, beside the bound for 99 %. "
        f"Paths, by qubits: {', '.join(map(str, sizes.values()))}.",
        "The error is half the diamond norm between two simulated channels. Noise paths are sampled, and "
        "qDRIFT's own draws are averaged exactly. A bound holds if it does so at every count of steps.",
    ]
    return findings
