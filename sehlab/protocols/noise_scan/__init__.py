"""The noise scan: it measures the contrast against the delay, and finds the law of its decay.

It first searches for the delay at which the contrast falls, and then sweeps the delays around it. On a
free-running device most of its shots then follow the frequency through time, which gives the spectrum.
"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar

from sehlab.base.settings import keyword
from sehlab.core import Capabilities, Clock, Estimate, Round, RunResult, Status
from sehlab.protocols.noise_scan.result import NoiseScanResult, quantities_of
from sehlab.protocols.noise_scan.run import FEWEST_SHOTS, ScanRun, analysis_of
from sehlab.protocols.scripted import ScriptedProtocol
from sehlab.protocols.signal import AnyReadoutProtocol

__all__ = ["DEFAULT_SHOTS", "NoiseScan", "NoiseScanResult"]
DEFAULT_SHOTS = 600_000


@dataclass(frozen=True, eq=False)
class NoiseScan(AnyReadoutProtocol[ScanRun], ScriptedProtocol[ScanRun]):
    """Measure how a qubit's contrast decays with the delay, and fit the law of that decay.

    On a free-running device it then follows the frequency through time, which gives the noise spectrum.

    Args:
        max_detuning: The search starts at a delay of 1/this, in Hz. The contrast does not depend on it.
        confidence: How often each interval must hold.
        max_shots: The shots to spend.
        max_delay: The longest delay to try, in s. By default the device's longest, or 1 s.
        duration: The time to spend on the device's clock, in s, unless the shots run out first.
        within: Also forecast how long a calibration stays within ± this, in Hz.

    Example:
        >>> sehlab.NoiseScan(max_shots=20_000).ask()[0]
        Request(delay=0.0, phase=0.0, shots=83)
    """

    name: ClassVar[str] = "noise-scan"
    kind: ClassVar[str] = "noise"
    revision: ClassVar[int] = 2
    result_type = NoiseScanResult

    max_detuning: float = keyword(1e6, "Hz", ge=1e-3, le=1e15)
    confidence: float = keyword(0.99, ge=0.5, le=1 - 1e-6)
    _: KW_ONLY
    max_shots: int = keyword(DEFAULT_SHOTS, ge=FEWEST_SHOTS)
    max_delay: float | None = keyword(None, "s", ge=1e-12, le=1e6)
    duration: float | None = keyword(None, "s", ge=1e-9)
    within: float | None = keyword(None, "Hz", ge=1e-9, le=1e15)

    @property
    def planned_shots(self) -> int:
        """The whole budget, or about what fits the duration."""
        device = self._run.device if self._has_state else Capabilities()
        if self.duration and device.shot_overhead:
            return min(self.max_shots, round(0.7 * self.duration / device.shot_overhead))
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
                label=label,
                unit=unit,
                value=each.measured,
                interval=(float(each.low), float(each.high)),
                status=common["status"],
            )
            for name, label, unit, each in quantities_of(analysis)
        )
        return NoiseScanResult(
            **common,
            estimates=estimates,
            law=analysis.law,
            max_diffusion=analysis.max_diffusion,
            analysis=analysis,
            assumptions=self._readout_notes,
        )

    def _analyze_noise(
        self, rounds: Sequence[Round], ended: RunResult | None, confidence: float | None
    ) -> Any:
        no_contrast = ended.message if ended and ended.status == Status.NO_CONTRAST else None
        found = analysis_of(self, rounds, self._state.device, confidence or self.confidence, no_contrast)
        if no_contrast is not None or (ended and ended.succeeded):
            return found
        return replace(found, notes=(*found.notes, "The scan did not finish, so this rests on a part of it."))

    def _reference_shots(self, budget: int) -> float:
        return budget / 4

    def _check_together(self) -> None:
        # An impossible scan is thus refused at once.
        self.adapt(Capabilities(clock=Clock.FREE_RUNNING if self.within else Clock.RESTART))

    def _new_state(self, device: Capabilities) -> ScanRun:
        return ScanRun(self, device)
