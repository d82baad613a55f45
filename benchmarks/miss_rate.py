"""How often the interval misses, for each protocol on three simulated qubits. Goal: at most 1 % of runs."""

import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from typing import Any

import numpy as np

import sehlab
from sehlab.protocols import build_protocol
from sehlab_sim import SimulatedQubit

RANGE = 1e6
# Diffusion that takes about half of the contrast at the protocol's longest delay.
REGIME = {"extended-ramsey": 1.3e9, "extended-rfe": 8e4, "strong-rfe": 8e4}
WANDER = 2e3
FREE_RUNNING_PRECISION = {"ramsey": 55e3, "extended-ramsey": 30e3}
NAMES = ("ramsey", "extended-ramsey", "rfe", "extended-rfe", "strong-rfe")
CASES = ("in its regime", "readout errors, not stated", "free-running")


def scenario(name: str, case: str) -> tuple[dict[str, Any], dict[str, Any]]:
    if case == "free-running":
        settings = {"precision": FREE_RUNNING_PRECISION.get(name, 6e3), "max_diffusion": WANDER}
        return settings, {"clock": "free_running", "diffusion": WANDER, "shot_overhead": 200e-6}
    settings = {"precision": 20e3 if "ramsey" in name else 1e3}
    if name.startswith("extended"):
        settings["max_diffusion"] = REGIME[name]
    readout = {} if case == "in its regime" else {"readout_error_0": 0.02, "readout_error_1": 0.07}
    return settings, {"diffusion": REGIME.get(name, 0), **readout}


def measure(name: str, case: str, runs: int) -> str:
    settings, qubit = scenario(name, case)
    misses = converged = 0
    for seed, uniform in enumerate(np.random.default_rng(0).uniform(-RANGE, RANGE, runs)):
        detuning = {0: 0.0, 1: RANGE, 2: -RANGE}.get(seed % 10, uniform)
        with SimulatedQubit(detuning=detuning, **qubit) as device:
            result = sehlab.run(
                build_protocol(name, {"max_detuning": RANGE, **settings}), device, db=None, seed=seed
            )
            misses += not result.interval[0] <= device.true_detuning() <= result.interval[1]
        converged += result.status == "converged"
    return f"| `{name}` | {case} | {settings['precision'] / 1e3:g} kHz | {converged} | {misses} |"


if __name__ == "__main__":
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else 2000
    print(f"| Protocol | Qubit | Precision | Converged of {runs} | Misses |\n|---|---|---|---|---|")
    with ProcessPoolExecutor() as pool:
        jobs = [pool.submit(measure, name, case, runs) for case, name in product(CASES, NAMES)]
        print(*(job.result() for job in jobs), sep="\n")
