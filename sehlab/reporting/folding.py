"""Phase folding: pools a run's shots by the phase that the estimate predicts, to compare them with a
cosine.
"""

import math
from collections import defaultdict
from collections.abc import Callable

import numpy as np
from matplotlib.figure import FigureBase

from sehlab.base.arrays import Floats
from sehlab.core import Clock, LearningResult, Round
from sehlab.engine.logged_run import LoggedLearning, LoggedRun
from sehlab.reporting.limits import StatedQubit
from sehlab.reporting.style import BLUE, GREY, ORANGE, legend_above, with_units

_PHASE_BINS = 24
_FEWEST_SHOTS = 5  # in a point: fewer would be all error bar


class Folded:
    """Shots in bins of predicted phase and of delay, in constant memory.

    The model is 2·P(1) - 1 = offset + C·cos(predicted phase), where C is the contrast.
    """

    def __init__(self, offset: float = 0.0) -> None:
        self._offset = offset
        self._by_phase: dict[int, list[float]] = defaultdict(lambda: [0.0] * 3)
        self._by_delay: dict[int, list[float]] = defaultdict(lambda: [0.0] * 3)

    def __bool__(self) -> bool:
        return bool(self.by_phase().size)

    def add(self, frequency: float, delay: float, phase: float, ones: int, shots: int) -> None:
        """Add the shots of one sequence, which a qubit at this frequency in Hz is expected to have given."""
        turns = frequency * delay - phase / math.tau
        turns -= math.floor(turns + 0.5 - 0.5 / _PHASE_BINS)
        signal, cosine = 2 * ones - shots * (1 + self._offset), math.cos(math.tau * turns)
        _add(self._by_phase[round(turns * _PHASE_BINS)], shots, math.tau * turns, signal)
        if delay > 0:
            _add(self._by_delay[round(2 * math.log2(delay))], shots * cosine**2, delay, signal * cosine)

    def add_round(self, played: Round, detuning: float, chirp: float = 0.0) -> None:
        """Add a round's shots. `chirp` is the drift within a shot, in Hz/s."""
        for request, outcome in played.pairs:
            frequency = detuning + chirp * outcome.delay / 2
            self.add(frequency, outcome.delay, request.phase, outcome.ones, request.shots)

    def by_phase(self) -> Floats:
        """Rows of phase, mean signal, and the most that its standard error can be."""
        return _points(self._by_phase)

    def by_delay(self) -> Floats:
        """Rows of delay, the C that fits best there, and the most that its standard error can be."""
        return _points(self._by_delay)


def _add(sums: list[float], weight: float, place: float, signal: float) -> None:
    sums[0] += weight
    sums[1] += weight * place
    sums[2] += signal


def _points(bins: dict[int, list[float]]) -> Floats:
    filled = [sums for sums in bins.values() if sums[0] >= _FEWEST_SHOTS]
    rows = [(x / weight, y / weight, weight**-0.5) for weight, x, y in filled]
    return np.array(sorted(rows)).reshape(-1, 3)


def fold_sensing(run: LoggedRun, detuning: float) -> Folded:
    """A run's shots at the phases that this final detuning, and the stated drift, predict."""
    stated = StatedQubit.of(run)
    folded, rate = Folded(stated.offset), stated.noise.drift_rate
    left = sum(played.elapsed for played in run.rounds)
    for played in run.rounds:
        if run.capabilities.clock == Clock.RESTART:
            folded.add_round(played, detuning, chirp=rate)
        else:  # the estimate is for the run's end
            folded.add_round(played, detuning - rate * (left - played.elapsed / 2))
        left -= played.elapsed
    return folded


def fold_learning(run: LoggedLearning, result: LearningResult) -> Folded:
    """Each gap is a qubit's detuning, which the learned coefficients predict."""
    folded = Folded()
    for shots in run._new_protocol()._gap_shots(run.rounds, result):
        folded.add(*shots)
    return folded


def draw_folded(figure: FigureBase, folded: Folded, stated: Callable[[float], float]) -> None:
    """Draw the signal against the phase, and the contrast against the delay beside the `stated` one."""
    by_phase, by_delay = figure.subplots(1, 2)
    phases, signals, errors = folded.by_phase().T
    weights = np.cos(phases) / errors**2
    size = max(0.0, weights @ signals / (weights @ np.cos(phases) + 1e-9))
    smooth = np.linspace(-math.pi, math.pi, 200) + math.pi / _PHASE_BINS
    by_phase.errorbar(phases, signals, errors, fmt="o", ms=4, color=BLUE, elinewidth=0.8, label="measured")
    by_phase.plot(smooth, min(size, 1) * np.cos(smooth), color=ORANGE, label="cosine, of the size that fits")
    by_phase.set(xlabel="Predicted phase (rad)", ylabel="2·P(1) - 1", ylim=(-1.25, 1.25))
    legend_above(by_phase)
    delays, contrasts, errors = folded.by_delay().T
    if not delays.size:
        by_delay.set_axis_off()
        return
    by_delay.errorbar(delays, contrasts, errors, fmt="o", ms=4, color=BLUE, elinewidth=0.8, label="measured")
    smooth = np.geomspace(delays[0] / 1.5, delays[-1] * 1.5, 200)
    by_delay.plot(smooth, [stated(delay) for delay in smooth], color=ORANGE, label="as the settings state")
    by_delay.axhline(0, color=GREY, linewidth=0.6)
    by_delay.set(xlabel="Delay", ylabel="Contrast in step with the estimate", xscale="log")
    with_units(by_delay, x="s")
    legend_above(by_delay)
