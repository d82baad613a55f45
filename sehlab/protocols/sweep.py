"""A lab's usual measurement: a sweep of the delay, and a fit of one decaying tone."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby
from typing import ClassVar

import numpy as np

from sehlab.base import InputError, checked, checked_count, evenly_spaced
from sehlab.base.settings import keyword
from sehlab.core import Curve, Status, StopShort, all_pairs
from sehlab.inference.confidence import z_score
from sehlab.inference.phase import bounds
from sehlab.inference.phase.quadratures import QuadratureSums
from sehlab.inference.tone_fit import FEWEST_DELAYS, MOST_TURNS, arrays_of, fit_tones, possible_tones
from sehlab.protocols.quadrature import QuadratureProtocol, QuadratureRun
from sehlab.protocols.scripted import Script

_DELAYS_PER_ROUND = 10
_FEWEST_BY_DEFAULT, _MOST_DELAYS = 16, 2000
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples modulo 1 jitter the delays with no period


def _parse_delays(given: Iterable[object] | str) -> tuple[float, ...]:
    def parse(value: object) -> float:
        return checked("delays", value, "s", low=0, high=1e9)

    if isinstance(given, str) and given.count(":") == 2:
        start, stop, count = given.split(":")
        steps = checked_count("delays", count, low=2, high=_MOST_DELAYS)
        given = evenly_spaced(parse(start), parse(stop), steps)
    if not isinstance(given, Iterable):
        raise InputError(f"delays must be a list, or text such as 0:20us:41; got {given!r}")
    delays = tuple(map(parse, given.split(",") if isinstance(given, str) else given))
    if len(set(delays)) < FEWEST_DELAYS or len(delays) > _MOST_DELAYS:
        raise InputError(
            f"a sweep takes from {FEWEST_DELAYS} to {_MOST_DELAYS} different delays, got {len(set(delays))}"
        )
    return delays


def _parse_shots(given: object) -> int:
    if (shots := checked_count("shots_per_point", given, low=2)) % 2:
        raise InputError(f"shots_per_point must be even, as half go to the opposite phase; got {shots}")
    return shots


@dataclass(frozen=True, eq=False, kw_only=True)
class Sweep(QuadratureProtocol):
    """Measure X and Y at each of many delays, and fit one decaying tone.

    The interval is that of the fit, and is not proved.

    Args:
        max_detuning: The detuning is known to lie within ± this, in Hz.
        precision: The half-width wanted of the interval, in Hz.
        delays: The delays in s, as a list or as text such as "1us,2us,5us,9us" or "0:20us:41". By default,
            as many as the precision needs.
        shots_per_point: The shots for each delay and quadrature. The other arguments are those of `RFE`.

    Example:
        >>> sweep = sehlab.Sweep(max_detuning=1e6, precision=1e4, delays="0:8us:21")
        >>> sweep.planned_shots
        4200
    """

    name: ClassVar[str] = "sweep"
    _takes_any_delays = True
    delays: Iterable[float] | str | None = keyword(None, parse=_parse_delays)
    shots_per_point: int = keyword(100, parse=_parse_shots)

    def _plan(self, run: QuadratureRun, precision: float) -> float:
        delays, device = self._delays(run, precision), run.device
        if device.delay_at_least(longest := max(delays)) is None:
            problem = f"A delay of {longest:.3g} s is beyond the device's longest, {device.max_delay:.3g} s."
        elif len({device.delay_at_least(delay) for delay in delays}) < FEWEST_DELAYS:
            problem = f"The device can play under {FEWEST_DELAYS} different delays of these."
        elif longest * self.max_detuning > MOST_TURNS:
            problem = f"At the longest delay, {longest:.3g} s, the phase may turn too many times to search."
        else:
            return 2 * self.shots_per_point * len(delays)
        raise StopShort(Status.DELAY_LIMITED, problem)

    def _delays(self, run: QuadratureRun, precision: float) -> list[float]:
        wanted = None if self.delays is None else _parse_delays(self.delays)
        return run.limits.sweep_delays(wanted, lambda: self._default_delays(run, precision))

    def _default_delays(self, run: QuadratureRun, precision: float) -> list[float]:
        """Steps from the shortest delay, until the fit's standard error should be small enough."""
        step, wanted_error = 0.4 / self.max_detuning, precision / (1.3 * self._z(run))
        delays: list[float] = []
        # Sums for the standard error of a weighted straight line through the phases.
        weight = moment = square = 0.0
        for index in range(_MOST_DELAYS):
            # Even steps would let a qubit outside the range pass for its alias.
            delay = run.device.min_delay + step * (index + 0.8 * (index**2 * _GOLDEN % 1))
            if run.device.delay_at_least(delay) is None:
                break
            delays.append(delay)
            each = self.shots_per_point * run.estimator.contrast(delay) ** 2
            weight, moment, square = weight + each, moment + each * delay, square + each * delay**2
            is_precise = (square - moment / weight * moment) * (math.tau * wanted_error) ** 2 >= 1
            if len(delays) >= _FEWEST_BY_DEFAULT and (is_precise or each < 1):
                break
        return delays

    def _z(self, run: QuadratureRun) -> float:
        """On a moving qubit, half of the miss probability goes to the wander."""
        return z_score((1 - self.confidence) / (2 if run.estimator.motion else 1))

    def _script(self, run: QuadratureRun) -> Script[None]:
        if done := {request.delay for request, _ in all_pairs(run.rounds[run.readout_checks :])}:
            # These rounds were chosen by another policy, and may be enough already.
            with suppress(StopShort):
                return self._fit(run)
            self._plan(run, self.precision)  # it raises StopShort if the device cannot play the rest
        delays = [delay for delay in self._delays(run, self.precision) if delay not in done]
        for first in range(0, len(delays), _DELAYS_PER_ROUND):
            requests = []
            for delay in delays[first : first + _DELAYS_PER_ROUND]:
                requests += run.requests(delay, int(min(self.shots_per_point, run.limits.shots_left(delay))))
                run.offset_taken_on_trust |= len(run.limits.phases(delay)) == 2
            if sum(request.shots for request in requests) > 2 * run.budget_left:
                raise run.over_budget()
            yield requests
            self._widen_range(run)
        return self._fit(run)

    def _widen_range(self, run: QuadratureRun) -> float:
        """Set the interval to the whole range plus the wander so far, and return that wander in Hz."""
        wander = bounds.wander(run.estimator.motion.diffusion, run.cost.elapsed, (1 - self.confidence) / 2)
        edge = self.max_detuning + wander
        run.estimator.interval, run.estimator.estimate = (-edge, edge), 0.0
        return wander

    def _points(self, run: QuadratureRun) -> Iterator[QuadratureSums]:
        """X + iY at each delay, in the order of play."""
        for played in run.rounds[run.readout_checks :]:
            for _, group in groupby(played.pairs, lambda pair: pair[0].delay):
                pairs = list(group)
                requests = [request for request, _ in pairs]
                # A delay that is listed twice in a row repeats its requests, and gives two points.
                repeats = max(sum(each.shots for each in requests) // (2 * self.shots_per_point), 1)
                size = len(pairs) // repeats
                if requests != requests[:size] * repeats:
                    size = len(pairs)
                for first in range(0, len(pairs), size):
                    yield QuadratureSums(run.estimator.readout_offset).add(pairs[first : first + size])

    def _fit(self, run: QuadratureRun) -> None:
        """Set the interval from the fit, and raise StopShort unless it is narrow enough."""
        estimator, wander, z = run.estimator, self._widen_range(run), self._z(run)
        tones = possible_tones(list(self._points(run)), self.max_detuning, z)
        margins = [(tone.frequency, z * tone.error + (1 + tone.sensitivity) * wander) for tone in tones]
        low = min(frequency - margin for frequency, margin in margins)
        high = max(frequency + margin for frequency, margin in margins)
        if high - low < 2 * estimator.half_width:
            estimator.interval, estimator.estimate = (low, high), tones[0].frequency
        if estimator.half_width <= self.precision:
            return
        advice = "Use longer delays or more shots."
        if len(tones) > 1:
            aliases = ", ".join(f"{tone.frequency:.6g}" for tone in tones[:5])
            advice = f"Several detunings fit: {aliases} Hz. Use closer or uneven delays."
        elif (moved := (1 + tones[0].sensitivity) * wander) > self.precision / 2:
            raise StopShort(
                Status.DRIFT_LIMITED,
                f"Wander during the sweep takes {moved:.3g} Hz of the precision. Use fewer shots or delays.",
            )
        raise StopShort(Status.IMPRECISE, f"This sweep does not reach the precision. {advice}")

    def _assumptions(self, run: QuadratureRun) -> tuple[str, ...]:
        fit = "The interval is that of a least-squares fit of one decaying tone within max_detuning."
        return *super()._assumptions(run), fit

    def _curves(self) -> list[Curve]:
        """X and Y against the delay, with the single tone that fits them best."""
        by_delay = defaultdict(list)
        for request, outcome in all_pairs(self._state.rounds):
            by_delay[outcome.delay].append((request, outcome))
        if not by_delay:
            return []
        delays, fringes, shots = arrays_of(
            [QuadratureSums(0.0).add(by_delay[key]) for key in sorted(by_delay)]
        )
        times, fitted = np.linspace(delays[0], delays[-1], 4000), None
        if len(delays) >= FEWEST_DELAYS and self.result.status != Status.NO_CONTRAST and fringes.any():
            fitted = fit_tones(delays, fringes, shots, self.max_detuning, z=0)[0].curve(times)
        return [
            Curve(
                title="X and Y" if fitted is None else "X and Y, and the single tone that fits best",
                label=label,
                ordinate="2·P(1) - 1",
                delays=delays.tolist(),
                values=part(fringes).tolist(),
                fit=None if fitted is None else (times.tolist(), part(fitted).tolist()),
            )
            for label, part in (("X", np.real), ("Y", np.imag))
        ]
