"""Wall time of the simulator, the log and the commands, beside each goal. Needs both extras."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

import sehlab
from sehlab_sim import SimulatedChip, SimulatedQubit

NOISE = {"diffusion": 1e6, "ou_diffusion": 1e6, "ou_rate": 1e4, "static_disorder": 1e3, "t2": 1e-4}


def report(label: str, goal: str, work: Callable[[], object], per: int = 1) -> None:
    times = []
    for _ in range(5):
        start = time.perf_counter()
        work()
        times.append((time.perf_counter() - start) / per)
    print(f"| {label} | {1e3 * median(times):.3g} ms | {goal} |".replace("e+03 ms", " s"))


def command(folder: str, *arguments: str) -> Callable[[], object]:
    return lambda: subprocess.run(
        [sys.executable, "-m", "sehlab", *arguments], cwd=folder, check=True, capture_output=True
    )


def chip() -> None:
    build = partial(SimulatedChip, qubits=1000, lattice="heavy-hex", shot_overhead=250e-6)
    report("Building a chip of 1,000 qubits", "", lambda: build().close())
    shared = [sehlab.chip.ChipRequest(dict.fromkeys(range(1000), sehlab.Request(10e-6, 0, 100)))] * 10
    with build() as device:
        report("1,000 shots of all its qubits, in ten requests", "", lambda: device.play(shared))


if __name__ == "__main__":
    print("| Work | Median of 5 | Goal |\n|---|---|---|")
    million = [sehlab.Request(10e-6, 0, 10**6)]
    for label, goal, settings in [
        ("`restart`", "0.1 s", {}),
        ("`restart`, each shot kept", "0.1 s", {"single_shots": True}),
        ("`free_running`", "", {"clock": "free_running"}),
    ]:
        with SimulatedQubit(**NOISE, **settings) as qubit:
            report(f"A million shots, {label}", goal, lambda: qubit.play(million))
    chip()
    with tempfile.TemporaryDirectory() as folder:
        with SimulatedQubit() as qubit:
            db = Path(folder) / "speed.db"
            report(
                "A logged RFE run of 18 rounds", "", lambda: sehlab.run(sehlab.RFE(1e6, 1e3), qubit, db=db)
            )
        report("`sehlab demo`", "15 s", command(folder, "demo"))
        for station in ("sim-bench", "sim-qblox", "sim-qiskit"):
            sense = f"sense --station {station} --protocol rfe --max-detuning 1MHz --precision 20kHz"
            report(f"`sehlab sense` on `{station}`", "20 s", command(folder, *sense.split()))
        for module, goal in (("numpy", ""), ("sehlab", "3 times numpy's")):
            report(
                f"`import {module}`",
                goal,
                partial(subprocess.run, [sys.executable, "-c", f"import {module}"], check=True),
            )
        report("`sehlab --help`", "3 times numpy's", command(folder, "--help"))
