"""Keeps the data of one coherence time, and decides from them alone whether it is done, or cannot be."""

import math
from itertools import combinations

import numpy as np

from sehlab.base import render
from sehlab.core import Capabilities, Curve, Estimate, Interval, Round, Status, StopShort
from sehlab.protocols.coherence.contrast import Contrast, contrasts_in, phase_wanders
from sehlab.protocols.coherence.decay import UNBOUNDED, DecayFit, fit_decay, sigmas_for, signed_values
from sehlab.protocols.coherence.quantities import Quantity

LEAST_CONTRAST = 0.1  # a quantity whose contrast starts below this is given up

_MISFIT_SIGMAS = 3.9  # a right model is refused at one fit in some thousands
_DOUBTFUL_SIGMAS = 2.0  # a misfit above this asks for more tests of the decay's shape
# How many early delays test the decay's shape: for T2*, for the other quantities, and in addition after a
# doubtful fit.
_RAMSEY_SHAPE_TESTS = 10
_OTHER_SHAPE_TESTS = 2
_TESTS_IN_DOUBT = 6
_PATIENCE = 10  # a quantity is given up after this many times the shots that it should need


def _is_refuted(fit: DecayFit) -> bool:
    return fit.detected and fit.misfit_sigmas > _MISFIT_SIGMAS


class Measurement:
    """One quantity in a run: its contrasts, their fit, and its status.

    Args:
        quantity: What is measured.
        device: What the device can play, with the run's own `max_delay` in place of a longer one.
        precision: The half-width wanted, as a fraction of the value.
        confidence: How often the interval must hold.
    """

    def __init__(self, quantity: Quantity, device: Capabilities, precision: float, confidence: float) -> None:
        self.quantity, self.device, self.precision, self.confidence = quantity, device, precision, confidence
        self._whole: list[Contrast] = []
        self._in_blocks: list[Contrast] = []
        self.wanders = False
        """Whether the Ramsey fringe has been seen to move."""
        self.shares_delays = False
        """Whether to choose among the delays that all qubits of a chip choose from."""
        self.fit: DecayFit | None = None
        self.status, self.message = Status.RUNNING, ""

    @property
    def contrasts(self) -> list[Contrast]:
        return self._in_blocks if self.wanders else self._whole

    @property
    def shots(self) -> int:
        return sum(each.shots for each in self.contrasts)

    @property
    def longest_allowed(self) -> float:
        return self.device.delay_at_most(math.inf) or 0.0

    @property
    def longest_played(self) -> float:
        return max(each.delay for each in self.contrasts)

    @property
    def has_played_longest(self) -> bool:
        return self.longest_played > 0.95 * self.longest_allowed

    def early_span(self, fit: DecayFit) -> Interval:
        """The delays before the 1/e time at which the decay's shape is tested, in s."""
        return max(fit.time / 12, self.device.min_delay), min(0.8 * fit.time, self.longest_allowed)

    def shape_tests_missing(self, fit: DecayFit) -> int:
        """How many more different delays must be played in the early span before the fit is believed.

        A few delays can all fall on maxima of a beat and look like one smooth decay. Many cannot.
        """
        start, end = self.early_span(fit)
        needed = _RAMSEY_SHAPE_TESTS if self.quantity.precesses else _OTHER_SHAPE_TESTS
        if fit.misfit_sigmas > _DOUBTFUL_SIGMAS:
            needed += _TESTS_IN_DOUBT
        room = (end - start) / (2 * (self.device.delay_step or fit.time / 100))
        played = {each.delay for each in self.contrasts if start <= each.delay <= end}
        return max(0, min(needed, int(room)) - len(played))

    def shots_needed(self, amplitude: float, exponent: float) -> float:
        """About how many shots the precision takes in all, if they are played at the best delays."""
        # A shot at the 1/e time gives the contrast to ±1, and its slope in log(time) is as below.
        slope = max(amplitude, LEAST_CONTRAST) * exponent / math.e
        cost_of_the_rest = 2.0 if self.quantity.precesses else 1.3  # the amplitude, and any unknown phase
        return cost_of_the_rest * (sigmas_for(self.confidence) / (self.precision * slope)) ** 2

    def add(self, played: Round) -> None:
        """Take this quantity's sequences from a round, and fit and judge all its data again."""
        whole, in_blocks = contrasts_in(self.quantity, played.pairs)
        self._whole += whole
        self._in_blocks += in_blocks
        self.wanders = self.wanders or phase_wanders(self._in_blocks)
        if not whole or self.longest_played == 0:
            return
        self.fit = fit = fit_decay(self.contrasts, self.confidence)
        self.status, self.message = Status.RUNNING, ""
        try:
            self._require_fit(fit)
            self._require_delays(fit)
            self._require_contrast(fit)
            is_narrow = self.estimate.value is not None and fit.relative_half_width <= self.precision
            if is_narrow and not self.shape_tests_missing(fit):
                self.status = Status.CONVERGED
            else:
                self._require_progress(fit, _PATIENCE * (5 if is_narrow else 1))
        except StopShort as stop:
            self.status, self.message = stop.status, stop.message

    @property
    def estimate(self) -> Estimate:
        """The value and the interval. Data that contradict the model give neither."""
        fit, value, (low, high) = self.fit, None, UNBOUNDED
        if fit and not _is_refuted(fit):
            low, high = fit.interval
            if low > self.longest_played:  # an upper end would rest on the model's shape alone
                high = math.inf
            if high < self.device.min_delay:  # and so would a lower end
                low = 0.0
            value = fit.time if low > 0 and high < math.inf else None
        name, label = self.quantity.name, self.quantity.label
        return Estimate(
            quantity=name, label=label, unit="s", value=value, interval=(low, high), status=self.status
        )

    @property
    def curve(self) -> Curve:
        """The contrasts, less the bias of |X + iY|, and the fitted decay if there is a value."""
        order = sorted(self.contrasts, key=lambda each: each.delay)
        values = signed_values(order)
        unbiased = np.sqrt(np.maximum(values**2 - [each.transverse_variance for each in order], 0))
        line = None
        if self.fit and self.estimate.value is not None:
            reach = np.linspace(0, min(5 * self.fit.time, self.longest_played), 100)
            delays = np.union1d(reach, [each.delay for each in order])
            line = delays.tolist(), self.fit.best.at(delays).tolist()
        return Curve(
            title=self.quantity.label,
            label=self.quantity.label,
            ordinate="Contrast",
            delays=[each.delay for each in order],
            values=np.copysign(unbiased, values).tolist(),
            errors=[math.sqrt(each.variance) for each in order],
            fit=line,
        )

    def _require_fit(self, fit: DecayFit) -> None:
        if not _is_refuted(fit):
            return
        if self.wanders:
            raise StopShort(
                Status.DRIFT_LIMITED,
                "The Ramsey fringe moves while it is measured, and its contrast fits no single decay. T2* "
                "then depends on how long one averages. Steady the qubit's frequency, or rely on the echo.",
            )
        if self.quantity.precesses and (revival := self._revival()):
            raise StopShort(
                Status.TWO_TONES,
                f"The Ramsey contrast falls by {render(revival[0], 's')} and is back at "
                f"{render(revival[1], 's')}, so no one T2* describes it. The qubit beats between "
                "frequencies, as from charge parity or a neighbour's state, or it wanders fast. "
                "Look at a full Ramsey sweep.",
            )
        raise StopShort(
            Status.INCONSISTENT,
            f"The data for {self.quantity.label} fit no single smooth decay. It may oscillate or level off, "
            "or the qubit or its readout changed during the run. Look at the report's curve, and run again.",
        )

    def _revival(self) -> tuple[float, float] | None:
        """The two delays between which the contrast rises most clearly, if it rises beyond doubt."""
        order = sorted(self.contrasts, key=lambda each: each.delay)
        rises = [
            ((late.value - early.value) / math.sqrt(early.variance + late.variance), early.delay, late.delay)
            for early, late in combinations(order, 2)
            if late.delay > early.delay
        ]
        sigmas, dip, peak = max(rises, default=(0.0, 0.0, 0.0))
        return (dip, peak) if sigmas > 3 else None

    def _require_delays(self, fit: DecayFit) -> None:
        (low, high), label = fit.interval, self.quantity.label
        is_wide = fit.relative_half_width > self.precision
        # The margin keeps a time just within the limit from being given up at one of many looks.
        if self.has_played_longest and low > (1.05 if is_wide else 1) * self.longest_allowed:
            raise StopShort(
                Status.DELAY_LIMITED,
                f"{label} is above {render(low, 's')}: the contrast has not fallen to 1/e at the longest "
                f"delay, {render(self.longest_allowed, 's')}. Raise max_delay, if the device allows it.",
            )
        # Once a third of the decay is hidden, its amplitude and its time can hardly be told apart.
        most_left = np.max(fit.plausible._replace(amplitude=np.ones(1)).at(np.array(self.device.min_delay)))
        if high < (3 if is_wide and most_left < 2 / 3 else 1) * self.device.min_delay:
            raise StopShort(
                Status.DELAY_LIMITED,
                f"{label} is below {render(high, 's')}: much of the decay is over by the device's min_delay, "
                f"{render(self.device.min_delay, 's')}. Use shorter pulses.",
            )

    def _require_contrast(self, fit: DecayFit) -> None:
        shortest = min(self.contrasts, key=lambda each: (each.delay, each.variance))
        if abs(shortest.value) + 3 * math.sqrt(shortest.variance) > LEAST_CONTRAST:
            return
        advice = "Check the pulses, the drive's frequency and the readout."
        if shortest.delay > 0:
            advice += (
                f" Or the decay is over by the shortest delay (min_delay), {render(shortest.delay, 's')}."
            )
        raise StopShort(
            Status.LOW_CONTRAST if fit.detected else Status.NO_CONTRAST,
            f"The contrast for {self.quantity.label} is below {LEAST_CONTRAST:g} from the start. {advice}",
        )

    def _require_progress(self, fit: DecayFit, patience: float) -> None:
        """Stop where more shots do not narrow the interval as they should, and name the likely cause."""
        needed = max(self.shots_needed(float(fit.best.amplitude), exponent=1), 2000)
        if not fit.detected or self.shots < patience * needed:
            return
        stalled, device = f"More shots hardly narrow the interval of {self.quantity.label}", self.device
        if fit.interval[1] > self.longest_allowed:
            limit = f"max_delay, {render(self.longest_allowed, 's')}, is too short"
        elif fit.time < 20 * device.min_delay:
            limit = f"min_delay, {render(device.min_delay, 's')}, hides the start of the decay"
        elif device.delay_step and fit.time < 5 * device.delay_step:
            limit = f"delay_step, {render(device.delay_step, 's')}, is too coarse"
        else:
            raise StopShort(
                Status.DRIFT_LIMITED,
                f"{stalled}, because repeated sequences disagree: the qubit or its readout fluctuates. "
                "Ask for a coarser precision.",
            )
        raise StopShort(Status.DELAY_LIMITED, f"{stalled}, because {limit}. Change it, or the precision.")
