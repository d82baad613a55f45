"""The settings that the protocols for one detuning share, and their checks."""

import math
from dataclasses import KW_ONLY, dataclass, replace

from sehlab.base import InputError
from sehlab.base.settings import Keywords, keyword
from sehlab.core import Capabilities, readout_pair
from sehlab.model.noise import Noise

MAX_RANGE_IN_PRECISIONS = 1e12  # beyond this a float cannot hold the interval's ends


@dataclass(frozen=True, eq=False)
class CommonSettings(Keywords):
    """What every protocol for one detuning takes. `sehlab.RFE` describes each setting."""

    max_detuning: float = keyword(unit="Hz", ge=1e-3, le=1e15)
    precision: float = keyword(unit="Hz", ge=1e-6, le=1e15)
    confidence: float = keyword(0.99, ge=0.5, le=1 - 1e-12)
    _: KW_ONLY
    max_shots: int = keyword(10**7, ge=1)
    max_diffusion: float | None = keyword(None, "Hz/√s", ge=0, le=1e18)
    t2: float | None = keyword(None, "s", ge=1e-15)
    readout_error: float | tuple[float, float] | None = keyword(None, parse=readout_pair)

    def _check_together(self) -> None:
        require_within_range(self.precision, "max_detuning", self.max_detuning, MAX_RANGE_IN_PRECISIONS)

    def _readout_errors(self, device: Capabilities) -> tuple[float, float]:
        return readout_pair(self.readout_error or device.readout_error or 0.0)

    @property
    def _noise(self) -> Noise:
        """The noise that the shots are sized for."""
        return Noise(t2=self.t2 or math.inf)

    @property
    def _wander_diffusion(self) -> float:
        """The bound on diffusion between shots, in Hz/√s."""
        return self.max_diffusion or 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class DecaySettings(CommonSettings):
    """The other decay laws and a known drift. `sehlab.ExtendedRFE` describes each setting."""

    drift_rate: float = keyword(0.0, "Hz/s", ge=-1e18, le=1e18)
    ou_diffusion: float = keyword(0.0, "Hz/√s", ge=0, le=1e18)
    ou_rate: float = keyword(0.0, "1/s", ge=0, le=1e15)
    static_disorder: float = keyword(0.0, "Hz", ge=0, le=1e15)
    phase_jitter: float = keyword(0.0, "rad", ge=0, le=1e3)

    @property
    def _noise(self) -> Noise:
        return Noise(
            t2=self.t2 or math.inf,
            diffusion=self.max_diffusion or 0.0,
            drift_rate=self.drift_rate,
            ou_diffusion=self.ou_diffusion,
            ou_rate=self.ou_rate,
            static_disorder=self.static_disorder,
            phase_jitter=self.phase_jitter,
        )

    @property
    def _wander_diffusion(self) -> float:
        return math.hypot(self.max_diffusion or 0.0, self.ou_diffusion)


def require_within_range(precision: float, range_name: str, half_range: float, largest_ratio: float) -> None:
    """Raise InputError unless the precision is finer than the range, and not too much finer."""
    if not half_range / largest_ratio <= precision < half_range:
        raise InputError(
            f"precision ({precision:g} Hz) must be smaller than {range_name} "
            f"({half_range:g} Hz), by a factor of at most {largest_ratio:g}"
        )


def with_overheads(device: Capabilities, shot_overhead: float, round_latency: float) -> Capabilities:
    """The device, with a protocol's own overheads in place of the declared ones, unless they are zero."""
    return replace(
        device,
        shot_overhead=shot_overhead or device.shot_overhead,
        round_latency=round_latency or device.round_latency,
    )
