"""What AdaptiveRamsey costs, and how often it misses. Goal: at most 1 % of runs, at the costs below."""

import sys
from itertools import chain

import numpy as np
from adaptive_runs import IDEAL, T_MIN, Case, in_parallel, play

DRIFT = 5.6e6
CASES = [
    Case(label="No drift | everything | 1.8", told=IDEAL),
    Case(label="No drift | nothing | 6"),
    Case(label="No drift, latency of T_min | everything | 6", told=IDEAL, device={"round_latency": T_MIN}),
    Case(label="5.6e6 Hz/√s | everything | 26", told=IDEAL | {"diffusion": DRIFT}, diffusion=DRIFT),
    Case(label="5.6e6 Hz/√s | nothing | 33", diffusion=DRIFT),
]
# The hardest decays to allow for are those that set in near the last delay.
OTHERS = [
    Case(label="T2 = 300 µs | nothing | ", t2=300e-6),
    Case(label="1e5 Hz/√s | nothing | ", diffusion=1e5),
    Case(label="No drift | nothing, `verify` | ", told={"verify": True}),
]

if __name__ == "__main__":
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else 2000
    print("| Qubit | Told | Goal | Cost / T_min | Misses | Stopped short | Rounds | Time a round |")
    print("|---" * 8 + "|")
    for case, played in chain(in_parallel(play, CASES, runs), in_parallel(play, OTHERS, runs // 2)):
        latency = case.device.get("round_latency", 0)
        costs = np.array([run.result.evolution_time + latency * run.result.rounds for run in played]) / T_MIN
        cells = (
            case.label,
            f"{costs.mean():.3f} ± {costs.std() / len(played) ** 0.5:.3f}",
            f"{sum(not run.holds for run in played)} in {len(played):,}",
            sum(run.result.status != "converged" for run in played),
            f"{np.mean([run.result.rounds for run in played]):.1f}",
            f"{1e3 * np.median([run.seconds_per_round for run in played]):.1f} ms",
        )
        print("|", " | ".join(map(str, cells)), "|", flush=True)
