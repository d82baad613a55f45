"""Estimates the contrast at the shortest delay, where shots cost least, from its profile likelihood."""

import math
from collections.abc import Sequence

import numpy as np

from sehlab.core import Status, StopShort
from sehlab.inference.batch import Batch
from sehlab.inference.bayesian.envelopes import HIGHEST_CONTRAST

VISIBLE = 13.0  # a dead qubit gives a log-likelihood ratio this high in two of a million tries
_DEAD_BELOW = 0.05  # a qubit whose contrast is surely below this shows no fringe
_SIGMAS = (0.5, -1.1, -2.7)  # the contrasts that are kept, in standard errors from the likeliest
# If the contrast this many standard errors down is within this fraction of the likeliest, it alone is kept.
_PLUG_IN_SIGMAS, _PLUG_IN_WITHIN = 2.5, 0.02


def at_shortest_delay(batches: Sequence[Batch]) -> list[Batch]:
    """The batches of the shortest delay that shows the contrast. Beyond zero that takes two quadratures."""
    for delay in sorted({batch.delay for batch in batches}):
        alike = [batch for batch in batches if delay <= batch.delay <= 1.001 * delay]
        if not delay or any(abs(math.sin(batch.phase - alike[0].phase)) > 0.5 for batch in alike):
            return alike
    return []


def contrast_levels(batches: Sequence[Batch]) -> list[float] | None:
    """A few contrasts that span what the batches allow, or None while a dead qubit would fit them too.

    Raises StopShort if the qubit is dead, or reads inverted.
    """
    # Even steps of arccos C have even weight in the likelihood.
    levels = HIGHEST_CONTRAST * np.cos(np.linspace(0, math.pi / 2, 300))
    angles = np.linspace(0, math.tau, 240, endpoint=False) if batches[0].delay else np.array([0, math.pi])
    scores = np.sum(
        [each.log_likelihood(levels[:, None] * np.cos(angles - each.phase)) for each in batches], 0
    )
    profile = scores.max(axis=1)
    sigmas = np.sqrt(2 * (profile.max() - profile)) * np.sign(np.argmax(profile) - np.arange(len(levels)))

    def level(distance: float) -> float:
        return float(np.interp(-distance, np.maximum.accumulate(-sigmas), levels))

    if profile.max() - profile[-1] < VISIBLE:
        if level(3) < _DEAD_BELOW:
            raise no_contrast(f"The contrast at the shortest delay is at most {level(3):.2g}.")
        return None
    if not batches[0].delay and scores[:, 1].max() > scores[:, 0].max():
        raise StopShort(Status.INCONSISTENT, "At zero delay the outcomes are inverted. Check the readout.")
    if level(-_PLUG_IN_SIGMAS) > (1 - _PLUG_IN_WITHIN) * level(0):
        return [level(-_PLUG_IN_SIGMAS)]
    return sorted({level(distance) for distance in _SIGMAS}, reverse=True)


def no_contrast(finding: str) -> StopShort:
    return StopShort(Status.NO_CONTRAST, f"{finding} No fringe shows: check the pulses and the readout.")
