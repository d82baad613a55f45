"""A lab's usual measurement: a sweep of the delay, and a fit."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from statistics import NormalDist
from typing import ClassVar

from sehlab.base import InputError, checked_count
from sehlab.core import Request, Status, StopShort
from sehlab.protocols import bounds
from sehlab.protocols.fringe import Tally
from sehlab.protocols.menu import whole_shots
from sehlab.protocols.probe import Probe, Rounds
from sehlab.protocols.scripted import ScriptedProtocol
from sehlab.protocols.sweep_delays import FEWEST_DELAYS, default_delays, on_record, parse_delays

_DELAYS_PER_ROUND = 10
_MOST_TURNS = 1e4  # at max_detuning and the longest delay; bounds the fit's search
_FALSE_ALARM = 1e-8


@dataclass(frozen=True, eq=False, kw_only=True)
class Sweep(ScriptedProtocol):
    """X and Y at each delay, fitted with a decaying tone. The interval is the fit's, and is not proved."""

    name: ClassVar[str] = "sweep"
    delays: Iterable[float] | str | None = None
    """A list, or text such as "1us,2us,5us,9us" or "0:20us:41". By default, what the precision needs."""
    shots_per_point: int = 100
    """For each delay and quadrature."""

    def __post_init__(self) -> None:
        shots = checked_count("shots_per_point", self.shots_per_point, low=2)
        if shots % 2:
            raise InputError(f"shots_per_point must be even, as half go to the opposite phase; got {shots}")
        vars(self).update(
            shots_per_point=shots, delays=None if self.delays is None else parse_delays(self.delays)
        )
        super().__post_init__()

    def _plan(self, probe: Probe, precision: float) -> float:
        delays, device = self._delays(probe, precision), probe.menu.device
        if device.delay_at_least(max(delays)) is None:
            problem = (
                f"A delay of {max(delays):.3g} s is beyond the device's longest, {device.max_delay:.3g} s."
            )
            raise StopShort(Status.DELAY_LIMITED, problem)
        if len({device.delay_at_least(delay) for delay in delays}) < FEWEST_DELAYS:
            raise StopShort(
                Status.DELAY_LIMITED, f"The device can play under {FEWEST_DELAYS} different delays of these."
            )
        if max(delays) * self.max_detuning > _MOST_TURNS:
            raise StopShort(
                Status.DELAY_LIMITED,
                f"At the longest delay, {max(delays):.3g} s, the phase may turn too many times to search.",
            )
        return 2 * self.shots_per_point * len(delays)

    def _delays(self, probe: Probe, precision: float) -> list[float]:
        menu = probe.menu
        if menu.is_record:
            return on_record(
                menu.recorded_delays(), None if self.delays is None else parse_delays(self.delays)
            )
        if self.delays is not None:
            return list(parse_delays(self.delays))
        return default_delays(
            probe, 0.4 / self.max_detuning, self.shots_per_point, precision / (1.3 * self._z(probe))
        )

    def _z(self, probe: Probe) -> float:
        return -NormalDist().inv_cdf((1 - self.confidence) / (4 if probe.motion else 2))

    def _script(self, probe: Probe) -> Rounds[None]:
        menu, tallies, elapsed = probe.menu, [], 0.0
        delays, whole_range = self._delays(probe, self.precision), probe.interval
        for first in range(0, len(delays), _DELAYS_PER_ROUND):
            groups: list[list[Request]] = []
            for delay in delays[first : first + _DELAYS_PER_ROUND]:
                groups.append(
                    menu.requests(delay, int(min(whole_shots(self.shots_per_point), menu.in_stock(delay))), 1)
                )
            requests = [request for group in groups for request in group]
            if sum(request.shots for request in requests) > 2 * menu.in_budget():
                raise menu.over_budget()
            reply = yield requests
            menu.spend(requests)
            done = 0
            for group in groups:
                tally = probe.new_tally(group[0].delay)
                tally.add(
                    group, reply.counts[done : done + len(group)], reply.delays[done : done + len(group)]
                )
                tallies.append(tally)
                done += len(group)
            declared = (
                sum(menu.device.duration(r.delay, r.shots, 0) for r in requests) + menu.device.round_latency
            )
            elapsed += declared if reply.elapsed is None else reply.elapsed
            wander = bounds.wander(probe.motion.diffusion, elapsed, (1 - self.confidence) / 2)
            probe.interval = whole_range[0] - wander, whole_range[1] + wander
        self._fit(probe, tallies, wander)

    def _fit(self, probe: Probe, tallies: list[Tally], wander: float) -> None:
        import numpy as np
        from scipy.special import chdtri

        from sehlab.protocols.sweep_fit import fit_tones

        delays, fringes = np.array([t.delay for t in tallies]), np.array([t.value for t in tallies])
        shots, z = np.array([float(t.shots) for t in tallies]), self._z(probe)
        if len(set(delays)) < FEWEST_DELAYS or delays.max() * self.max_detuning > 2 * _MOST_TURNS:
            raise StopShort(Status.DELAY_LIMITED, "The delays played are too few or too long for a fit.")
        signal = float(np.sum(shots * np.abs(fringes) ** 2))
        tones = fit_tones(delays, fringes, shots, self.max_detuning, z) if signal else []
        # What a fit can make of noise alone grows with the number of frequencies that it tries.
        tried = 10 + 10 * self.max_detuning * np.ptp(delays)
        if not tones or signal - tones[0].chi_squared < 2 * math.log(tried / _FALSE_ALARM):
            if signal < chdtri(2 * delays.size, _FALSE_ALARM):
                raise StopShort(Status.NO_CONTRAST, "No fringe shows: check the pulses and the readout.")
            raise StopShort(Status.INCONSISTENT, "The counts vary, but fit no tone within max_detuning.")
        freedom = 2 * delays.size - 5
        if tones[0].chi_squared > chdtri(freedom, _FALSE_ALARM):
            raise StopShort(
                Status.INCONSISTENT,
                f"One decaying tone within max_detuning does not fit: χ² is {tones[0].chi_squared:.0f} for "
                f"{freedom} degrees of freedom. There may be two tones, or the qubit may have moved. "
                f"The best single tone, for comparison only, is at {tones[0].frequency:.6g} Hz.",
            )
        scale = z * math.sqrt(max(1.0, tones[0].chi_squared / freedom))
        reaches = [scale * tone.error + (1 + tone.sensitivity) * wander for tone in tones]
        low = min(tone.frequency - reach for tone, reach in zip(tones, reaches, strict=True))
        high = max(tone.frequency + reach for tone, reach in zip(tones, reaches, strict=True))
        if high - low < 2 * probe.half_width:
            probe.interval, probe.estimate = (low, high), tones[0].frequency
        moved = (1 + tones[0].sensitivity) * wander
        if probe.half_width > self.precision and len(tones) == 1 and moved > self.precision / 2:
            advice = (
                f"Wander during the sweep takes {moved:.3g} Hz of the precision. Use fewer shots or delays."
            )
            raise StopShort(Status.DRIFT_LIMITED, advice)
        if probe.half_width > self.precision:
            aliases = ", ".join(f"{tone.frequency:.6g}" for tone in tones[:5])
            advice = (
                f"Several detunings fit: {aliases} Hz. Use closer or uneven delays."
                if tones[1:]
                else "Use longer delays or more shots."
            )
            raise StopShort(Status.IMPRECISE, f"This sweep does not reach the precision. {advice}")

    def _assumptions(self, probe: Probe) -> tuple[str, ...]:
        return (
            *super()._assumptions(probe),
            "The interval is that of a least-squares fit of one decaying tone within max_detuning.",
        )
