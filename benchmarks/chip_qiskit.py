"""The jobs of a default `sense` run, from ±1 MHz to ±1 kHz, on 100 qubits of IBM's fake back ends.

It needs qiskit-ibm-runtime, and contacts no service. Every circuit passes IBM's own check and the target's
timing, and is answered from a closed form. The qubits are the first that the back end can play. Each has the
T1, T2 and readout errors that the back end recorded, and a steady detuning drawn from ±500 kHz.
"""

import argparse
import sys
import time
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from qiskit_ibm_runtime import fake_provider
from qiskit_ibm_runtime.utils.validations import validate_isa_circuits

import sehlab
from sehlab_drivers.qiskit import QiskitDevice

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "fixtures"))
from closed_form_sampler import ClosedFormSampler, Qubit

MOST_JOBS = 4
LATENCY, RESET_TIME = 10.0, 250e-6
COLUMNS = ("Back end", "Seed", "Jobs", "Circuits", "Shots", "Converged", "Misses", "Host", "Others")


class CheckedSampler(ClosedFormSampler):
    """It keeps the time that a back end would take, and its own processor time."""

    clock = cpu_time = 0.0

    def run(self, pubs: list[Any], shots: int) -> Any:
        start, circuits = time.process_time(), [circuit for (circuit,) in pubs]
        validate_isa_circuits(circuits, self.target)
        lengths = sum(circuit.estimate_duration(self.target) + RESET_TIME for circuit in circuits)
        self.clock += LATENCY + shots * lengths
        job = super().run(pubs, shots)
        self.cpu_time += time.process_time() - start
        return job


def recorded_qubits(backend: Any, seed: int) -> list[Qubit]:
    properties, rng, qubits = backend.properties(), np.random.default_rng(seed), []
    for index in range(backend.num_qubits):
        own = {key: value for key, (value, _) in properties.qubit_property(index).items()}
        errors = own["prob_meas1_prep0"], own["prob_meas0_prep1"]
        qubits.append(Qubit(rng.uniform(-500e3, 500e3), own["T1"], min(own["T2"], 2 * own["T1"]), *errors))
    return qubits


def measure(backend: Any, count: int, seed: int) -> tuple[int, list[object]]:
    truth = recorded_qubits(backend, seed)
    sampler = CheckedSampler(backend.target, truth, seed)

    class Timed(QiskitDevice):
        def now(self) -> float:
            return sampler.clock

    with Timed("qiskit", backend, sampler) as device:
        qubits = list(sehlab.chip.chip_of(device).capabilities.of_qubit)[:count]
        start = time.process_time()
        chip = sehlab.sense(device, 1e6, 1e3, qubits=qubits, db=None, seed=seed)
        host = time.process_time() - start - sampler.cpu_time
    converged = {name: own for name, own in chip.qubits.items() if own.succeeded}
    misses = sum(
        not own.interval[0] <= truth[name].detuning <= own.interval[1] for name, own in converged.items()
    )
    others = Counter(str(own.status) for own in chip.qubits.values() if not own.succeeded)
    return len(sampler.jobs), [
        sum(len(circuits) for circuits, _ in sampler.jobs),
        f"{sum(len(circuits) * shots for circuits, shots in sampler.jobs):,}",
        f"{len(converged)} of {len(qubits)}",
        misses,
        f"{host:.1f} s",
        ", ".join(f"{number} {status}" for status, number in others.items()),
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--backends", nargs="+", default=["FakeSherbrooke", "FakeTorino", "FakeFez"])
    parser.add_argument("--qubits", type=int, default=100)
    parser.add_argument("--seeds", type=int, default=3)
    options, most = parser.parse_args(), 0
    print("|", " | ".join(COLUMNS), "|\n" + "|---" * len(COLUMNS) + "|")
    for name in options.backends:
        for seed in range(1, options.seeds + 1):
            jobs, cells = measure(getattr(fake_provider, name)(), options.qubits, seed)
            most = max(most, jobs)
            print("|", " | ".join(map(str, [name, seed, jobs, *cells])), "|", flush=True)
    print(f"\nThe target of at most {MOST_JOBS} jobs is {'met' if most <= MOST_JOBS else 'missed'}.")
    return int(most > MOST_JOBS)


if __name__ == "__main__":
    sys.exit(main())
