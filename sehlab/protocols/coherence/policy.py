"""Chooses the delays of one quantity's next round, and how many shots each gets.

A coarse geometric search finds the time scale. After that the shots go where they narrow the interval most
for the wall time that they cost, which is near the 1/e time and at the shortest delay. A few more go to other
delays, to test the decay's shape.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sehlab.base.arrays import Floats
from sehlab.core import Relaxation
from sehlab.protocols.coherence.decay import Decay, DecayFit, sigmas_for
from sehlab.protocols.coherence.measurement import LEAST_CONTRAST, Measurement

_SEARCH_START = 125e-9  # s: the first delay above zero
_SEARCH_RATIO = 3.8  # no whole number, or every delay could fall on a maximum of the same beat
_SEARCH_SHOTS = 48  # at each delay; they give the contrast to ±0.14
_WIDEST_TO_REFINE = 12.0  # the ratio of an interval's ends
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2  # its multiples modulo 1 spread new delays evenly
_MOST_DELAYS = 3  # in one round, besides the shortest and the tests of the shape
_RUNG, _COARSE_RUNGS = 1.1, 6  # the ratio of shared delays, and the step between those that get many shots
_STEPS = 20  # in about so many portions a round's shots are handed out
_UNSEEN_WANDER = 0.1  # in rad, from one round to the next
_UNKNOWN_PHASE = math.sqrt(2) - 1  # with a phase error this large, aiming at the fringe gains nothing


class Point(NamedTuple):
    """A delay in s at which to measure the contrast, with the shots wanted at each phase in rad."""

    delay: float
    shots_by_phase: dict[float, float]

    @property
    def shots(self) -> float:
        return sum(self.shots_by_phase.values())


def next_points(measurement: Measurement, latency_ratio: float) -> list[Point]:
    """The next round's points. `latency_ratio` is a round's latency over the time of all shots to come."""
    fit = measurement.fit
    if fit is None:
        shots = _first_search(measurement)
    elif fit.interval[1] > _WIDEST_TO_REFINE * fit.interval[0]:
        shots = _further_search(measurement, fit)
    else:
        shots = _refinement(measurement, fit, latency_ratio)
    return [_point(measurement, delay, count) for delay, count in shots.items()]


def shots_to_come(measurement: Measurement) -> float:
    """About how many more shots this quantity needs."""
    if (fit := measurement.fit) is None or not fit.detected:
        return measurement.shots_needed(amplitude=0.9, exponent=1)
    share_done = min((measurement.precision / fit.relative_half_width) ** 2, 0.98)
    typical = (float(np.median(each)) for each in (fit.plausible.amplitude, fit.plausible.exponent))
    return (1 - share_done) * measurement.shots_needed(*typical)


def time_to_come(measurement: Measurement) -> float:
    """About how many seconds those shots take."""
    delay = min(measurement.fit.time, measurement.longest_played) if measurement.fit else 0.0
    return measurement.device.duration(delay, shots_to_come(measurement), rounds=0)


def _playable(measurement: Measurement, delays: Iterable[float], rungs: int = _COARSE_RUNGS) -> list[float]:
    """The delays moved onto the device's grid and within its limits, each once.

    Those that are shared with other qubits first move to a geometric series, in steps of this many rungs.
    """
    device = measurement.device
    if measurement.shares_delays:
        steps = (rungs * round(math.log(each, _RUNG) / rungs) if each else -math.inf for each in delays)
        delays = [_RUNG**each for each in steps]
    nearest = (max(float(each) + (device.delay_step or 0) / 2, device.min_delay) for each in delays)
    return sorted({device.delay_at_most(each) or 0.0 for each in nearest})


def _rising_delays(measurement: Measurement, start: float, shots: float) -> list[float]:
    """A geometric series from `start`. It ends where one more delay would cost more than one more round."""
    device = measurement.device
    cheap = max(2 * device.shot_overhead, device.round_latency / (6 * shots), start)
    count = min(1 + math.floor(math.log(1.1 * cheap / start, _SEARCH_RATIO)), 9)
    return [start * _SEARCH_RATIO**index for index in range(count)]


def _first_search(measurement: Measurement) -> dict[float, float]:
    """The shortest delay, and a geometric series for as long as a delay adds little to a shot's cost."""
    device = measurement.device
    # Where rounds are dear, a better first look saves one. It may take about a third of the latency.
    affordable = device.round_latency / (100 * (device.shot_overhead + 100e-6))
    shots = min(max(_SEARCH_SHOTS, affordable), 8 * _SEARCH_SHOTS)
    if measurement.quantity.precesses:
        shots *= 1.5  # for three phases in place of two
    start = max(_SEARCH_START, 2 * device.min_delay, device.min_delay + (device.delay_step or 0))
    delays = [0.0, start, *_rising_delays(measurement, start * _SEARCH_RATIO, _SEARCH_SHOTS)[:7]]
    return dict.fromkeys(_playable(measurement, delays), shots)


def _further_search(measurement: Measurement, fit: DecayFit) -> dict[float, float]:
    """Look harder for any contrast, or else at longer delays, or else between the interval's ends."""
    (low, high), longest = fit.interval, measurement.longest_played
    if not fit.detected:
        return {measurement.device.min_delay: 2.0 * measurement.shots}
    shots = _SEARCH_SHOTS / max(float(fit.best.amplitude), LEAST_CONTRAST) ** 2
    visible = max((each.delay for each in measurement.contrasts if each.is_visible), default=0.0)
    if min(fit.time, _SEARCH_RATIO * visible) > longest and not measurement.has_played_longest:
        delays = _rising_delays(measurement, _SEARCH_RATIO * longest, shots)
        return dict.fromkeys(_playable(measurement, [0.0, *delays]), shots)
    # An open end is replaced by a few steps beyond what has been seen.
    shortest = min(each.delay for each in measurement.contrasts if each.delay > 0)
    high = min(high, 2 * longest, 2 * _SEARCH_RATIO * visible or longest)
    low = min(low or shortest / _SEARCH_RATIO**3, high / _SEARCH_RATIO)
    delays = _playable(measurement, [0.0, *np.geomspace(low, high, 6)[1:]])
    return dict.fromkeys(delays, max(shots, measurement.shots / len(delays)))


def _refinement(measurement: Measurement, fit: DecayFit, latency_ratio: float) -> dict[float, float]:
    """The shots that narrow the interval to this round's goal, and a few that test the decay's shape."""
    (low, high), sigmas = fit.interval, sigmas_for(measurement.confidence)
    # These two, and the gain, are in units of 1/variance of log(time), which grows in step with the shots.
    known, wanted = (sigmas / fit.relative_half_width) ** 2, (sigmas / measurement.precision) ** 2
    # The shots needed go as 1/exponent², which is uncertain. Too few cost a round, and too many cost their
    # time, so a round aims high where latency is dear, and low where it is cheap.
    uncertainty = 2 * float(np.std(np.log(fit.plausible.exponent))) + 0.1
    boldness = min(max(0.6 + 0.5 * math.log(max(latency_ratio, 1e-9)), -1.4), 0.4)
    gain = max(1.04 * wanted - known, 0.08 * wanted) * math.exp(boldness * uncertainty)
    if latency_ratio < 0.1:
        gain = min(gain, 25 * known)  # a large round waits until its delays can be chosen well

    near = np.geomspace(low, high, 7)[1:-1]
    played = [each.delay for each in measurement.contrasts if low / 2 < each.delay < 2 * high]
    candidates = _playable(measurement, [0.0, *near, *(played or [fit.time]), 2 * fit.time])
    shots = _optimal_shots(measurement, fit, np.array(candidates), gain * fit.variance_scale)
    # A quantity that takes far more shots than it should gets larger rounds, so as to end in few.
    overdue = measurement.shots - 2 * measurement.shots_needed(float(fit.best.amplitude), exponent=1)
    growth = max(1.0, overdue / sum(shots.values()))
    shots = {delay: growth * count for delay, count in shots.items()}
    return _shape_tests(measurement, fit) | shots


def _shape_tests(measurement: Measurement, fit: DecayFit) -> dict[float, float]:
    """New delays at which a beat would show. Steps by the golden ratio spread them without a period."""
    (start, end), played = measurement.early_span(fit), {each.delay for each in measurement.contrasts}
    fractions = (len(played) + np.arange(40)) * _GOLDEN_RATIO % 1
    # They keep clear of the span's ends, which move with the estimate.
    spread = start + (end - start) * (0.03 + 0.8 * fractions)
    on_grid = dict.fromkeys(_playable(measurement, [each], rungs=1)[0] for each in spread)
    new = [delay for delay in on_grid if start <= delay <= end and delay not in played]
    shots = 2.5 * _SEARCH_SHOTS / max(float(fit.best.amplitude), LEAST_CONTRAST) ** 2
    new = new[: measurement.shape_tests_missing(fit)]
    # A beat that alone takes the contrast down to 1/e is back at its height at 2.6 times that delay.
    if measurement.quantity.precesses and not any(2 < delay / fit.time < 3.2 for delay in played):
        new += [delay for delay in _playable(measurement, [2.5 * fit.time], rungs=2) if delay not in played]
    return dict.fromkeys(new, shots)


def _optimal_shots(
    measurement: Measurement, fit: DecayFit, delays: Floats, gain: float
) -> dict[float, float]:
    """Hand out shots until 1/variance of log(time) has risen by `gain`, on average over plausible decays.

    This is a greedy Bayesian c-optimal design: each portion goes to the delay at which it lowers the variance
    most for each second. The Sherman-Morrison formula keeps the covariance up to date.
    """
    decays, contrasts = fit.plausible, measurement.contrasts
    played = np.array([each.delay for each in contrasts])
    weights = 1 / (np.array([each.variance for each in contrasts]) + decays.shape_variance(played))
    gradients = _gradients(decays, played)
    prior = np.diag([4.0, 0.25, 4.0])  # no more than the ranges of the three parameters say
    covariance = np.linalg.inv(prior + np.einsum("dp,dpi,dpj->dij", weights, gradients, gradients))
    goal = 1 / covariance[:, 1, 1].mean() + gain

    gradients, shape_variance = _gradients(decays, delays), decays.shape_variance(delays)
    top, bottom = _shot_noise(measurement, decays, delays)
    phase_errors = np.array([_aim(measurement, delay)[1] for delay in delays])
    shot_variance = ((top + bottom) * (1 + phase_errors)) ** 2
    # The floor keeps the shortest delay from being free on a device that declares no overhead.
    seconds = measurement.device._repetitions * delays + max(
        measurement.device.shot_overhead, 0.05 * fit.time
    )
    slope = max(float(np.mean(decays.amplitude * decays.exponent)), LEAST_CONTRAST) / math.e
    portion, shots = max(1.5 * gain / slope**2 / _STEPS, 4.0), np.zeros(len(delays))
    for _ in range(4 * _STEPS):
        before, after = (
            count / (shot_variance + count * shape_variance) for count in (shots, shots + portion)
        )
        response = gradients @ covariance
        damping = 1 / (1 / (after - before) + np.sum(response * gradients, axis=2))
        merit = np.mean(damping * response[..., 1] ** 2, axis=0) / seconds
        if np.count_nonzero(shots[1:]) >= _MOST_DELAYS:  # each new delay costs a circuit or a waveform
            merit[1:] *= shots[1:] > 0
        best = merit.argmax()
        shots[best] += portion
        covariance -= np.einsum("d,di,dj->dij", damping[:, best], response[:, best], response[:, best])
        if 1 / covariance[:, 1, 1].mean() >= goal:
            break
    return {float(delay): float(count) for delay, count in zip(delays, shots, strict=True) if count}


def _gradients(decays: Decay, delays: Floats) -> Floats:
    """The contrast's derivatives [decay, delay, parameter] by amplitude, log(time) and log(exponent)."""
    power = np.maximum((delays / decays.time) ** decays.exponent, 1e-300)
    shape = np.exp(-power)
    slope = decays.amplitude * shape * power
    return np.stack([shape, slope * decays.exponent, -slope * np.log(power)], axis=-1)


def _shot_noise(measurement: Measurement, decays: Decay, delays: Floats) -> tuple[Floats, Floats]:
    """The standard deviation of one shot at the fringe's maximum, and of one at its minimum."""
    contrast = decays.at(delays)
    relaxes = measurement.quantity.kind == Relaxation.kind
    bottom = (1 - (decays.amplitude if relaxes else contrast)) / 2
    top, bottom = (np.clip(level, 0.03, 0.97) for level in (bottom + contrast, bottom))
    return np.sqrt(top * (1 - top)), np.sqrt(bottom * (1 - bottom))


def _aim(measurement: Measurement, delay: float) -> tuple[float, float]:
    """The phase of the fringe's maximum at a delay, and its likely error, from earlier rounds there."""
    if not measurement.quantity.precesses:
        return 0.0, 0.0
    earlier = [each for each in measurement.contrasts if math.isclose(each.delay, delay, rel_tol=1e-9)]
    if measurement.wanders or not earlier:
        return 0.0, _UNKNOWN_PHASE
    last = earlier[-1]
    error = math.hypot(math.sqrt(last.transverse_variance) / max(last.value, 1e-9), _UNSEEN_WANDER)
    return last.phase, min(error, _UNKNOWN_PHASE)


def _point(measurement: Measurement, delay: float, shots: float) -> Point:
    """Share a delay's shots between the phases, so that they give its contrast best."""
    if not measurement.quantity.precesses:
        share = 0.5
        if measurement.fit and measurement.fit.detected:
            top, bottom = _shot_noise(measurement, measurement.fit.best, np.array(delay))
            share = float(top / (top + bottom))
        return Point(delay, {0.0: share * shots, math.pi: (1 - share) * shots})
    phase, error = _aim(measurement, delay)
    shares = {0.0: 1 / 3, 1 / 3: 1 / 3, 2 / 3: 1 / 3}
    if error < _UNKNOWN_PHASE:  # most shots go to the fringe's extremes, and the rest check where they are
        shares = {0.0: 0.5 / (1 + error), 0.5: 0.5 / (1 + error), 0.25: error / (1 + error)}
    return Point(
        delay, {(phase + turn * math.tau) % math.tau: share * shots for turn, share in shares.items()}
    )
