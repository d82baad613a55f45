"""The last few shots of a run, each chosen by looking at what either outcome would leave to do."""

import numpy as np

from sehlab.protocols.adaptive.batch import Floats
from sehlab.protocols.adaptive.greedy import waves
from sehlab.protocols.adaptive.posterior import Posterior, Window

_SHIFTS = np.linspace(-0.45, 0.45, 9)  # of the window, in half-widths
_ROWS = 4
_SAFETY = 1.02  # a shot that should just end the run must do so on the refined grid too
_ANOTHER_SHOT = 0.25


def progress(posterior: Posterior, window: Window, delays: Floats, phases: Floats) -> Floats:
    """How much of the work left one shot would do, on average, at each delay (rows) and phase (columns)."""
    grid = posterior.grid
    rows = np.argsort(window.excess)[-_ROWS:]
    outside = 1 - grid.share_within(window.centre + window.half_width * _SHIFTS[:, None], window.half_width)
    # For each row: the weight outside each window, then all of it. Last, the posterior as a whole.
    parts = grid.weights[rows, None] * np.vstack((outside, np.ones(len(grid.index))))
    weights = np.vstack((parts.reshape(-1, len(grid.index)), posterior.marginal))
    cos, sin = (weights @ wave for wave in waves(grid.frequencies - window.centre, delays))
    expected = np.interp(delays, posterior.envelopes.delays, posterior.expected_contrasts)
    contrasts = np.vstack((np.repeat(posterior.contrasts(delays, rows), len(_SHIFTS) + 1, axis=0), expected))
    signal = np.stack((contrasts * cos, contrasts * sin), axis=-1) @ np.array(
        [np.cos(phases), np.sin(phases)]
    )

    total = _work_left(window.excess.max() * _SAFETY)
    for outcome in (1, -1):
        after = weights.sum(axis=1)[:, None, None] + outcome * signal
        chance, by_row = after[-1], after[:-1].reshape(len(rows), -1, *after.shape[1:])
        own, rivals = (part[rows, None, None] for part in posterior.allowance_parts)
        allowed = own * by_row[:, -1] / posterior.evidence[rows, None, None] + rivals * chance
        excess = (by_row[:, :-1] / allowed[:, None]).max(axis=0).min(axis=0) * _SAFETY
        total = total - chance / 2 * _work_left(excess)
    return total


def _work_left(excess: Floats) -> Floats:
    """In nats: the weight still to remove from outside the window, and a toll for needing any shot."""
    return np.asarray((_ANOTHER_SHOT + np.log(np.maximum(excess, 1))) * (excess > 1))
