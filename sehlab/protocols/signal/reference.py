"""The first rounds on a signal, at the shortest delay. They go on until the fringe stands out."""

import math

import numpy as np

from sehlab.base import render
from sehlab.core import Capabilities, QubitSequence, Request, Round, Status, StopShort
from sehlab.inference.readout_signal import Pairs, SignalScale
from sehlab.protocols.signal.pairing import paired, pairs_in

_FOUND = 5.5  # standard errors; the amplitude then sets the scale to a fifth
_FIRST_SHOTS, _FIRST_LATENCIES = 512, 0.5
_PAIRS, _PAIRS_IF_SLOW, _MOST_PAIRS = 32, 12, 1000
_SLOW_PAIR = 0.02  # in s
_MOST_GROWTH, _WORTH_A_CALL = 8, 10


class Reference:
    """Gives up after `most_shots`, or once a fringe of `least_contrast` in P(1) would have shown."""

    def __init__(self, device: Capabilities, most_shots: float, least_contrast: float | None) -> None:
        self.device, self._most_shots, self._least_contrast = device, most_shots, least_contrast
        self.scale: SignalScale | None = None
        self._pairs: Pairs | None = None
        self._in_quadrature: list[bool] = []
        self.shots_worth_a_call = 0.0
        """So many shots take several times as long as a request does besides its shots."""

    @property
    def shots(self) -> int:
        return int(self._pairs.shots.sum()) if self._pairs else 0

    @property
    def is_done(self) -> bool:
        return bool(self.scale and self.scale.amplitude > _FOUND * self.scale.error)

    def requests(self) -> list[QubitSequence]:
        device, shots = self.device, self._next_shots()
        least = device.duration(device.min_delay, 2 * device.shots_at_least(1), rounds=0)
        pairs = _PAIRS_IF_SLOW if least + 2 * device.request_overhead > _SLOW_PAIR else _PAIRS
        each = device.shots_at_least(shots / (2 * pairs))
        most = min((device.max_round_requests or 2 * _MOST_PAIRS) // 2, _MOST_PAIRS)
        pairs = min(max(math.ceil(shots / (2 * each)), _PAIRS_IF_SLOW), most)
        # Each quadrature has its pairs in both orders, so that a steady drift cancels.
        phases = [(len(self._in_quadrature) + index) % 4 * math.pi / 2 for index in range(pairs)]
        return [played for phase in phases for played in paired(Request(device.min_delay, phase, each))]

    def take(self, played: Round) -> None:
        """Raises StopShort once it is clear that there is no fringe to measure."""
        pairs, quarters = (
            pairs_in(played),
            [round(each.phase / (math.pi / 2)) for each in played.requests[::2]],
        )
        pairs = pairs._replace(differences=pairs.differences * np.where(np.array(quarters) < 2, 1, -1))
        self._pairs = self._pairs + pairs if self._pairs else pairs
        self._time_a_call(played)
        self._in_quadrature += [bool(quarter % 2) for quarter in quarters]
        if len(self._in_quadrature) < _PAIRS_IF_SLOW:
            return
        self.scale = scale = SignalScale.of(self._pairs, np.array(self._in_quadrature))
        is_too_faint = 2 * (scale.amplitude + 3 * scale.error) < (self._least_contrast or 0)
        if not self.is_done and (is_too_faint or not scale.error or self.shots >= self._most_shots):
            advice = "lower min_contrast or state the contrast" if is_too_faint else "raise max_shots"
            raise StopShort(
                Status.NO_CONTRAST,
                f"No fringe shows at the shortest delay ({render(self.device.min_delay, 's')}) in "
                f"{self.shots:,} shots. Check the pulses, the drive's frequency and the readout. If the "
                f"signal is only faint, {advice}.",
            )

    def _time_a_call(self, played: Round) -> None:
        device, calls = self.device, len(played.requests)
        if not device.shot_overhead:  # all of the time may be the calls' own
            self.shots_worth_a_call = math.inf
            return
        undeclared = max(played.elapsed - device.duration(device.min_delay, played.shots), 0.0) / calls
        per_call = max(undeclared, device.request_overhead)
        self.shots_worth_a_call = _WORTH_A_CALL * per_call / device.duration(device.min_delay, 1, rounds=0)

    def _next_shots(self) -> float:
        device, scale = self.device, self.scale
        if scale is None:
            shot_time = device.duration(device.min_delay, 1, rounds=0)
            cheap = _FIRST_LATENCIES * device.round_latency / shot_time if device.shot_overhead else 0
            return min(max(_FIRST_SHOTS, cheap), self._most_shots)
        growth = (1.2 * _FOUND * scale.error / max(scale.amplitude, scale.error)) ** 2
        return min(self.shots * (min(growth, _MOST_GROWTH) - 1), self._most_shots - self.shots)
