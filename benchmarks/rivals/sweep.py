"""A sweep of the delay and a least-squares fit."""

import numpy as np

from rivals.arena import Answer, Contestant, Meter, Settings
from rivals.ours import play_protocol
from rivals.tuning import grid


def _estimate(
    meter: Meter, diffusion: float, seed: int, *, longest: float, points: int, power: float, shots: int
) -> Answer:
    # A power of 1 gives even steps; a higher one crowds the points at short delays, which are cheap.
    delays = longest * np.linspace(0, 1, points) ** power
    result = play_protocol(meter, "sweep", delays=delays.tolist(), shots_per_point=shots)
    # The fit's interval is cautious, so the estimate alone is scored, as for the other peers.
    return Answer.around(result.detuning)


def _candidates(diffusion: float) -> list[Settings]:
    if diffusion:
        sparse = grid(longest=(9e-6,), points=(4,), power=(8,), shots=(2600, 2900, 3200, 3600))
        return sparse + grid(longest=(11e-6,), points=(24,), power=(1,), shots=(300, 400, 500, 700))
    sparse = grid(longest=(120e-6, 140e-6, 160e-6, 190e-6), points=(36, 40, 46), power=(3, 4), shots=(2,))
    return sparse + grid(longest=(60e-6, 70e-6, 80e-6), points=(162,), power=(1,), shots=(2, 4))


SWEEP = Contestant(
    key="sweep",
    label="Sweep and fit",
    interval="the fit's; not scored",
    estimate=_estimate,
    candidates=_candidates,
    tuning_runs=400,
)
