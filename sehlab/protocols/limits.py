"""What a protocol may ask of a device: which delays and phases, and how many shots.

A live device plays any phase, at any delay on its grid. A finite record serves only the shots that it holds.
`limits_of` is the one place that tells the two apart.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import ClassVar

import numpy as np

from sehlab.base import InputError
from sehlab.base.arrays import Floats
from sehlab.core import Capabilities, Clock, Request, Status, StopShort
from sehlab.inference.phase.quadratures import PHASES, quadrature
from sehlab.inference.tone_fit import FEWEST_DELAYS


def limits_of(device: Capabilities) -> "RequestLimits":
    """The limits at the start of a run on this device."""
    return RequestLimits(device) if device.record is None else RecordLimits(device)


def require_live(device: Capabilities, message: str) -> None:
    """Raise InputError with this message if the device only serves a record."""
    if not limits_of(device).ordered_in_time:
        raise InputError(message)


def split_requests(device: Capabilities, delay: float, phases: Sequence[float], shots: int) -> list[Request]:
    """At least `shots` at each phase, in requests that the device can play, which take the phases in turn."""
    largest = device.max_request_shots or shots or 1
    sizes = [device.shots_at_least(shots - done) for done in range(0, shots, largest)]
    return [Request(delay, phase, size) for size in sizes for phase in phases]


class RequestLimits:
    """The limits of a live device: a grid of delays, and as many shots as are wanted."""

    needs_plan: ClassVar[bool] = True
    """Whether shots cost something, so that a run is priced first, and refused if it cannot succeed."""
    ordered_in_time: ClassVar[bool] = True
    """Whether later rounds were measured later, so that they can show a jump."""
    fewest_delays: ClassVar[int] = 2
    """How many different delays it takes to tell aliases apart."""

    def __init__(self, device: Capabilities) -> None:
        self.device = device
        self.free_running = device.clock == Clock.FREE_RUNNING
        """Whether the detuning goes on moving from one shot to the next."""
        self.shortest_delay, self.delay_step = device.min_delay, device.delay_step or 0.0

    def phases(self, delay: float) -> tuple[float, ...]:
        """The phases with which X and Y are measured at this delay."""
        return PHASES

    def has_opposites(self, delay: float | None = None) -> bool:
        """Whether each phase at this delay, or at all, has its opposite, which cancels a readout offset."""
        return True

    def shots_left(self, delay: float, blocks: int = 1) -> float:
        """How many shots can still be had for each quadrature at this delay, in equal blocks."""
        return math.inf

    def spend(self, requests: Sequence[Request]) -> None:
        """Note that these were played."""

    def delays_around(self, ideal: float, longest: float) -> list[float]:
        """The playable delays next above and next below `ideal`, without zero or any beyond `longest`."""
        return [delay for delay in self._neighbours(ideal) if delay and delay <= longest]

    def nearest_delays(self, ideal: Floats) -> Floats:
        """The different playable delays that are nearest to these, in rising order."""
        device = self.device
        if step := device.delay_step:
            ideal = device.min_delay + step * np.round((ideal - device.min_delay) / step)
        lowest = device.min_delay or step or 0.0
        return np.asarray(np.unique(np.clip(ideal, lowest, device.delay_at_most(1e9))))

    def delays_to_consider(self, first: float, last: float) -> Floats:
        """Playable delays from `first` to `last` beyond the shortest, eight to an octave."""
        steps = np.geomspace(first, last, max(math.ceil(8 * math.log2(last / first)), 1))
        return self.nearest_delays(self.shortest_delay + steps)

    def sweep_delays(self, wanted: Sequence[float] | None, default: Callable[[], list[float]]) -> list[float]:
        """The delays of a sweep, given those that the user listed, if any."""
        return default() if wanted is None else list(wanted)

    def delays_for_readout_check(self) -> list[float]:
        """Where to test for a stuck readout first. There is no need if opposite phases will show one."""
        return []

    def no_delay(self, longest: float, shots_spent: int) -> StopShort:
        """The stop for a protocol that needs a delay of at most `longest`, and finds none."""
        return StopShort(Status.DELAY_LIMITED, _NO_DELAY.format("device can play nothing", longest))

    def clock_assumption(self, diffusion: float | None) -> str:
        """What an interval takes on trust of the detuning's motion between shots."""
        if not self.free_running:
            return "Every shot starts from the same detuning (the restart clock)."
        if diffusion is None:
            return "The qubit is steady: no max_diffusion was given, so the interval allows for no wander."
        return f"Diffusion is at most {diffusion:g} Hz/sqrt(s). The interval is for the run's end."

    def _neighbours(self, ideal: float) -> tuple[float | None, float | None]:
        return self.device.delay_at_least(ideal), self.device.delay_at_most(ideal)


class RemainingShots:
    """The shots that a record has left, at each of its delays and phases."""

    def __init__(self, record: Iterable[Request]) -> None:
        self._left: defaultdict[float, Counter[float]] = defaultdict(Counter)
        for entry in record:
            if entry.shots:
                self._left[entry.delay][entry.phase] += entry.shots
        self.phases = {delay: list(self._left[delay]) for delay in sorted(self._left)}
        """The phases that the record began with at each delay, shortest delay first."""

    def at(self, delay: float) -> Counter[float]:
        """The shots that are left at this delay, by phase."""
        return +self._left[delay]

    def spend(self, requests: Sequence[Request]) -> None:
        for request in requests:
            self._left[request.delay][request.phase] -= request.shots


class RecordLimits(RequestLimits):
    """The limits of a finite record. Its shots are already paid for, so it is played as far as it goes."""

    needs_plan = ordered_in_time = False
    fewest_delays = 3

    def __init__(self, device: Capabilities) -> None:
        super().__init__(device)
        self.free_running = False  # a record carries no times, so its wander cannot be bounded
        self.remaining = RemainingShots(device.record or ())
        self._delays = np.array([delay for delay in self.remaining.phases if delay])
        self.shortest_delay = min(self.remaining.phases, default=device.min_delay)
        self.delay_step = float(min(np.diff(self._delays, prepend=0), default=math.inf))
        self._quadratures: dict[float, tuple[float, ...]] = {}
        for delay, phases in self.remaining.phases.items():
            found = {quadrature(phase): phase for phase in reversed(phases)}
            if found.keys() >= {0, 1}:
                self._quadratures[delay] = tuple(found[i] for i in range(4 if found.keys() >= {2, 3} else 2))

    def phases(self, delay: float) -> tuple[float, ...]:
        return self._quadratures[delay]

    def has_opposites(self, delay: float | None = None) -> bool:
        if delay is None:
            return all(map(self.has_opposites, self.remaining.phases))
        phases = self.remaining.phases.get(delay, [])
        return all(any(math.cos(phase - other) < 1e-6 - 1 for other in phases) for phase in phases)

    def shots_left(self, delay: float, blocks: int = 1) -> float:
        phases, left = self.phases(delay), self.remaining.at(delay)
        shots = min(left[phase] for phase in phases) * len(phases) // 2
        return shots - shots % (2 * blocks)

    def spend(self, requests: Sequence[Request]) -> None:
        self.remaining.spend(requests)

    def nearest_delays(self, ideal: Floats) -> Floats:
        return np.unique(self._delays[np.abs(self._delays - ideal[:, None]).argmin(axis=1)])

    def delays_to_consider(self, first: float, last: float) -> Floats:
        return self._delays

    def sweep_delays(self, wanted: Sequence[float] | None, default: Callable[[], list[float]]) -> list[float]:
        recorded = self._delays_left()
        found = recorded if wanted is None else [delay for delay in recorded if _is_among(delay, wanted)]
        missing = [delay for delay in wanted or () if delay and not _is_among(delay, found)]
        if missing or len(found) < FEWEST_DELAYS:
            problem = (
                f"no X and Y shots at {missing[0]:.4g} s" if missing else f"under {FEWEST_DELAYS} delays"
            )
            listed = ", ".join(f"{delay:.5g}" for delay in recorded[:12])
            raise StopShort(
                Status.RECORD_EXHAUSTED, f"The record has {problem}. Its first delays: {listed} s."
            )
        return found

    def delays_for_readout_check(self) -> list[float]:
        delays = self._delays_left()
        return [] if all(len(self.phases(delay)) == 4 for delay in delays) else delays[:3]

    def no_delay(self, longest: float, shots_spent: int) -> StopShort:
        status = Status.RECORD_EXHAUSTED if shots_spent else Status.DELAY_LIMITED
        return StopShort(status, _NO_DELAY.format("record has no X and Y shots left", longest))

    def clock_assumption(self, diffusion: float | None) -> str:
        return "The qubit was steady while the record was taken."

    def _neighbours(self, ideal: float) -> tuple[float | None, float | None]:
        delays = self._delays_left()
        above = min((delay for delay in delays if delay >= ideal), default=None)
        return above, max((delay for delay in delays if delay <= ideal), default=None)

    def _delays_left(self) -> list[float]:
        """The delays at which both X and Y are left, shortest first."""
        return [delay for delay in self._quadratures if self.shots_left(delay)]


_NO_DELAY = (
    "The {} at a delay above zero and up to {:.3g} s, and longer delays would alias. "
    "A smaller max_detuning allows longer ones."
)


def _is_among(delay: float, others: Sequence[float]) -> bool:
    return any(math.isclose(delay, other, rel_tol=1e-3) for other in others)
