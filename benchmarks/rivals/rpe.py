"""pyGSTi's robust phase estimation, with a wait of one base delay as the gate."""

import math
from importlib.util import find_spec
from types import SimpleNamespace

from rivals.arena import RANGE, Answer, Contestant, Meter, Settings
from rivals.tuning import grid
from sehlab.core import Request


def _estimate(
    meter: Meter, diffusion: float, seed: int, *, longest: float, last_shots: int, shots: int, taper: int
) -> Answer:
    """Per quadrature: `last_shots` at the longest delay, `shots` before it, and `taper` more a step back."""
    from pygsti.algorithms.robust_phase_estimation import RobustPhaseEstimation
    from pygsti.protocols.rpe import RPE

    # The fewest generations whose base delay does not alias the range.
    doublings = math.ceil(math.log2(2 * RANGE * longest))
    base = longest / 2**doublings
    schedule = [shots + taper * back for back in reversed(range(doublings))] + [last_shots]
    ones = meter.play(
        [
            Request(base * 2**generation, phase, count)
            for generation, count in enumerate(schedule)
            for phase in (math.pi / 2, 0.0)
        ]
    )
    measured = {
        2**generation: (sine, count - sine, cosine, count - cosine)
        for generation, (count, sine, cosine) in enumerate(zip(schedule, ones[::2], ones[1::2], strict=True))
    }
    # The two steps of RPE.run that follow its reading of the counts from a DataSet of circuits.
    angles = RPE().compute_raw_angles(measured)
    angle = RobustPhaseEstimation(SimpleNamespace(raw_angles=angles)).angle_estimates[-1]
    return Answer.around(math.remainder(angle, math.tau) / (math.tau * base))


def _candidates(diffusion: float) -> list[Settings]:
    if diffusion:
        return grid(
            longest=(7e-6, 8e-6, 9e-6, 10e-6),
            last_shots=tuple(range(2000, 3600, 100)),
            shots=(12, 24),
            taper=(4,),
        )
    return grid(
        longest=(110e-6, 130e-6, 160e-6, 190e-6, 220e-6, 250e-6, 300e-6),
        last_shots=(2, 3, 4, 5, 7, 9),
        shots=(3, 4, 5, 6),
        taper=(0, 1, 2, 3),
    )


def _obstacle() -> str:
    return "" if find_spec("pygsti") else "pygsti is not installed"


PYGSTI = Contestant(
    key="pygsti",
    label="pyGSTi, robust phase estimation",
    interval="none",
    estimate=_estimate,
    obstacle=_obstacle,
    candidates=_candidates,
    tuning_runs=4000,
)
