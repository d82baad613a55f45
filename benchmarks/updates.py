"""How often the confirmation of `--update` refuses a right result or passes a wrong one, and what it costs.

Usage: python benchmarks/updates.py [RUNS] [CASE...]
"""

import json
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import sehlab
from sehlab_sim import SimulatedQubit

TRANSMON = {"clock": "free_running", "t1": 80e-6, "t2": 60e-6, "flicker": 300, "shot_overhead": 250e-6}
TRANSMON |= {"readout_error_0": 0.02, "readout_error_1": 0.05, "latency": 0.2, "delay_step": 4e-9}
GOAL = {"max_detuning": 1e6, "precision": 2e3}
SWEEP = {"protocol": "sweep", "delays": "0:20us:51", "precision": 5e3}


class Mirrored(SimulatedQubit):
    """A set-up whose phase turns the other way."""

    def play(self, requests):
        return super().play([replace(each, phase=-each.phase % (2 * np.pi)) for each in requests])


# The class, the qubit's settings, the range of the size of its detuning in Hz, and the keywords of `sense`.
CASES = {
    "transmon": (SimulatedQubit, {}, (0, 9e5), {}),
    "strong flicker": (SimulatedQubit, {"flicker": 3e3}, (0, 5e3), {}),
    "narrow range": (SimulatedQubit, {"flicker": 1e3}, (0, 5e3), {"max_detuning": 3e4, "precision": 1e3}),
    "fluctuator": (SimulatedQubit, {"fluctuators": [{"size": 3e4, "rate": 0.5}]}, (0, 5e3), {}),
    "mirrored": (Mirrored, {}, (0, 9e5), {}),
    "mirrored, small": (Mirrored, {}, (0, 2e3), {}),
    "alias": (SimulatedQubit, {}, (1.55e6, 3.4e6), SWEEP),
    "alias, restart": (SimulatedQubit, {"clock": "restart", "flicker": 0}, (1.55e6, 3.4e6), SWEEP),
}


def one_run(case, seed, folder):
    """Whether a converged run's update was written, and the confirmation's time over the run's."""
    kind, settings, sizes, keywords = CASES[case]
    rng = np.random.default_rng(seed)
    init = TRANSMON | settings | {"detuning": float(rng.choice([-1, 1]) * rng.uniform(*sizes))}
    entry = {"type": f"{kind.__module__}.{kind.__name__}", "init": init}
    (station := folder / "lab.yaml").write_text(json.dumps({"instruments": {"qubit": entry}}))
    with sehlab.open_station(station) as qubit:
        qubit.catching_up = True  # the latency passes on its own clock only
        result = sehlab.sense(qubit, **GOAL | keywords, db=folder / "lab.db", seed=seed, update=True)
        spent = qubit.now() - result.elapsed
    return (result.update["applied"], spent / result.elapsed) if result.status == "converged" else None


def main(runs=100, *cases):
    print(
        "| Case | Converged | Written | Time of the confirmation over the run's, median |\n|---|---|---|---|"
    )
    for case in cases or CASES:
        with tempfile.TemporaryDirectory() as folder:
            found = list(filter(None, (one_run(case, seed, Path(folder)) for seed in range(int(runs)))))
        written, times = zip(*found, strict=True)
        print(f"| {case} | {len(found)} | {sum(written)} | {np.median(times):.2f} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
