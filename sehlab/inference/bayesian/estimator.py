"""The Bayesian estimate of a detuning, and the rule that says when it is precise enough.

It depends on the shots alone, and not on how they were chosen. docs/adaptive.md shows why its intervals hold.
"""

import math
from collections.abc import Sequence

import numpy as np

from sehlab.core import Interval, Status, StopShort, half_width_of
from sehlab.inference.batch import Batch
from sehlab.inference.bayesian.contrast import at_shortest_delay, contrast_levels, no_contrast
from sehlab.inference.bayesian.envelopes import Envelopes
from sehlab.inference.bayesian.model_check import ModelCusum, varies
from sehlab.inference.bayesian.posterior import Posterior, Window
from sehlab.inference.bayesian.problem import Problem
from sehlab.inference.bayesian.verification import SURE_OF_A_BEAT, JumpTest, beat_of, can_predict
from sehlab.inference.pulse_bias import pulse_limited

_SURELY_OUTSIDE = 1e-3  # the qubit is out of range once its chance of being within is below this times alpha


class BayesianEstimator:
    """Measures the contrast first, and from then on keeps a posterior, until `converged` is set."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.posterior: Posterior | None = None
        """None until a fringe has been seen."""
        self.window: Window | None = None
        """The most probable interval of the wanted width."""
        self.contrast_shots = 0
        self.verifying = self.converged = False
        self.jump_test: JumpTest | None = None
        self._verified, self._contradicted = not problem.verify, False
        self._batches: list[Batch] = []
        self._waiting: list[Batch] = []
        self._cusum = ModelCusum()
        self._contrast_delay = 0.0
        self._aim = problem.precision  # the window's half-width, which shrinks if the pulses' bias needs room

    def take(self, batches: Sequence[Batch]) -> None:
        """Learn from a round. Raises StopShort if the data end the run."""
        self._batches += batches
        if self.posterior is None:
            self._contrast_delay = max(self._contrast_delay, 1.001 * batches[0].delay)
            self.posterior, batches = self._first_posterior(), self._batches
        if self.posterior is None:
            return
        self._update(self.posterior, batches)
        if self.verifying:
            self._verify(batches)
        self._check_stopping(self.posterior)

    def restrict(self, search_range: float) -> None:
        """Give up the search beyond ± this, where the device turns out unable to tell aliases apart."""
        if self.posterior and not self.converged:
            self.posterior.restrict(search_range)
            self.window = self.posterior.window(self._aim)

    @property
    def interval(self) -> Interval:
        """The window once converged, and until then what the posterior allows, or the whole range."""
        problem = self._problem
        if self.converged and self.window:
            low, high = self.window.centre - problem.precision, self.window.centre + problem.precision
            while high - low > 2 * problem.precision:  # by rounding
                high = math.nextafter(high, low)
            return low, high
        if self.posterior and not self._contradicted:
            low, high = self.posterior.span[0] - self._bias, self.posterior.span[1] + self._bias
            if high - low < 2 * problem.max_detuning or not low < 0 < high:
                return low, high
        return -problem.max_detuning, problem.max_detuning

    @property
    def estimate(self) -> float:
        low, high = self.interval
        if self.window and low < self.window.centre < high and high - low != 2 * self._problem.max_detuning:
            return self.window.centre
        return (low + high) / 2

    @property
    def two_tones(self) -> str:
        """A sentence for the user if the fringe is a beat of two tones, and otherwise an empty one."""
        chance, beat = beat_of(self.posterior) if self.posterior and not self._contradicted else (0, 0)
        if chance < SURE_OF_A_BEAT:
            return ""
        return (
            f"The qubit has two tones, about {beat:.2g} Hz to either side of a centre. The interval is for "
            "that centre, and takes them to be equally strong."
        )

    def _first_posterior(self) -> Posterior | None:
        """The prior, once the shots at the shortest delay show a fringe."""
        problem = self._problem
        self._batches.sort(key=lambda batch: batch.delay)
        # The opening ladder's delays are left out, as each has too few shots to measure the contrast.
        first = at_shortest_delay([each for each in self._batches if each.delay <= self._contrast_delay])
        self.contrast_shots = sum(batch.shots for batch in first)
        if not first or (levels := contrast_levels(first)) is None:
            return None
        shortest = first[0].delay
        envelopes = Envelopes(
            problem.unknowns, shortest, problem.max_detuning, problem.precision, problem.delays
        )
        return Posterior(problem.search_range, levels, envelopes, problem.alpha)

    def _update(self, posterior: Posterior, batches: Sequence[Batch]) -> None:
        """Give a round's batches to the posterior, shortest delay first."""
        # Whether a batch waits does not depend on its counts, so it is as if it had been played later.
        queue, self._waiting = sorted([*batches, *self._waiting], key=lambda batch: batch.delay), []
        for batch in queue:
            usable = batch in batches[:1] or (posterior.has_room_for(batch) and can_predict(posterior, batch))
            if not usable:
                self._waiting.append(batch)
                continue
            if not self._cusum.update(posterior, batch):
                raise self._inconsistent(
                    f"The counts at a delay of {batch.delay:.3g} s do not fit those before. The qubit may "
                    "have jumped, be noisier than stated, have several tones, or lie far out of range."
                )
            posterior.prune()

    def _verify(self, batches: Sequence[Batch]) -> None:
        """Take a round that was played to test the finished estimate."""
        if self.jump_test:
            self.jump_test.take(batches)
            if self.jump_test.jumped:
                raise self._inconsistent(
                    "Fresh shots put the detuning outside the interval that the run had found. The qubit may "
                    "have jumped, or have tones of unequal strength. Measure again."
                )
            if self.jump_test.jumped is None:
                return
        self.verifying, self._verified, self.jump_test = False, True, None

    def _check_stopping(self, posterior: Posterior) -> None:
        """Place a window of ± precision, and converge if the posterior outside it is small enough."""
        problem = self._problem
        self.window = posterior.window(
            min(self._aim, problem.precision - min(self._bias, problem.precision / 10))
        )
        edge = problem.max_detuning + problem.precision + self._bias
        found_outside = self.window.holds and abs(self.window.centre) > edge
        located = half_width_of(posterior.span) < problem.max_detuning
        if found_outside or (located and posterior.excess_within(edge) < _SURELY_OUTSIDE):
            self.require_varying_counts()
            raise StopShort(
                Status.OUT_OF_RANGE,
                f"The detuning is outside max_detuning, near {self.window.centre:.3g} Hz or at an alias "
                f"of that beyond ±{problem.search_range:.3g} Hz. Move the drive, or widen the range.",
            )
        if self.verifying or not self.window.holds:
            return
        self.require_varying_counts()
        if stop := pulse_limited(problem.phase_error, self._typical_delay, problem.precision):
            # The pulses matter less at longer delays, to which a finer aim leads.
            self._aim = 0.8 * self.window.half_width
            if self._aim < problem.precision / 10:
                raise stop
            self._check_stopping(posterior)
            return
        # The precision is reached. This ends the run, at once or after the rounds that `verify` adds.
        self.converged, self.verifying = self._verified, not self._verified
        # A record has no "before" and "after" to jump between.
        if self.verifying and problem.test_jumps:
            self.jump_test = JumpTest(problem, posterior, self.window.centre)

    def require_varying_counts(self) -> None:
        """Raise StopShort if the readout ignores the qubit. Shots at opposite phases need no such test."""
        if not self._problem.has_opposites and not varies(self._batches):
            self._contradicted = True
            raise no_contrast("The record's counts do not vary with delay or phase, or it has too few shots.")

    def _inconsistent(self, message: str) -> StopShort:
        self.require_varying_counts()
        self._contradicted = True
        return StopShort(Status.INCONSISTENT, message)

    @property
    def _typical_delay(self) -> float:
        """The delay at which one phase error would shift the estimate as much as it does in all shots."""
        assert self.posterior
        delays, shots = np.array([(each.delay, each.shots) for each in self._batches]).T
        weights = (
            shots * delays * np.interp(delays, self._problem.delays, self.posterior.expected_contrasts) ** 2
        )
        return float(weights @ delays / weights.sum()) if weights.any() else math.inf

    @property
    def _bias(self) -> float:
        """The most that the pulses can shift the estimate, in Hz."""
        phase_error = self._problem.phase_error
        return phase_error and phase_error / (math.tau * self._typical_delay)
