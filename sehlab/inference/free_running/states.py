"""Lists the frequencies that a qubit has shown: the states that it jumped among, and its fast tones."""

import numpy as np

from sehlab.base.arrays import Floats
from sehlab.inference import hmm
from sehlab.inference.free_running.model import Model

_VALLEY = 0.1  # two peaks are resolved if the density between them falls to this share of the lower one
_LEAST_WEIGHT = 0.03


def states_of(model: Model, shares: Floats) -> list[tuple[float, float]]:
    """Each resolved detuning in Hz with its weight, the strongest first. `shares` weighs the blocks."""
    paths, fringe = model.paths, model.fit.fringe
    weights, detunings = paths.histogram(shares), paths.grid.detunings + fringe.shift
    if not weights.any():
        return []
    labels = _peaks(np.convolve(weights, hmm.diffusion_kernel(2.0, paths.grid.cells), "same"))
    held = np.bincount(labels, weights) / weights.sum()
    # A state counts only if nearly every path spends some time in it.
    visited = np.append(labels, -1)[paths.states[shares > 0]]
    sure = [
        label
        for label in np.flatnonzero(held > _LEAST_WEIGHT)
        if np.mean((visited == label).any(axis=0)) > 0.98
    ]
    members = [labels == label for label in sure if paths.chance_of_jumps > 0.5] or [weights > 0]
    total = sum(weights[each].sum() for each in members)
    tones = [(0.0, 1 - fringe.weight), (fringe.splitting, fringe.weight)][: 2 if fringe.weight else 1]
    states = [
        (
            float(np.average(detunings[each], weights=weights[each])) + offset,
            float(weights[each].sum() / total) * share,
        )
        for each in members
        for offset, share in tones
    ]
    return sorted(states, key=lambda state: -state[1])


def _peaks(density: Floats) -> np.ndarray:
    """For each cell, the number of the peak that it belongs to."""
    labels = np.zeros(len(density), dtype=int)
    peak, valley, valley_cell = 0.0, np.inf, 0
    for cell, height in enumerate(density.tolist()):
        if height < valley:
            valley, valley_cell = height, cell
        elif valley < _VALLEY * min(peak, height):
            labels[valley_cell:] += 1
            peak = 0.0
        if height > peak:
            peak, valley, valley_cell = height, height, cell
    return labels
