"""The scaling of Hamiltonian learning: with the precision, the size of the register and the drift."""

import math

from sehlab.studies.paper.findings import Findings, geometric, headers, slope_of
from sehlab.studies.paper.models import COEFFICIENT, SOURCES, chain
from sehlab.studies.paper.runs import Runner

_ESTIMATORS = ("extended-rfe", "adaptive")
_PRECISION, _SLOW_DIFFUSION, _LOCALITY = 1e3, 100.0, 2  # Hz, Hz/√s, and the most qubits in a term
_TIME = "Total time (s)"


def paper_threshold(precision: float) -> float:
    """G = √(ε³/(2^k·χ)), in Hz/√s. For many qubits the paper's G and ε are 2π times ours."""
    return math.sqrt(math.tau * precision**3 / (2**_LOCALITY * SOURCES))


def learning(runner: Runner) -> Findings:
    # XX and YY would triple the runs of the quick mode.
    """Measure the total time of learning against the precision, the number of qubits and the drift."""

    def terms(qubits: int) -> list[str]:
        return [term for term in chain(qubits) if not runner.quick or term.startswith("Z")]

    precisions = geometric(10e3, 30, 3 if runner.quick else 7)
    sizes = [4, 6, 8] if runner.quick else [4, 6, 10, 16]
    strengths = [0.1, 1.0, 30.0] if runner.quick else [0.1, 1.0, 2.0, 3.0, 10.0, 100.0]
    threshold = paper_threshold(_PRECISION)
    by_precision, by_size, by_drift = {}, {}, {}
    for name in _ESTIMATORS:
        by_precision[name] = [runner.learn(name, terms(2), each, _SLOW_DIFFUSION) for each in precisions]
        by_drift[name] = [runner.learn(name, terms(2), _PRECISION, each * threshold) for each in strengths]
    for name in _ESTIMATORS[: 1 if runner.quick else 2]:
        by_size[name] = [runner.learn(name, terms(each), _PRECISION, 0.0) for each in sizes]

    slopes = [(name, "precision", -1, slope_of(precisions, times)) for name, times in by_precision.items()]
    slopes += [(name, "qubits", 0, slope_of(sizes, times)) for name, times in by_size.items()]
    findings = Findings("The scaling of learning")
    columns = headers("estimator", "against", "claimed", "fitted")
    findings.add_table("slopes", "Slopes of the total time", columns, slopes)
    columns = {"strength": "G / threshold"} | {name: name for name in by_drift}
    rows = zip(strengths, *by_drift.values(), strict=True)
    findings.add_table("drift", "Total time to 1 kHz, in s", columns, rows)
    panel = findings.add_panel("precision", "2 qubits, slow drift", "Precision (Hz)", _TIME)
    panel.add_runs(precisions, by_precision)
    panel = findings.add_panel("size", "To 1 kHz, no drift", "Qubits", _TIME)
    panel.add_runs(sizes, by_size)
    panel = findings.add_panel("drift", "2 qubits, to 1 kHz", "$G$ / the paper's threshold", _TIME)
    panel.add_runs(strengths, by_drift)
    findings.notes = [
        f"The model is a chain of {'ZZ' if runner.quick else 'XX, YY and ZZ'} links with Z fields, all "
        f"within {COEFFICIENT / 1e3:g} kHz, under ideal reshaping. Each point is one run. The precision "
        f"goes from 10 kHz to 30 Hz, on 2 qubits that drift at {_SLOW_DIFFUSION:g} Hz/sqrt(s).",
        f"The size goes from {sizes[0]} to {sizes[-1]} qubits. The paper's time does not depend on it. "
        "Here all intervals hold at once, which adds a factor of order ln n.",
        "The paper keeps the Heisenberg limit up to the threshold G = sqrt(eps^3 / (2^k chi)). Here "
        f"k is {_LOCALITY} and chi is {SOURCES}. A dash is a run that was refused or over budget.",
    ]
    return findings
