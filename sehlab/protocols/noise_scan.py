"""The noise scan: it measures the contrast against the delay, and finds the law of its decay.

It first searches for the delay at which the contrast falls, and then spends the rest of its shots around it.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from itertools import accumulate, pairwise
from statistics import pvariance
from typing import Any, ClassVar, Self

from sehlab.base import InputError
from sehlab.base.settings import keyword
from sehlab.core import (
    Capabilities,
    Clock,
    Column,
    Estimate,
    Interval,
    Request,
    Result,
    Round,
    RunResult,
    Status,
    StopShort,
)
from sehlab.inference.caching import Caching
from sehlab.inference.noise.results import UNITS, DecayResult
from sehlab.inference.phase.quadratures import PHASES, is_balanced
from sehlab.protocols.limits import require_live, split_requests
from sehlab.protocols.scripted import Script, ScriptedProtocol, ScriptedState

DEFAULT_SHOTS = 600_000
FEWEST_SHOTS = 5_000
_LONGEST_DELAY = 1.0  # for a device that has no limit of its own
_SEARCH_SHOTS = 1000  # gives a full contrast to ±0.04
_FALSE_FRINGE_ALPHA = 1e-6  # the chance that shot noise passes for a fringe
_GONE = 0.15  # the fringe counts as gone below this share of the first contrast
_PASSES, _DELAYS = 4, 20  # sweeps over the delays, and delays in each
_SHORT_MEASUREMENT, _FEWEST_FOR_A_PHASE = 250, 60  # shots at full contrast
_MOST_REPEATS = 30  # short measurements at one delay in a sweep, on a qubit that wanders
_PILOT_MEASUREMENTS = 8  # to try whether a delay is short enough for the phase to be followed
_CALM_STEP, _WIDEST_STEP = 0.4, 1.8  # rad, from one measurement to the next
_LABELS = {"ou_diffusion": "OU diffusion", "ou_rate": "OU rate"}


@dataclass(frozen=True, kw_only=True)
class NoiseScanResult(Result):
    """The result of a noise scan. Once it has ended, its estimates are the parameters of the decay law.

    A scan measures no detuning, so `detuning` is None and `interval` has no bounds.

    Args:
        law: The law that the contrast follows, such as `t2` or `brownian`, if the data single one out.
        max_diffusion: An upper confidence bound on the diffusion of the detuning, in Hz/√s.
        analysis: The whole analysis, with its fits. It is not stored with the run.

    Example:
        >>> sehlab.NoiseScan().result.estimates
        ()
    """

    detuning: None = None  # type: ignore[assignment]
    interval: Interval = (-math.inf, math.inf)
    law: str | None = field(default=None, compare=False)
    max_diffusion: float | None = field(default=None, compare=False)
    analysis: DecayResult | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        """The estimates are given, and not made from a detuning."""

    def to_dict(self) -> dict[str, Any]:
        return {key: value for key, value in super().to_dict().items() if key != "analysis"} | {
            "interval": [None, None]
        }

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> Self:
        return super().from_dict(fields | {"detuning": None, "interval": cls.interval, "analysis": None})

    def _columns(self) -> dict[str, Column]:
        return {}


def _analyze(
    rounds: Sequence[Round], device: Capabilities, confidence: float, why_no_contrast: str | None
) -> DecayResult:
    """Fit the law of the decay, unless the scan found no fringe."""
    if why_no_contrast is not None:
        return DecayResult(status="no_contrast", message=why_no_contrast, confidence=confidence)
    from sehlab.inference.noise.scan import analyze_scan  # it loads SciPy, which is slow

    return analyze_scan(rounds, device, confidence)


class _Scan(ScriptedState, Caching):
    """One scan. Here `shots` are those of one measurement of X + iY, over all four phases."""

    def __init__(self, settings: "NoiseScan", device: Capabilities) -> None:
        require_live(device, "a record cannot be scanned: give its file to `sehlab noise` instead")
        limit = settings.max_delay or device.max_delay or _LONGEST_DELAY
        if not (longest := device.delay_at_most(limit)) or longest <= device.min_delay:
            raise InputError(f"the device has fewer than two delays up to max_delay ({limit:g} s)")
        self._settings, self._longest = settings, longest
        super().__init__(device)

    @cached_property
    def analysis(self) -> DecayResult | None:
        """The law of the decay, which is fitted once, when the scan has ended."""
        if not self.finished:
            return None
        return _analyze(
            self.rounds, self.device, self._settings.confidence, self.stop.message if self.stop else None
        )

    def can_use(self, requests: Sequence[Any]) -> bool:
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
        self._search_shots, self._full_contrast = min(_SEARCH_SHOTS, self._budget // 60), 1.0
        yield from self._find_fringe()
        half = yield from self._find_half(self._playable(1 / self._settings.max_detuning))
        end = yield from self._find_end(half)
        wanders = self.device.clock == Clock.FREE_RUNNING and (yield from self._follow_phase(half / 2))
        shots = self._budget - self._spent
        if half == self._longest and (yield from self._relative_contrast(half, shots // 20)) > 0.9:
            shots //= 10  # long delays are slow, and more would only tighten a bound
        yield from self._sweep(end, min(shots, self._budget - self._spent), wanders)

    def _find_fringe(self) -> Script[None]:
        """Measure the contrast at the shortest delay, with more shots until a fringe shows."""
        shots = self._search_shots
        while self._spent + shots <= self._budget // 4:
            self._full_contrast = abs((yield from self._measure(self.device.min_delay, shots)))
            # With no fringe, shots·|X + iY|²/4 is exponential with a mean of 1 at most.
            if shots * self._full_contrast**2 / 4 > -math.log(_FALSE_FRINGE_ALPHA):
                self._search_shots = min(round(_SEARCH_SHOTS / self._full_contrast**2), self._budget // 60)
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

    def _sweep(self, end: float, shots: int, wanders: bool) -> Script[None]:
        """Spread the shots over delays up to somewhat beyond `end`."""
        start = self.device.min_delay
        # The short delays tell T2 from fast Ornstein-Uhlenbeck noise, and the late ones show a revival.
        parts = [0.025, *(1.1 * step / (_DELAYS - 4) for step in range(_DELAYS - 3)), 1.35, 1.7]
        delays = sorted(self._playable(start + part * (end - start)) for part in parts)
        each = shots // (_PASSES * len(delays))
        # Wander blurs a long measurement, so a wandering qubit gets many short ones.
        short_ones = round(each * self._full_contrast**2) // _SHORT_MEASUREMENT
        repeats = min(max(1, short_ones), _MOST_REPEATS) if wanders else 1
        for number in range(_PASSES):
            # Up and down in turn, so that a readout that degrades does not pass for a decay.
            yield self._requests(delays[:: -1 if number % 2 else 1] * repeats, each // repeats)

    def _follow_phase(self, delay: float) -> Script[bool]:
        """Follow the phase through many equal measurements, and return whether it wanders."""
        measurements = 64 if self.device.round_latency < 1 else 24
        shots = min(self._budget // 1200, self._search_shots)
        if shots * self._full_contrast**2 < _FEWEST_FOR_A_PHASE:
            return False
        delay = self._playable(delay)
        # The delay must be short enough that the phase cannot slip a turn between two measurements.
        for _ in range(5):
            steps = yield from self._phase_steps(delay, shots, _PILOT_MEASUREMENTS)
            shorter = self._playable(delay / 3)
            if math.hypot(*steps) < _CALM_STEP * math.sqrt(len(steps)) or shorter == delay:
                steps += yield from self._phase_steps(delay, shots, measurements - _PILOT_MEASUREMENTS)
                if max(map(abs, steps)) < _WIDEST_STEP or shorter == delay:
                    break
            delay = shorter
        # White noise alone gives the phase half the variance of its steps.
        return len(steps) < _PILOT_MEASUREMENTS or pvariance(list(accumulate(steps))) > pvariance(steps)

    def _phase_steps(self, delay: float, shots: int, measurements: int) -> Script[list[float]]:
        fringes = []
        for _ in range(measurements):
            fringes.append((yield from self._measure(delay, shots)))
        return [cmath.phase(later * earlier.conjugate()) for earlier, later in pairwise(fringes)]

    def _may_search(self) -> bool:
        return self._spent + self._search_shots <= 0.6 * self._budget

    def _relative_contrast(self, delay: float, shots: int | None = None) -> Script[float]:
        """The contrast at this delay, as a part of that at the shortest."""
        return abs((yield from self._measure(delay, shots or self._search_shots))) / self._full_contrast

    def _measure(self, delay: float, shots: int) -> Script[complex]:
        """Measure X + iY in one round."""
        played = yield self._requests([delay], shots)
        total = sum(outcome.ones * cmath.exp(1j * request.phase) for request, outcome in played.pairs)
        return 4 * total / played.shots

    def _requests(self, delays: Sequence[float], shots: int) -> list[Request]:
        per_phase = shots // len(PHASES)
        return [each for delay in delays for each in split_requests(self.device, delay, PHASES, per_phase)]

    def _playable(self, delay: float) -> float:
        return min(self.device.delay_at_least(min(delay, self._longest)) or 0.0, self._longest)


@dataclass(frozen=True, eq=False)
class NoiseScan(ScriptedProtocol[_Scan]):
    """Measure how a qubit's contrast decays with the delay, and fit the law of that decay.

    On a free-running device it also follows the phase at one delay, which shows the wander between shots.

    Args:
        max_detuning: The search starts at a delay of 1/this, in Hz. The contrast does not depend on it.
        confidence: How often each interval must hold.
        max_shots: The shots to spend.
        max_delay: The longest delay to try, in s. By default the device's longest, or 1 s.

    Example:
        >>> sehlab.NoiseScan(max_shots=20_000).ask()[0]
        Request(delay=0.0, phase=0.0, shots=83)
    """

    name: ClassVar[str] = "noise-scan"
    kind: ClassVar[str] = "noise"
    result_type = NoiseScanResult

    max_detuning: float = keyword(1e6, "Hz", ge=1e-3, le=1e15)
    confidence: float = keyword(0.99, ge=0.5, le=1 - 1e-6)
    _: KW_ONLY
    max_shots: int = keyword(DEFAULT_SHOTS, ge=FEWEST_SHOTS)
    max_delay: float | None = keyword(None, "s", ge=1e-12, le=1e6)

    @property
    def planned_shots(self) -> int:
        """The whole budget."""
        return self.max_shots

    @property
    def result(self) -> NoiseScanResult:
        """The cost so far, and the law of the decay once the scan has ended."""
        common = self._common_fields(Status.COMPLETED)
        if (analysis := self._state.analysis) is None:
            return NoiseScanResult(**common)
        estimates = tuple(
            Estimate(
                quantity=name,
                label=_LABELS.get(name, name.replace("_", " ").capitalize()),
                unit=UNITS[name],
                value=float(each.value) if each.low > 0 and math.isfinite(each.high) else None,
                interval=(float(each.low), float(each.high)),
                status=common["status"],
            )
            for name, each in analysis.parameters.items()
        )
        return NoiseScanResult(
            **common,
            estimates=estimates,
            law=analysis.law,
            max_diffusion=analysis.max_diffusion,
            analysis=analysis,
        )

    def _analyze_noise(
        self, rounds: Sequence[Round], ended: RunResult | None, confidence: float | None
    ) -> Any:
        no_contrast = ended.message if ended and ended.status == Status.NO_CONTRAST else None
        found = _analyze(rounds, self._state.device, confidence or self.confidence, no_contrast)
        if no_contrast is not None or (ended and ended.succeeded):
            return found
        return replace(found, notes=(*found.notes, "The scan did not finish, so this rests on a part of it."))

    def _check_together(self) -> None:
        self.adapt(Capabilities(clock=Clock.RESTART))  # so that an impossible scan is refused at once

    def _new_state(self, device: Capabilities) -> _Scan:
        return _Scan(self, device)
