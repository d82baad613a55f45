"""qDRIFT's error beside the paper's bounds."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from sehlab.model import qdrift_bounds as bounds
from sehlab.model.hamiltonian import Hamiltonian
from sehlab.model.qdrift import QDrift
from sehlab.studies.paper.findings import Curve, Findings, Panel, Table, slope_of
from sehlab.studies.paper.lab import Lab
from sehlab.studies.paper.models import COEFFICIENT, SOURCES, chain, random_model

_TIME, _DIFFUSION = 1e-6, 3e7
_PATHS, _QUICK_PATHS = {1: 100, 2: 100, 3: 4}, {1: 10}  # for each count of qubits
_Case = tuple[list[float], list[float]]
"""The distance and its bound, at each count of steps."""


def _ramp(final: float, time: float) -> float:
    return final * time / _TIME


def _cases(lab: Lab, qubits: int, steps: Sequence[int], paths: int) -> dict[str, _Case]:
    terms, model = random_model(chain(qubits) if qubits > 1 else ["X0", "Y0", "Z0"], lab.rng, _DIFFUSION)
    norm, seed = sum(map(abs, terms.values())), lab.next_seed()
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
    measured = {
        "static": ([static.distance(_TIME, count) for count in steps], bounds.static_bound(_TIME, norm)),
        "time-dependent": (along_ramp, bounds.time_dependent_bound(_TIME, norm)),
        "per-step norms": (
            along_ramp,
            bounds.time_dependent_bound(_TIME, np.linspace(0, norm, steps[-1] + 1)[1:]),
        ),
        "stochastic": ([noisy.distance(_TIME, count, shots=paths, seed=seed) for count in steps], averaged),
        "pointwise": (
            [float(noisy.pointwise_distances(_TIME, count, shots=paths, seed=seed).max()) for count in steps],
            pointwise,
        ),
    }
    return {name: (found, [*map(bound.error, steps)]) for name, (found, bound) in measured.items()}


def qdrift(lab: Lab) -> Findings:
    steps, sizes = ((16, 64, 256), _QUICK_PATHS) if lab.quick else ((16, 64, 256, 1024), _PATHS)
    cases = {qubits: _cases(lab, qubits, steps, paths) for qubits, paths in sizes.items()}
    rows, panels = [], {}
    for name in cases[1]:
        curves = []
        for qubits, by_name in cases.items():
            found, bound = by_name[name]
            holds = all(distance <= limit for distance, limit in zip(found, bound, strict=True))
            rows.append((name, qubits, -1, slope_of(steps, found), found[-1], bound[-1] / found[-1], holds))
            label = f"{qubits} qubit{'s' * (qubits > 1)}"
            curves += [
                Curve(label, steps, found),
                Curve(f"{label}, bound", steps, bound, played=False, beside=label),
            ]
        if name != "per-step norms":
            panels[name] = Panel(name.capitalize(), "Steps", "Half the diamond norm", curves)
    columns = {
        "bound": "Bound",
        "qubits": "Qubits",
        "claimed": "Claimed",
        "fitted": "Fitted",
        "distance": "Error",
        "looseness": "Bound / error",
        "holds": "Holds",
    }
    return Findings(
        "qDRIFT's error against its bounds",
        {
            "errors": Table.of(
                f"Slopes against the steps, and the error at {steps[-1]:,} steps", columns, rows
            )
        },
        panels,
        [
            f"A Heisenberg chain with coefficients of up to {COEFFICIENT / 1e3:g} kHz evolves for 1 us; one "
            "qubit has X, Y and Z. The static case is split into its terms, and the time-dependent one ramps "
            "them up from zero. Its bound takes one norm, or one for each step.",
            f"The stochastic case twirls the middle qubit under {SOURCES} Wiener processes of up to "
            f"{_DIFFUSION:g} Hz/sqrt(s). Pointwise is the worst path, beside the bound for 99 %. "
            f"Paths, by qubits: {', '.join(map(str, sizes.values()))}.",
            "The error is half the diamond norm between two simulated channels. Noise paths are sampled, and "
            "qDRIFT's own draws are averaged exactly. A bound holds if it does so at every count of steps.",
        ],
    )
