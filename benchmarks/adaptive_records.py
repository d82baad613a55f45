"""AdaptiveRamsey with `verify` on two transmons that beat. Goal: at most 1 % of runs converge off the centre.

SEHLAB_REFERENCE_DATA names the folder that holds ibm_cusco_ramsey_xy/.
"""

import os
import sys
from itertools import product
from pathlib import Path

from adaptive_faults import summary, tones_named
from adaptive_runs import Run, in_parallel

import sehlab
from sehlab_sim import RecordedQubit

CENTRES = {"Q45": 43_364, "Q2": 49_577}  # the authors' fits


def replay(case: tuple[str, float], seed: int) -> Run:
    name, precision = case
    file = Path(os.environ["SEHLAB_REFERENCE_DATA"]) / "ibm_cusco_ramsey_xy" / f"{name}.csv"
    with RecordedQubit(file=file) as qubit:
        result = sehlab.run(sehlab.AdaptiveRamsey(100e3, precision, verify=True), qubit, db=None, seed=seed)
    return Run(result, CENTRES[name])


if __name__ == "__main__":
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    print(f"| Qubit | Precision | Wrong in {runs} | Endings | Tones named | Any interval missed | Shots |")
    print("|---" * 7 + "|")
    for (name, precision), played in in_parallel(replay, product(CENTRES, (5e3, 2e3, 1e3)), runs):
        shots, misses = sum(run.result.shots for run in played) / runs, sum(not run.holds for run in played)
        cells = (
            name,
            f"{precision / 1e3:g} kHz",
            summary(played),
            tones_named(played),
            misses,
            f"{shots:,.0f}",
        )
        print("|", " | ".join(map(str, cells)), "|", flush=True)
