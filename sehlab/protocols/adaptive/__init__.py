"""Adaptive Ramsey: each round is chosen from a posterior, for the most information for its cost.

`precision` goes into the `RunPlan`, which refuses a run that cannot reach it. The run then depends on the
device's clock. All hardware is free-running, and `FreeRunningRun` follows a qubit that moves, in few rounds.
On the restart clock and on records the detuning is one number, and `AdaptiveRun` finds it in the least
evolution time. Once a run is `finished`, `ask` returns no sequences, which ends the engine's loop.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from sehlab.base import InputError
from sehlab.base.settings import keyword
from sehlab.core import Capabilities, Result
from sehlab.inference.bayesian.envelopes import UnknownDecay
from sehlab.model.noise import Noise
from sehlab.protocols.adaptive.plan import RunPlan
from sehlab.protocols.adaptive.record import RecordRun
from sehlab.protocols.adaptive.run import AdaptiveRun
from sehlab.protocols.adaptive.warm_start import WarmStart, checked_warm_start
from sehlab.protocols.limits import RecordLimits, limits_of
from sehlab.protocols.settings import CommonSettings, with_overheads
from sehlab.protocols.signal import FAINT_CONTRAST, LEAST_CONTRAST, AnyReadoutProtocol

if TYPE_CHECKING:
    from sehlab.protocols.adaptive.free_running.run import FreeRunningRun


@dataclass(frozen=True, eq=False, kw_only=True)
class AdaptiveRamsey(CommonSettings, AnyReadoutProtocol["AdaptiveRun | FreeRunningRun"]):
    """Estimate a qubit's detuning by Bayesian Ramsey measurements, choosing each round from those so far.

    Any number may be given as text, such as "1 MHz".

    Args:
        max_detuning: The detuning is known to lie within ± this, in Hz.
        precision: The half-width wanted of the interval, in Hz. The run ends when it is reached.
        confidence: How often the interval must hold the detuning.
        max_shots: The budget. A run that would need more is refused, or stops.
        max_diffusion: The detuning wanders no faster than this, in Hz/√s. On a free-running device the
            interval is then for the run's end, and otherwise for the mean over `result.window`.
        t2: The dephasing time in s, or infinity for none. If None, it is estimated during the run.
        readout_error: One rate, or P(read 1 | 0) and P(read 0 | 1). By default, the device's.
        contrast: That of the fringe at the shortest delay, readout included. It sizes the first round, and
            is then measured.
        min_contrast: On a free-running device, the search gives up once it would have found a fringe
            of this contrast. Its shots go as the inverse square. By default it is 0.05, or 0.004 for counts
            that look like those of photons.
        diffusion: How fast the detuning wanders, in Hz/√s. If None, the decay that it causes is estimated.
        shot_overhead: The time of a shot besides its delay, in s. If zero, the device's.
        round_latency: The time of a round besides its shots, in s. If zero, the device's.
        verify: Whether to spend shots to catch two tones, a jump, or a fringe that fades sooner than stated.
            On a free-running device these checks are always on.
        warm_start: The `detuning` of an earlier result, with the entries of its `fringe`. On a free-running
            device it steers the first round. The interval does not rest on it.
        seed: Fixes the random choices. By default, the run's seed.

    Example:
        >>> protocol = sehlab.AdaptiveRamsey(max_detuning="1 MHz", precision="10 kHz")
        >>> with sehlab.open_station("sim-qubit") as qubit:
        ...     sehlab.run(protocol, qubit, db=None, seed=1).status
        'converged'
    """

    name: ClassVar[str] = "adaptive"
    revision: ClassVar[int] = 2
    t2: float | None = keyword(None, "s", ge=1e-15, keep_infinity=True)
    contrast: float | None = keyword(None, ge=LEAST_CONTRAST, le=1)
    min_contrast: float | None = keyword(None, ge=LEAST_CONTRAST, le=1)
    diffusion: float | None = keyword(None, "Hz/√s", ge=0, le=1e18)
    shot_overhead: float = keyword(0.0, "s", ge=0, le=1e9)
    round_latency: float = keyword(0.0, "s", ge=0, le=1e9)
    verify: bool = False
    warm_start: dict[str, float | None] | None = keyword(None, parse=checked_warm_start)
    seed: int | None = keyword(None, ge=0)

    @property
    def result(self) -> Result:
        """What is known so far."""
        fields = self._state.result_fields()
        if self.warm_start and not self._state.plan.limits.free_running:
            fields["warnings"] = ("The warm start was not used, since the device is not free-running.",)
        fields["assumptions"] = (*fields["assumptions"], *self._readout_notes)
        return Result(**self._common_fields(), **fields)

    def _check_together(self) -> None:
        super()._check_together()
        if self.diffusion and self.max_diffusion is not None and self.diffusion > self.max_diffusion:
            raise InputError(f"diffusion ({self.diffusion:g}) exceeds max_diffusion ({self.max_diffusion:g})")
        _ = self._seed  # drawn at once, so that a copy has the same one

    @property
    def _wander_bound(self) -> float | None:
        return self.diffusion if self.max_diffusion is None else self.max_diffusion

    def _new_state(self, device: Capabilities) -> "AdaptiveRun | FreeRunningRun":
        false_one, false_zero = self._readout_errors(device)
        expected = Noise(t2=self.t2 or math.inf, diffusion=self.diffusion or 0.0)
        unstated = UnknownDecay.given(self.t2, self.diffusion, self.max_diffusion)
        limits = limits_of(with_overheads(device, self.shot_overhead, self.round_latency))
        plan = RunPlan(
            max_detuning=self.max_detuning,
            precision=self.precision,
            alpha=1 - self.confidence,
            max_shots=self.max_shots,
            limits=limits,
            contrast=self.contrast or 1 - false_one - false_zero,
            expected=expected,
            unknowns=UnknownDecay.all(expected) if self.verify else unstated,
            wander=(self._wander_bound or 0.0) if limits.free_running else 0.0,
            verify=self.verify,
        )
        if isinstance(limits, RecordLimits):
            return RecordRun(plan, self._seed, limits.remaining, readout_offset=false_one - false_zero)
        if limits.free_running:
            from sehlab.protocols.adaptive.free_running.run import (
                FreeRunningRun,
            )  # it loads numba, which is slow

            start = WarmStart.of(self.warm_start)
            least = self.min_contrast or FAINT_CONTRAST
            return FreeRunningRun(plan, self._wander_bound, start, least, self._seed)
        return AdaptiveRun(plan, self._seed)
