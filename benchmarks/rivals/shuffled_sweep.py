"""What a careful lab does: one shuffled round of X and Y at about 200 delays, and a weighted fit.

It is sized in hindsight, from the qubit's true physics. Such a lab has also seen whether its fringe beats,
so the fit may have two tones at the known splitting.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares
from scipy.stats import norm

from lab_qubit import Physics
from rivals.arena import MISS_RATE, RANGE
from sehlab.core import Capabilities, Device, Request

POINTS = 200
SPANS = (0.25, 0.35, 0.5, 0.7, 1.0, 1.25, 1.6, 2.0, 2.5, 3.0)  # the longest delays to try, in T2
_BURST = 4  # shots of one setting in a row, where requests cost nothing
# The shots to try, in units of the Cramér-Rao bound. Far above it runs are slow, so the steps widen.
_SIZES = (0.95, 1.0, 1.07, 1.15, 1.25, 1.4, 1.6, 1.9, 2.3, 2.8, 3.5, 4.5, 6.0, 8.0)
_LONGEST_ROUND = 30.0  # in s; tuning gives up beyond it
_SIGMAS = norm.isf(MISS_RATE / 2)
# The fit's parameters. Times are in units of the longest delay, so that all are of order one.
_TURNS, _PHASE, _IMBALANCE, _AMPLITUDE, _OFFSET, _EXPONENTIAL, _GAUSSIAN = range(7)


@dataclass(frozen=True, kw_only=True)
class Sweep:
    longest: float
    shots: int
    """In all."""
    fits_phase: bool
    splitting: float = 0.0
    fits_weights: bool = False
    """Of the two tones. They are equal under fast parity, but not while a slow state comes and goes."""

    def estimate(self, device: Device, seed: int) -> float:
        """Play the round, and return the mean detuning."""
        rng = np.random.default_rng(seed)
        points, passes, burst = self._layout(device.capabilities)
        # Even steps would alias once they exceed half a period at the end of the range.
        delays = np.repeat(self.longest * (np.arange(points) + rng.random(points)) / points, 2)
        phases = np.tile([0, math.pi / 2], points)
        requests = [Request(*each, burst) for each in zip(delays.tolist(), phases.tolist(), strict=True)]
        order = np.concatenate([rng.permutation(2 * points) for _ in range(passes)])
        outcomes = device.play([requests[index] for index in order.tolist()])
        delays[order[: 2 * points]] = [each.delay for each in outcomes[: 2 * points]]
        measured = np.bincount(order, [each.ones for each in outcomes]) / (passes * burst)
        return self._fit(delays / self.longest, phases, measured, passes * burst)

    def seconds(self, physics: Physics) -> float:
        """About the wall time, less the latency."""
        loading = 2 * POINTS * physics.request_overhead
        return self.shots * (self.longest / 2 + physics.shot_overhead) + loading

    def sized(self, physics: Physics, precision: float) -> "Sweep":
        """With the shots that reach the precision by the Cramér-Rao bound, at the true decay."""
        false_one, false_zero = physics.readout_errors
        truth = np.zeros(7)
        truth[[_AMPLITUDE, _OFFSET]] = (1 - false_one - false_zero) / 2, (1 + false_one - false_zero) / 2
        truth[_TURNS] = 12.3  # any fringe with many periods is as informative
        decay = _GAUSSIAN if physics.decay_exponent == 2 else _EXPONENTIAL
        truth[decay] = (self.longest / physics.t2) ** physics.decay_exponent
        # Over a round, flicker from about 1 Hz to 1 kHz is a spread of the detuning.
        truth[_GAUSSIAN] += (math.tau * physics.flicker * self.longest) ** 2 * math.log(1e3) / 2
        times = np.repeat((np.arange(POINTS) + 0.5) / POINTS, 2)
        chance, slopes = self._model(truth, times, np.tile([0, math.pi / 2], POINTS))
        information = slopes.T / (chance * (1 - chance)) @ slopes / len(times)
        gradient = self._mean_gradient[self._free]
        variance = gradient @ np.linalg.solve(information, gradient)
        return replace(self, shots=max(2 * POINTS, math.ceil(variance * (_SIGMAS / precision) ** 2)))

    def _layout(self, device: Capabilities) -> tuple[int, int, int]:
        """The delays, the passes through them, and the shots of a request."""
        each = max(1, round(self.shots / (2 * POINTS)))
        is_split = device.shot_order == "sequential" and device.shot_overhead and not device.request_overhead
        passes = math.ceil(each / _BURST) if is_split else 1
        burst = round(each / passes)
        return round(self.shots / (2 * passes * burst)), passes, burst

    @property
    def _free(self) -> np.ndarray:
        return np.array([True, self.fits_phase, self.fits_weights, True, True, True, True])

    @property
    def _mean_gradient(self) -> np.ndarray:
        """The mean detuning is this times the parameters."""
        return np.array([1 / self.longest, 0, self.splitting / 2, 0, 0, 0, 0])

    def _model(self, values: np.ndarray, times: np.ndarray, phases: np.ndarray) -> tuple[np.ndarray, ...]:
        """P(1), and its slope along each free parameter."""
        turns, phase, imbalance, amplitude, offset, exponential, gaussian = values
        decay = np.maximum(exponential * times + gaussian * times**2, -20)
        carrier = np.exp(1j * (math.tau * turns * times + phase - phases) - decay)
        beat = math.pi * self.splitting * self.longest * times
        shape = carrier * (np.cos(beat) + 1j * imbalance * np.sin(beat))
        x, y = amplitude * shape.real, amplitude * shape.imag
        by_imbalance = -amplitude * carrier.imag * np.sin(beat)
        slopes = -math.tau * times * y, -y, by_imbalance, shape.real, 1 + 0 * x, -times * x, -(times**2) * x
        return offset + x, np.array(slopes)[self._free].T

    def _starts(self, times: np.ndarray, phases: np.ndarray, measured: np.ndarray) -> list[np.ndarray]:
        """From the periodogram's peak, which may be either of two tones."""
        # Less a half and not the mean, which near zero detuning is the signal itself.
        signal = (measured - 0.5) * np.exp(1j * phases - 1.5 * times)
        bins = math.ceil(8 * RANGE * self.longest)
        binned = np.zeros(2 ** math.ceil(math.log2(8 * bins)), complex)
        np.add.at(binned, np.rint(times * bins).astype(int), signal)
        spectrum, turns = np.fft.fft(binned), np.fft.fftfreq(len(binned), 1 / bins)
        heights = np.abs(spectrum) if self.fits_phase else spectrum.real
        peak = turns[np.argmax(heights * (np.abs(turns) <= RANGE * self.longest))]
        half = self.splitting * self.longest / 2
        return [
            np.array([peak - side * half, 0, 0.5 * side * self.fits_weights, 0.4, 0.5, 1, 0])
            for side in ((-1, 1) if self.splitting else (0,))
        ]

    def _fit(self, times: np.ndarray, phases: np.ndarray, measured: np.ndarray, shots: int) -> float:
        free = self._free
        # Tones that the sweep does not resolve leave their weights open, so keep those near the possible.
        prior = np.eye(7)[_IMBALANCE, free]

        def solve(start: np.ndarray, noise: np.ndarray) -> tuple[float, np.ndarray]:
            values = start.copy()

            def residuals(trial: np.ndarray) -> np.ndarray:
                values[free] = trial
                return np.append((self._model(values, times, phases)[0] - measured) / noise, prior @ trial)

            def jacobian(trial: np.ndarray) -> np.ndarray:
                values[free] = trial
                return np.vstack([self._model(values, times, phases)[1] / noise[:, None], prior])

            fit = least_squares(residuals, start[free], jacobian, method="lm", ftol=1e-6, max_nfev=50)
            values[free] = fit.x
            return fit.cost, values

        even = np.full(len(times), 0.5 / math.sqrt(shots))
        fits = [solve(start, even) for start in self._starts(times, phases, measured)]
        best = min(fits, key=lambda fit: fit[0])[1]
        # Weights from the fitted curve, since those from a few counts would bias it.
        chance = self._model(best, times, phases)[0].clip(0.03, 0.97)
        return float(self._mean_gradient @ solve(best, np.sqrt(chance * (1 - chance) / shots))[1])


def _shapes(physics: Physics) -> list[dict[str, float]]:
    """The fits that suit this qubit, the most fitting last."""
    if physics.tones:
        weights = physics.tone_weights
        return [{"splitting": float(np.ptp(physics.tone_offsets)), "fits_weights": bool(np.ptp(weights))}]
    ranked = sorted(physics.fluctuators, key=lambda each: each.size * min(each.rate_up, each.rate_down))
    return [{}, *({"splitting": each.size, "fits_weights": True} for each in ranked[-1:])]


def _at_the_bound(physics: Physics, precision: float, fits_phase: bool, shape: dict) -> list[Sweep]:
    longest = [round(span * physics.t2, 9) for span in SPANS]
    sweeps = [Sweep(longest=each, shots=0, fits_phase=fits_phase, **shape) for each in longest]
    return [each.sized(physics, precision) for each in sweeps]


def by_the_bound(physics: Physics, precision: float, fits_phase: bool) -> Sweep:
    """The quickest sweep by the Cramér-Rao bound, for a qubit that is met only once."""
    sweeps = _at_the_bound(physics, precision, fits_phase, _shapes(physics)[-1])
    return min(sweeps, key=lambda each: each.seconds(physics))


def candidates(physics: Physics, precision: float, fits_phase: bool) -> list[Sweep]:
    """The sweeps to tune among, quickest first."""
    sweeps = [
        replace(each, shots=round(size * each.shots))
        for shape in _shapes(physics)
        for each in _at_the_bound(physics, precision, fits_phase, shape)
        for size in _SIZES
    ]
    sweeps.sort(key=lambda each: each.seconds(physics))
    return [each for each in sweeps if each.seconds(physics) <= _LONGEST_ROUND]
