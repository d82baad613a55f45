"""The data against the model: every shot, placed at the phase that the estimate predicts for it."""

import math
from collections import defaultdict
from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from sehlab.core import Clock, LearningResult, half_width_of
from sehlab.log.layout import Round
from sehlab.log.reader import LoggedLearning, LoggedRun
from sehlab.model.arrays import Reals
from sehlab.model.pauli import Pauli
from sehlab.protocols.learning.gaps import radians
from sehlab.reporting.limits import Stated
from sehlab.reporting.style import BLUE, GREY, ORANGE, legend_above, with_units

_PHASE_BINS = 24
_FEWEST_SHOTS = 5  # in a point: fewer would be all error bar
_MOST_POINTS = 2000


class Folded:
    """Sums over shots, in constant memory. The model is 2·P(1) - 1 = C·cos(predicted phase)."""

    def __init__(self, offset: float = 0.0) -> None:
        self._offset = offset
        self._by_phase: dict[int, list[float]] = defaultdict(lambda: [0.0] * 3)
        self._by_delay: dict[int, list[float]] = defaultdict(lambda: [0.0] * 3)

    def __bool__(self) -> bool:
        return bool(self.by_phase().size)

    def add(self, frequency: float, delay: float, phase: float, ones: int, shots: int) -> None:
        turns = frequency * delay - phase / math.tau
        turns -= math.floor(turns + 0.5 - 0.5 / _PHASE_BINS)
        signal, cosine = 2 * ones - shots * (1 + self._offset), math.cos(math.tau * turns)
        _add(self._by_phase[round(turns * _PHASE_BINS)], shots, math.tau * turns, signal)
        if delay > 0:
            _add(self._by_delay[round(2 * math.log2(delay))], shots * cosine**2, delay, signal * cosine)

    def add_round(self, played: Round, detuning: float, chirp: float = 0.0) -> None:
        for request, outcome in zip(played.requests, played.outcomes, strict=True):
            frequency = detuning + chirp * outcome.delay / 2
            self.add(frequency, outcome.delay, request.phase, outcome.ones, request.shots)

    def by_phase(self) -> Reals:
        """Rows of phase, mean signal, and the most that its standard error can be."""
        return _points(self._by_phase)

    def by_delay(self) -> Reals:
        """Rows of delay, the C that fits best there, and the most that its standard error can be."""
        return _points(self._by_delay)


def _add(sums: list[float], weight: float, place: float, signal: float) -> None:
    sums[0] += weight
    sums[1] += weight * place
    sums[2] += signal


def _points(bins: dict[int, list[float]]) -> Reals:
    rows = [
        (x / weight, y / weight, weight**-0.5) for weight, x, y in bins.values() if weight >= _FEWEST_SHOTS
    ]
    return np.array(sorted(rows)).reshape(-1, 3)


def fold_sensing(run: LoggedRun, detuning: float) -> Folded:
    stated = Stated.of(run)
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
    values = {Pauli.parse(text): value for text, value in (result.coefficients | result.unlisted).items()}
    bound = run.settings["max_coefficient"]
    unknown = {Pauli.parse(text) for text, ends in result.intervals.items() if half_width_of(ends) >= bound}
    folded = Folded()
    for colour, track in enumerate(run._new_protocol()._state._colours):
        gaps = [
            2
            * sum(
                (-1) ** (mask & state).bit_count() * values.get(term, 0)
                for mask, term in enumerate(patch.parts)
            )
            if unknown.isdisjoint(patch.parts)
            else None
            for patch in track.colour.patches
            for state in range(patch.states)
        ]
        played = [
            (request, outcome.bits, outcome.delay)
            for each in run.rounds
            for request, outcome in zip(each.requests, each.outcomes, strict=True)
            if getattr(request, "colour", None) == colour
        ]
        for gap, shots in zip(gaps, track.experiments.shots(played), strict=True):
            if gap is None:
                continue
            for (delay, phase), bits in shots.items():
                folded.add(gap, delay, radians(phase), bits.count(1), len(bits))
    return folded


def draw_folded(figure: FigureBase, folded: Folded, stated: Callable[[float], float]) -> None:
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


def draw_counts(axes: Axes, run: LoggedRun) -> None:
    """For a run that found no frequency to compare them with."""
    pairs = [pair for each in run.rounds for pair in zip(each.requests, each.outcomes, strict=True)]
    places, point = np.unique([(o.delay, r.phase) for r, o in pairs], axis=0, return_inverse=True)
    shots = np.bincount(point.ravel(), [request.shots for request, _ in pairs])
    ones = np.bincount(point.ravel(), [outcome.ones for _, outcome in pairs])
    shown = slice(None, None, math.ceil(len(places) / _MOST_POINTS))
    bars = 0.5 / np.sqrt(shots[shown])
    axes.errorbar(places[shown, 0], (ones / shots)[shown], bars, fmt=".", color=BLUE, elinewidth=0.5)
    axes.axhline(0.5, color=GREY, linewidth=0.6)
    axes.set(xlabel="Delay", ylabel="P(1), at each phase", ylim=(-0.05, 1.05))
    if places[-1, 0] > 30 * places[0, 0] > 0:
        axes.set_xscale("log")
    with_units(axes, x="s")
