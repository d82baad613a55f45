"""How often AdaptiveRamsey catches a qubit that is not as stated. Goal: 99 % for alias and contrast."""

import sys
from collections import Counter
from dataclasses import replace

from adaptive_runs import IDEAL, RANGE, T_MIN, Case, Run, in_parallel, play

HARDWARE = {"min_delay": 51e-9, "delay_step": 4e-9, "shot_overhead": 200e-6, "round_latency": 0.1}
ALWAYS = [
    Case(label="1 to 10 times the range", detunings=(RANGE, 10 * RANGE)),
    Case(label="The same, on hardware", detunings=(RANGE, 10 * RANGE), device=HARDWARE),
    *(Case(label=f"Contrast {level}", readout=((1 - level) / 2,) * 2) for level in (0.97, 0.8, 0.4)),
    Case(label="Contrast 0.8, 200 µs a shot", readout=(0.1, 0.1), device={"shot_overhead": 200e-6}),
    Case(label="Readout errors of 2 % and 20 %", readout=(0.02, 0.2)),
    Case(label="Dead qubit", readout=(0.3, 0.7)),
]
AT_LONG_DELAYS = [
    *(Case(label=f"T2 = {t2} µs", t2=t2 * 1e-6) for t2 in (300, 30)),
    *(Case(label=f"Two tones, ±{nu} kHz", half_splitting=nu * 1e3) for nu in (1.5, 5, 30)),
    Case(label="Tones of 70 % and 30 %, ±5 kHz", half_splitting=5e3, upper_weight=0.7),
    *(Case(label=f"Jump of {size} kHz", jump=size * 1e3) for size in (2, 5, 100)),
]


def summary(played: list[Run]) -> str:
    """Wrong `converged` results, then how the runs ended."""
    wrong = sum(run.result.status == "converged" and not run.holds for run in played)
    endings = Counter(run.result.status.value for run in played)
    return f"{wrong} | " + ", ".join(f"{count} `{status}`" for status, count in endings.most_common())


def tones_named(played: list[Run]) -> int:
    return sum("two tones" in run.result.message + "".join(run.result.assumptions) for run in played)


if __name__ == "__main__":
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    print(f"| Fault | Wrong in {runs:,} | Endings |\n|---|---|---|")
    for case, played in in_parallel(play, [replace(case, told=IDEAL) for case in ALWAYS], runs):
        print(f"| {case.label} | {summary(played)} |", flush=True)

    runs //= 5
    print(
        f"\n| Fault | Wrong in {runs:,}, `verify` off | With `verify` | Endings | Tones named |"
        + "\n"
        + "|---" * 5
        + "|"
    )
    both = [
        replace(case, told=IDEAL | {"verify": verify}, jump_after=halfway * T_MIN)
        for case in AT_LONG_DELAYS
        for verify, halfway in ((False, 0.7), (True, 3.0))
    ]
    results = in_parallel(play, both, runs)
    for (case, without), (_, played) in zip(results, results, strict=True):
        named = tones_named(played)
        print(
            f"| {case.label} | {summary(without).split(' |')[0]} | {summary(played)} | {named} |", flush=True
        )
