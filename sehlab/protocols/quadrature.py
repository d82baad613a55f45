"""The base of the protocols that measure X and Y at each delay: the paper's, and the sweep.

A run is priced first, and refused if it cannot reach `precision`. Then the protocol's script plays rounds
until the estimator's interval is that narrow. Shots are counted for each quadrature.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import ClassVar

from sehlab.core import Capabilities, PulseSequence, Request, Result, Round, Status, StopShort
from sehlab.inference.phase.estimator import MIN_SHOTS, Fringe, PhaseEstimator, QuadratureMeasurement
from sehlab.inference.phase.motion import Motion
from sehlab.inference.phase.quadratures import is_balanced
from sehlab.protocols import stops
from sehlab.protocols.limits import limits_of, split_requests
from sehlab.protocols.scripted import Script, ScriptedProtocol, ScriptedState
from sehlab.protocols.settings import CommonSettings

# Contrast below this part of the expected one contradicts the settings. Above it, a run only costs more.
CONTRAST_TOLERANCE = 0.5
_STUCK_SIGMAS = 5  # X and Y counts that differ by this much show that the readout sees the qubit


class QuadratureRun(ScriptedState):
    """One run: it turns a script's measurements into requests within the budget, and feeds the estimator."""

    def __init__(self, protocol: "QuadratureProtocol", device: Capabilities) -> None:
        self.protocol, self.limits, noise = protocol, limits_of(device), protocol._noise
        motion = (
            Motion(protocol._wander_diffusion, noise.drift_rate) if self.limits.free_running else Motion()
        )
        readout_error = protocol._readout_errors(device)
        self.estimator = PhaseEstimator(protocol.max_detuning, device, noise, readout_error, motion)
        self.offset_taken_on_trust = False
        self.readout_checks = 0
        """How many of the first rounds only checked the readout."""
        super().__init__(device)

    def script(self) -> Script[None]:
        protocol = self.protocol
        if not self.rounds:
            obstacle, goal = partial(protocol._obstacle, self), protocol.precision
            if self.limits.needs_plan and (stop := stops.refusal(obstacle, goal, protocol.max_detuning)):
                raise stop
            if delays := self.limits.delays_for_readout_check():
                yield from self._rule_out_stuck_readout(delays)
            self.readout_checks = len(self.rounds)
        yield from protocol._script(self)

    def can_use(self, requests: Sequence[PulseSequence]) -> bool:
        return self.protocol._takes_any_delays and is_balanced(requests)

    def infer(self, played: Round) -> None:
        self.limits.spend(played.requests)
        super().infer(played)

    def measure(self, measurement: QuadratureMeasurement) -> Script[Fringe]:
        """Play a measurement in one round."""
        self.estimator.begin(measurement)
        return (yield from self.add_shots(measurement.shots))

    def add_shots(self, shots: int) -> Script[Fringe]:
        """Play one more round of the estimator's current measurement."""
        measurement = self.estimator.measurement
        self.offset_taken_on_trust |= len(self.limits.phases(measurement.delay)) == 2
        fringe = self.estimator.add((yield self.requests(measurement.delay, shots, measurement.blocks)))
        stops.require_played_as_asked(measurement.delay, self.estimator.sums.delay)
        return fringe

    def requests(self, delay: float, shots: int, blocks: int = 1) -> list[Request]:
        """X and Y at one delay, block after block. `shots` must be a multiple of 2·blocks."""
        if shots == 0 and not self.limits.shots_left(delay, blocks):
            raise stops.record_exhausted()
        if shots == 0 or shots > self.budget_left:
            raise self.over_budget()
        phases = self.limits.phases(delay)
        return split_requests(self.device, delay, phases, 2 * shots // (blocks * len(phases))) * blocks

    def delays_around(self, ideal: float, longest: float) -> list[float]:
        """The playable delays next to `ideal`, up to `longest`. Raises StopShort if there is none."""
        if delays := self.limits.delays_around(ideal, longest):
            return delays
        raise self.limits.no_delay(longest, self.cost.shots)

    @property
    def budget_left(self) -> int:
        """The shots for each quadrature that `max_shots` still allows."""
        return (self.protocol.max_shots - self.cost.shots) // 4 * 2

    def over_budget(self) -> StopShort:
        return StopShort(
            Status.OVER_BUDGET,
            "The contrast is lower than planned, and going on would exceed "
            f"max_shots ({self.protocol.max_shots:,}).",
        )

    def _rule_out_stuck_readout(self, delays: Sequence[float]) -> Script[None]:
        """A readout that ignores the qubit gives X = Y at every delay, and would pass for a phase of 45°."""
        for delay in delays:
            # Shots at zero delay say nothing of the detuning; at other delays half are kept for it.
            spare = self.limits.shots_left(delay) // (4 if delay else 2) * 2
            wanted = whole_shots(4 * MIN_SHOTS / self.estimator.contrast(delay) ** 2)
            played = yield self.requests(delay, int(min(wanted, spare)))
            x, y = played.readings[:2]
            # The difference of two counts of n equal coins has a variance of n/2 at most.
            if abs(x - y) > _STUCK_SIGMAS * math.sqrt(played.requests[0].shots / 2):
                return
        raise StopShort(
            Status.NO_CONTRAST,
            "X and Y do not differ at the record's shortest delays: it has no fringe, or too few shots.",
        )


class QuadratureProtocol(CommonSettings, ScriptedProtocol[QuadratureRun]):
    """A subclass prices a run in `_plan` and plays it in `_script`."""

    _takes_any_delays: ClassVar[bool] = False
    """Whether it can go on from rounds that it did not choose. The paper's proofs need their own rounds."""

    @abstractmethod
    def _plan(self, run: QuadratureRun, precision: float) -> float:
        """The shots that this precision should take. Raises StopShort if no number would do."""

    @abstractmethod
    def _script(self, run: QuadratureRun) -> Script[None]:
        """Play rounds until the interval is narrow enough, or raise StopShort."""

    @property
    def result(self) -> Result:
        """What is known so far."""
        estimator = self._state.estimator
        return Result(
            **self._common_fields(),
            detuning=estimator.estimate,
            interval=estimator.interval,
            assumptions=self._assumptions(self._state),
        )

    @property
    def planned_shots(self) -> int | None:
        """About how many shots the run will take. None if it is refused, or plays a record."""
        run = self._state
        if not run.limits.needs_plan or self._obstacle(run, self.precision):
            return None
        return round(self._plan(run, self.precision))

    def _new_state(self, device: Capabilities) -> QuadratureRun:
        return QuadratureRun(self, device)

    def _obstacle(self, run: QuadratureRun, precision: float) -> StopShort | None:
        try:
            shots = self._plan(run, precision)
        except StopShort as stop:
            return stop
        return None if shots <= self.max_shots else stops.too_many_shots(shots, self.max_shots)

    def _assumptions(self, run: QuadratureRun) -> tuple[str, ...]:
        clock = run.limits.clock_assumption(run.estimator.motion.diffusion or self.max_diffusion)
        is_unstated = run.limits.free_running and run.device.pulse_phase is None
        notes = {stops.PHASE_ON_TRUST: is_unstated, stops.OFFSET_ON_TRUST: run.offset_taken_on_trust}
        return clock, *(note for note, holds in notes.items() if holds)


def whole_shots(shots: float, blocks: int = 1) -> int:
    """Round up, so that each block splits evenly between a phase and its opposite."""
    return math.ceil(shots / (2 * blocks)) * 2 * blocks
