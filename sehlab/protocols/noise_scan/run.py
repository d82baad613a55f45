"""The script of one noise scan: it searches for the decay, sweeps it, and then follows the frequency."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from sehlab.base import InputError
from sehlab.core import (
    Capabilities,
    Clock,
    Request,
    Round,
    Status,
    StopShort,
)
from sehlab.inference.caching import Caching
from sehlab.inference.noise.curve import Curve, curve_of_rounds
from sehlab.inference.noise.results import DecayResult
from sehlab.inference.noise.timing import costs_of, overheads
from sehlab.inference.phase.quadratures import PHASES, is_balanced
from sehlab.protocols.limits import require_live, split_requests
from sehlab.protocols.noise_scan.following import Follower
from sehlab.protocols.scripted import Script, ScriptedState
from sehlab.protocols.signal.equivalent_shots import EquivalentCapabilities

if TYPE_CHECKING:
    from sehlab.protocols.noise_scan import NoiseScan

FEWEST_SHOTS = 5_000
_LONGEST_DELAY = 1.0  # for a device that has no limit of its own
_SEARCH_SHOTS = 1000  # gives a full contrast to ±0.04
_FALSE_FRINGE_ALPHA = 1e-6  # the chance that shot noise passes for a fringe
_GONE = 0.15  # the fringe counts as gone below this share of the first contrast
_PASSES, _DELAYS = 4, 20  # sweeps over the delays, and delays in each
_SHORT_MEASUREMENT = 250  # shots at full contrast
_MOST_REPEATS = 30  # short measurements at one delay in a sweep, on a qubit that wanders
_FEWEST_TO_FOLLOW = 25_000  # a smaller budget all goes to the decay, unless a duration or a forecast is asked
_FEWEST_ROUNDS = 25  # about what the search, the sweep and a short record take
_USUAL_OVERHEAD = 250e-6  # s, for the search on a device that declares none
_SWEEP_SHARE = 0.2  # of the shots, where the rest follow the frequency
_NO_FLAGS = (
    "For sense, give no flags for this noise: its default protocol takes this readout and learns the decay, "
    "whereas extended-rfe needs single shots."
)


def analysis_of(
    scan: "NoiseScan",
    rounds: Sequence[Round],
    device: Capabilities,
    confidence: float,
    no_contrast: str | None,
) -> DecayResult:
    """Fit the law of the decay and the spectrum, unless there is a reason why the scan found no fringe."""
    if no_contrast is not None:
        return DecayResult(status="no_contrast", message=no_contrast, confidence=confidence)
    from sehlab.inference.noise.scan import analyze_scan  # it loads SciPy, which is slow

    found = replace(analyze_scan(rounds, device, confidence, scan.max_detuning), within=scan.within)
    if found.sense_settings and isinstance(device, EquivalentCapabilities):
        return replace(found, sense_settings={}, notes=(*found.notes, _NO_FLAGS))
    return found


class ScanRun(ScriptedState, Caching):
    """One scan. Here `shots` are those of one measurement of X + iY, over all four phases."""

    def __init__(self, settings: "NoiseScan", device: Capabilities) -> None:
        require_live(device, "a record cannot be scanned: give its file to `sehlab noise` instead")
        limit = settings.max_delay or device.max_delay or _LONGEST_DELAY
        if not (longest := device.delay_at_most(limit)) or longest <= device.min_delay:
            raise InputError(f"the device has fewer than two delays up to max_delay ({limit:g} s)")
        if (device.max_round_requests or math.inf) < len(PHASES):
            raise InputError("a scan needs four requests in a round, and max_round_requests is below that")
        if settings.within and device.clock == Clock.RESTART:
            raise InputError("within needs a free-running device: on the restart clock nothing drifts")
        least = _FEWEST_ROUNDS * device.round_latency + FEWEST_SHOTS * device.shot_overhead
        if settings.duration and settings.duration < least:
            raise InputError(f"duration is too short: a scan of this device takes at least {least:.3g} s")
        self._settings, self._longest = settings, longest
        super().__init__(device)

    @cached_property
    def analysis(self) -> DecayResult | None:
        """The law of the decay, which is fitted once, when the scan has ended."""
        if not self.finished:
            return None
        no_contrast = self.stop.message if self.stop else None
        return analysis_of(self._settings, self.rounds, self.device, self._settings.confidence, no_contrast)

    def can_use(self, requests: Sequence[Any]) -> bool:
        if self.device.clock == Clock.FREE_RUNNING:  # any Ramsey shots help to follow the frequency
            return bool(requests) and all(isinstance(each, Request) for each in requests)
        return is_balanced(requests, with_opposites=True)

    def infer(self, played: Round) -> None:
        self.forget_cached()
        super().infer(played)

    @property
    def _spent(self) -> int:
        """The shots since the script began."""
        return self.cost.shots - (self._settings.max_shots - self._budget)

    def script(self) -> Script[None]:
        # After rounds that it did not choose, a scan starts again with the shots that are left.
        self._budget = self._settings.max_shots - self.cost.shots
        if self._budget < max(FEWEST_SHOTS, self._settings.max_shots // 20):
            return
        if self._seconds_left < (self._settings.duration or 0) / 20:
            return
        self._most_search_shots = self._budget // 60
        if self._settings.duration:  # the search then takes about a twentieth of the time
            in_time = self._seconds_left / (self.device.shot_overhead or _USUAL_OVERHEAD) / 400
            self._most_search_shots = min(self._most_search_shots, max(round(in_time), _SHORT_MEASUREMENT))
        self._search_shots, self._full_contrast = min(_SEARCH_SHOTS, self._most_search_shots), 1.0
        yield from self._find_fringe()
        half = yield from self._find_half(self._playable(1 / self._settings.max_detuning))
        end = yield from self._find_end(half)
        shots = self._shots_left(0.7 * end, rounds=_PASSES)
        is_asked = self._settings.duration or self._settings.within or self._budget >= _FEWEST_TO_FOLLOW
        follows = self.device.clock == Clock.FREE_RUNNING and bool(is_asked)
        if follows:
            shots = round(_SWEEP_SHARE * shots)
        elif half == self._longest and (yield from self._relative_contrast(half, shots // 20)) > 0.9:
            shots //= 10  # long delays are slow, and more would only tighten a bound
        swept = yield from self._sweep(end, min(shots, self._budget - self._spent), follows)
        if follows and swept:
            yield from self._follow(curve_of_rounds(swept))

    @property
    def _seconds_left(self) -> float:
        return (self._settings.duration or math.inf) - self.cost.elapsed

    def _overheads(self) -> tuple[float, float]:
        """Of a shot and of a round, in s, as the rounds so far show them."""
        return overheads(np.array([costs_of(played) for played in self.rounds]), self.device)

    def _shots_left(self, delay: float, rounds: int = 1, costs: tuple[float, float] | None = None) -> int:
        """How many more shots at this delay fit the budget and the duration."""
        if not self._settings.duration:
            return self._budget - self._spent
        per_shot, latency = costs or self._overheads()
        in_time = (self._seconds_left - rounds * latency) / (self.device._repetitions * delay + per_shot)
        return max(0, min(self._budget - self._spent, int(in_time)))

    def _find_fringe(self) -> Script[None]:
        """Measure the contrast at the shortest delay, with more shots until a fringe shows."""
        shots = self._search_shots
        while self._spent + shots <= self._budget // 4:
            self._full_contrast = abs((yield from self._measure(self.device.min_delay, shots)))
            # With no fringe, shots·|X + iY|²/4 is exponential with a mean of 1 at most.
            if shots * self._full_contrast**2 / 4 > -math.log(_FALSE_FRINGE_ALPHA):
                self._search_shots = min(
                    round(_SEARCH_SHOTS / self._full_contrast**2), self._most_search_shots
                )
                return
            shots *= 3
        raise StopShort(
            Status.NO_CONTRAST,
            f"No fringe shows at the shortest delay ({self.device.min_delay:.3g} s) in {self._spent:,} "
            "shots. Check the pulses and the readout with `sehlab check`.",
        )

    def _find_half(self, delay: float) -> Script[float]:
        """By doubling and bisection: about where half of the contrast is gone, or the longest delay."""
        above_half = self.device.min_delay
        # Doubling cannot step over the first dip of a beat, which is below half for a whole octave.
        while self._may_search() and (yield from self._relative_contrast(delay)) > 0.5:
            if delay == self._longest:
                return delay
            above_half, delay = delay, self._playable(2 * delay)
        while delay > 1.3 * above_half and self._may_search():
            middle = self._playable(max(math.sqrt(above_half * delay), delay / 4))
            if not above_half < middle < delay:
                break
            if (yield from self._relative_contrast(middle)) > 0.5:
                above_half = middle
            else:
                delay = middle
        return delay

    def _find_end(self, half: float) -> Script[float]:
        """About where the contrast is gone, from the delay at which half of it is."""
        delay = half
        while delay < min(4 * half, self._longest) and self._may_search():
            delay = self._playable(1.25 * delay)
            if (yield from self._relative_contrast(delay)) < _GONE:
                break
        return delay

    def _sweep(self, end: float, shots: int, wanders: bool) -> Script[list[Round]]:
        """Spread the shots over delays up to somewhat beyond `end`, and return the rounds."""
        start = self.device.min_delay
        # The short delays tell T2 from fast Ornstein-Uhlenbeck noise, and the late ones show a revival.
        parts = [0.025, *(1.1 * step / (_DELAYS - 4) for step in range(_DELAYS - 3)), 1.35, 1.7]
        delays = sorted(self._playable(start + part * (end - start)) for part in parts)
        each = max(shots // (_PASSES * len(delays)), len(PHASES))
        # Wander blurs a long measurement, so a wandering qubit gets many short ones.
        short_ones = round(each * self._full_contrast**2) // _SHORT_MEASUREMENT
        repeats = min(max(1, short_ones), _MOST_REPEATS) if wanders else 1
        if wanders and self.device.shot_order == "interleaved":  # there they would all span the round
            repeats = 1
        before = len(self.rounds)
        for number in range(_PASSES):
            # Up and down in turn, so that a readout that degrades does not pass for a decay.
            yield from self._play(
                self._requests(delays[:: -1 if number % 2 else 1] * repeats, each // repeats)
            )
        return self.rounds[before:]

    def _follow(self, curve: Curve) -> Script[None]:
        """Follow the frequency until the shots or the time are spent."""
        costs = self._overheads()
        follower = Follower(
            self.device, self._playable, curve, self._full_contrast, costs, self._budget - self._spent
        )
        while requests := follower.next_round(self._shots_left(follower.delay, costs=costs)):
            follower.learn((yield from self._play(requests)))

    def _play(self, requests: list[Request]) -> Script[Round]:
        """Play these in as few rounds as the device allows, and return them as one."""
        size = (self.device.max_round_requests or 4 * len(requests)) // len(PHASES) * len(PHASES)
        outcomes: list[Any] = []
        for first in range(0, len(requests), size):
            outcomes += (yield requests[first : first + size]).outcomes
        return Round(tuple(requests), tuple(outcomes), 0.0)

    def _may_search(self) -> bool:
        in_time = self._seconds_left >= (self._settings.duration or 0) / 4
        return in_time and self._spent + self._search_shots <= 0.6 * self._budget

    def _relative_contrast(self, delay: float, shots: int | None = None) -> Script[float]:
        """The contrast at this delay, as a part of that at the shortest."""
        return abs((yield from self._measure(delay, shots or self._search_shots))) / self._full_contrast

    def _measure(self, delay: float, shots: int) -> Script[complex]:
        """Measure X + iY."""
        played = yield from self._play(self._requests([delay], shots))
        total = sum(outcome.ones * cmath.exp(1j * request.phase) for request, outcome in played.pairs)
        return 4 * total / played.shots

    def _requests(self, delays: Sequence[float], shots: int) -> list[Request]:
        per_phase = shots // len(PHASES)
        return [each for delay in delays for each in split_requests(self.device, delay, PHASES, per_phase)]

    def _playable(self, delay: float) -> float:
        return min(self.device.delay_at_least(min(delay, self._longest)) or 0.0, self._longest)
