"""Measures contrast against delay, and finds the time scale of the decay by itself."""

import cmath
import math
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from itertools import accumulate, pairwise
from statistics import pvariance
from typing import Any, ClassVar

from sehlab.base import InputError, checked_count
from sehlab.core import Capabilities, Clock, Protocol, Request, Result, Status, StopShort
from sehlab.protocols.menu import PHASES
from sehlab.protocols.probe import Rounds
from sehlab.protocols.reply import IDEAL_DEVICE, Reply, already_played
from sehlab.protocols.settings import limits, parsed_fields

DEFAULT_SHOTS = 600_000
FEWEST_SHOTS = 5_000
_LONGEST_DELAY = 1.0  # for a device that has no limit of its own
_LOOK_SHOTS = 1000  # gives a full contrast to ±0.04
_FALSE_FRINGE_RISK = 1e-6
_GONE = 0.15  # of the first contrast
_PASSES, _DELAYS = 4, 20
_SHORT_LOOK, _FAINTEST_LOOK = 250, 60  # shots at full contrast
_MOST_REPEATS = 30
_PILOT_LOOKS = 8
_CALM_STEP, _WIDEST_STEP = 0.4, 1.8  # rad, from one look to the next


@dataclass(frozen=True, eq=False)
class NoiseScan(Protocol):
    """Finds where the contrast decays, and spreads `max_shots` over those delays. `analyze_noise` fits them.

    On a free-running device it also watches the phase at one delay, which shows the wander between shots.
    """

    name: ClassVar[str] = "noise-scan"
    kind: ClassVar[str] = "noise"

    max_detuning: float = field(default=1e6, metadata=limits("Hz", 1e-3, 1e15))
    """Sets only the delay at which the search starts: the contrast does not depend on the detuning."""
    confidence: float = field(default=0.99, metadata=limits("", 0.5, 1 - 1e-6))
    _: KW_ONLY
    max_shots: int = DEFAULT_SHOTS
    max_delay: float | None = field(default=None, metadata=limits("s", 1e-12, 1e6))

    def __post_init__(self) -> None:
        vars(self).update(
            parsed_fields(self), max_shots=checked_count("max_shots", self.max_shots, low=FEWEST_SHOTS)
        )
        self._start(IDEAL_DEVICE)

    @property
    def settings(self) -> dict[str, Any]:
        return {spec.name: getattr(self, spec.name) for spec in fields(self)}

    @property
    def planned_shots(self) -> int:
        return self.max_shots

    def adapt(self, capabilities: Capabilities) -> None:
        if self._scan.replies:
            raise already_played()
        self._start(capabilities)

    def ask(self) -> list[Request]:
        return list(self._scan.pending)

    def tell(
        self, counts: Iterable[int], *, delays: Iterable[float] | None = None, elapsed: float | None = None
    ) -> None:
        self._scan.take(Reply.to(self._scan.pending, counts, delays, elapsed))

    @property
    def result(self) -> Result:
        scan, stop = self._scan, self._scan.stop
        return Result(
            status=stop.status if stop else Status.RUNNING if scan.pending else Status.COMPLETED,
            detuning=0.0,
            interval=(-self.max_detuning, self.max_detuning),
            shots=scan.spent,
            evolution_time=scan.evolution_time,
            rounds=len(scan.replies),
            message=stop.message if stop else "",
        )

    def __reduce__(self) -> tuple[Any, ...]:
        # A generator cannot be copied or pickled, but what it was told can be told again.
        return _rebuild, (self.settings, self._scan.device, self._scan.replies)

    @property
    def _scan(self) -> "_Scan":
        scan: _Scan = vars(self)["_running"]
        return scan

    def _start(self, device: Capabilities) -> None:
        if device.record is not None:
            raise InputError("a record cannot be scanned: give its file to `sehlab noise` instead")
        limit = self.max_delay or device.max_delay or _LONGEST_DELAY
        if not (longest := device.delay_at_most(limit)) or longest <= device.min_delay:
            raise InputError(f"the device has fewer than two delays up to max_delay ({limit:g} s)")
        vars(self)["_running"] = _Scan(device, self.max_shots, 1 / self.max_detuning, longest)


def _rebuild(settings: dict[str, Any], device: Capabilities, replies: list[Reply]) -> NoiseScan:
    protocol = NoiseScan(**settings)
    protocol.adapt(device)
    for reply in replies:
        protocol.tell(reply.counts, delays=reply.delays, elapsed=reply.elapsed)
    return protocol


class _Scan:
    def __init__(self, device: Capabilities, budget: int, first_guess: float, longest: float) -> None:
        self.device, self._budget, self._longest = device, budget, longest
        self.spent, self.evolution_time = 0, 0.0
        self.replies: list[Reply] = []
        self.stop: StopShort | None = None
        self._look_shots = min(_LOOK_SHOTS, budget // 60)
        self._full = 1.0
        self._script = self._play(first_guess)
        self.pending = next(self._script)

    def take(self, reply: Reply) -> None:
        self.replies.append(reply)
        for request, delay in zip(self.pending, reply.delays, strict=True):
            self.spent += request.shots
            self.evolution_time += request.shots * delay
        try:
            self.pending = self._script.send(reply)
        except StopIteration:
            self.pending = []
        except StopShort as stop:
            self.pending, self.stop = [], stop

    def _play(self, first_guess: float) -> Rounds[None]:
        yield from self._find_fringe()
        half = yield from self._find_half(self._playable(first_guess))
        end = yield from self._find_end(half)
        wanders = self.device.clock == Clock.FREE_RUNNING and (yield from self._watch(half / 2))
        shots = self._budget - self.spent
        if half == self._longest and abs((yield from self._look(half, shots // 20))) > 0.9 * self._full:
            shots //= 10  # long delays are slow, and more of them would only tighten a bound
        yield from self._sweep(end, min(shots, self._budget - self.spent), wanders)

    def _find_fringe(self) -> Rounds[None]:
        shots = self._look_shots
        while self.spent + shots <= self._budget // 4:
            self._full = abs((yield from self._look(self.device.min_delay, shots)))
            # With no fringe, shots·|X + iY|²/4 is exponential with a mean of 1 at most.
            if shots * self._full**2 / 4 > -math.log(_FALSE_FRINGE_RISK):
                self._look_shots = min(round(_LOOK_SHOTS / self._full**2), self._budget // 60)
                return
            shots *= 3
        raise StopShort(
            Status.NO_CONTRAST,
            f"No fringe shows at the shortest delay ({self.device.min_delay:.3g} s) in {self.spent:,} shots. "
            "Check the pulses and the readout with `sehlab check`.",
        )

    def _find_half(self, delay: float) -> Rounds[float]:
        """About where half of the contrast is gone, or the longest delay."""
        alive = self.device.min_delay
        # Doubling cannot step over the first dip of a beat, which is below half for a whole octave.
        while self._may_search() and (yield from self._left_at(delay)) > 0.5:
            if delay == self._longest:
                return delay
            alive, delay = delay, self._playable(2 * delay)
        while delay > 1.3 * alive and self._may_search():
            middle = self._playable(max(math.sqrt(alive * delay), delay / 4))
            if not alive < middle < delay:
                break
            if (yield from self._left_at(middle)) > 0.5:
                alive = middle
            else:
                delay = middle
        return delay

    def _find_end(self, half: float) -> Rounds[float]:
        delay = half
        while delay < min(4 * half, self._longest) and self._may_search():
            delay = self._playable(1.25 * delay)
            if (yield from self._left_at(delay)) < _GONE:
                break
        return delay

    def _sweep(self, end: float, shots: int, wanders: bool) -> Rounds[None]:
        start = self.device.min_delay
        # The short delays tell T2 from fast Ornstein-Uhlenbeck noise, and the late ones show a revival.
        parts = [0.025, *(1.1 * step / (_DELAYS - 4) for step in range(_DELAYS - 3)), 1.35, 1.7]
        delays = sorted(self._playable(start + part * (end - start)) for part in parts)
        each = shots // (_PASSES * len(delays))
        # Wander blurs a long look, so a wandering qubit gets many short ones.
        repeats = min(max(1, round(each * self._full**2) // _SHORT_LOOK), _MOST_REPEATS) if wanders else 1
        for number in range(_PASSES):
            # Up and down in turn, so that a readout that degrades does not pass for a decay.
            yield self._requests(delays[:: -1 if number % 2 else 1] * repeats, each // repeats)

    def _watch(self, delay: float) -> Rounds[bool]:
        """Follow the phase through many equal looks, and return whether it wanders."""
        looks = 64 if self.device.round_latency < 1 else 24
        shots = min(self._budget // 1200, self._look_shots)
        if shots * self._full**2 < _FAINTEST_LOOK:
            return False
        delay = self._playable(delay)
        # The delay must be short enough that the phase cannot slip a turn between two looks.
        for _ in range(5):
            steps = yield from self._phase_steps(delay, shots, _PILOT_LOOKS)
            shorter = self._playable(delay / 3)
            if math.hypot(*steps) < _CALM_STEP * math.sqrt(len(steps)) or shorter == delay:
                steps += yield from self._phase_steps(delay, shots, looks - _PILOT_LOOKS)
                if max(map(abs, steps)) < _WIDEST_STEP or shorter == delay:
                    break
            delay = shorter
        # White noise alone gives the phase half the variance of its steps.
        return len(steps) < _PILOT_LOOKS or pvariance(list(accumulate(steps))) > pvariance(steps)

    def _phase_steps(self, delay: float, shots: int, looks: int) -> Rounds[list[float]]:
        fringes = []
        for _ in range(looks):
            fringes.append((yield from self._look(delay, shots)))
        return [cmath.phase(later * earlier.conjugate()) for earlier, later in pairwise(fringes)]

    def _may_search(self) -> bool:
        return self.spent + self._look_shots <= 0.6 * self._budget

    def _left_at(self, delay: float) -> Rounds[float]:
        return abs((yield from self._look(delay, self._look_shots))) / self._full

    def _look(self, delay: float, shots: int) -> Rounds[complex]:
        """X + iY."""
        requests = self._requests([delay], shots)
        reply = yield requests
        total = sum(ones * cmath.exp(1j * r.phase) for r, ones in zip(requests, reply.counts, strict=True))
        return 4 * total / sum(request.shots for request in requests)

    def _requests(self, delays: Sequence[float], shots: int) -> list[Request]:
        per_phase = shots // len(PHASES)
        largest = self.device.max_request_shots or per_phase
        sizes = [min(largest, per_phase - done) for done in range(0, per_phase, largest)]
        return [Request(delay, phase, size) for delay in delays for size in sizes for phase in PHASES]

    def _playable(self, delay: float) -> float:
        return min(self.device.delay_at_least(min(delay, self._longest)) or 0.0, self._longest)
