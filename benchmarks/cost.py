"""Evolution time against precision. Goals: RFE within 230 T_min; slopes of -1 (RFE) and -2 (Ramsey)."""

from typing import Any

import numpy as np

import sehlab
from sehlab.protocols import PROTOCOLS, build_protocol
from sehlab_sim import SimulatedQubit

RANGE, PRECISION = 1e6, 1e3
T_MIN = 1.117 / PRECISION


def mean_cost(name: str, precision: float, runs: int, **settings: Any) -> tuple[float, float, float]:
    costs = []
    for seed, detuning in enumerate(np.linspace(-RANGE, RANGE, runs)):
        protocol = build_protocol(
            name, {"max_detuning": RANGE, "precision": precision, "max_shots": 1e10, **settings}
        )
        with SimulatedQubit(detuning=detuning) as qubit:
            result = sehlab.run(protocol, qubit, db=None, seed=seed)
        costs.append((result.evolution_time, result.shots, result.rounds))
    time, shots, rounds = np.mean(costs, axis=0)
    return time, shots, rounds


if __name__ == "__main__":
    precisions = np.geomspace(RANGE / 30, RANGE / 3000, 15)
    print("| Protocol | Time / T_min | Shots | Rounds | Slope |\n|---|---|---|---|---|")
    for name, settings in [
        *((name, {}) for name in PROTOCOLS if name not in ("adaptive", "sweep")),
        ("rfe", {"median_of_means": True}),
    ]:
        time, shots, rounds = mean_cost(name, PRECISION, 201, **settings)
        times = [mean_cost(name, precision, 21, **settings)[0] for precision in precisions]
        slope = np.polyfit(np.log(precisions), np.log(times), 1)[0]
        label = f"`{name}`{', median of means' if settings else ''}"
        print(f"| {label} | {time / T_MIN:,.0f} | {shots:,.0f} | {rounds:.0f} | {slope:.2f} |")
