"""The keywords of the protocols, and their checks."""

import math
from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Any

from sehlab.base import InputError, checked, checked_count
from sehlab.core import Capabilities, readout_pair
from sehlab.model.noise import Noise

MAX_RANGE_IN_PRECISIONS = 1e12  # beyond this a float cannot hold the interval's ends


def limits(unit: str, low: float, high: float) -> dict[str, Any]:
    return {"unit": unit, "low": low, "high": high}


def parsed_fields(settings: Any) -> dict[str, object]:
    """The values of a dataclass's fields that have `limits`, checked. Its truth values are checked too."""
    parsed: dict[str, object] = {}
    for spec in fields(settings):
        value = getattr(settings, spec.name)
        if spec.metadata and not (value is None and spec.default is None):
            number = checked(spec.name, value, **spec.metadata)
            parsed[spec.name] = number if math.isfinite(number) else None
        elif spec.type is bool and not isinstance(value, bool):
            raise InputError(f"{spec.name} must be True or False, got {value!r}")
    return parsed


@dataclass(frozen=True, eq=False)
class CommonSettings:
    """What all protocols take. Numbers are Hz and s; text such as "1 MHz" works too."""

    max_detuning: float = field(metadata=limits("Hz", 1e-3, 1e15))
    precision: float = field(metadata=limits("Hz", 1e-6, 1e15))
    confidence: float = field(default=0.99, metadata=limits("", 0.5, 1 - 1e-12))
    _: KW_ONLY
    max_shots: int = 10**7
    max_diffusion: float | None = field(default=None, metadata=limits("Hz/√s", 0, 1e18))
    t2: float | None = field(default=None, metadata=limits("s", 1e-15, math.inf))
    readout_error: float | tuple[float, float] | None = None

    def __post_init__(self) -> None:
        parsed: dict[str, object] = {
            "max_shots": checked_count("max_shots", self.max_shots, low=1),
            "readout_error": None if self.readout_error is None else readout_pair(self.readout_error),
        }
        vars(self).update(parsed | parsed_fields(self))
        if not self.max_detuning / MAX_RANGE_IN_PRECISIONS <= self.precision < self.max_detuning:
            raise InputError(
                f"precision ({self.precision:g} Hz) must be smaller than max_detuning "
                f"({self.max_detuning:g} Hz), by a factor of at most {MAX_RANGE_IN_PRECISIONS:g}"
            )

    def _readout_errors(self, device: Capabilities) -> tuple[float, float]:
        return readout_pair(self.readout_error or device.readout_error or 0.0)

    @property
    def _noise(self) -> Noise:
        """The noise that the shots are sized for."""
        return Noise(t2=self.t2 or math.inf)

    @property
    def _wander_diffusion(self) -> float:
        return self.max_diffusion or 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class DecaySettings(CommonSettings):
    """What the extended protocols take besides: the other decay laws, and a known drift."""

    drift_rate: float = field(default=0.0, metadata=limits("Hz/s", -1e18, 1e18))
    ou_diffusion: float = field(default=0.0, metadata=limits("Hz/√s", 0, 1e18))
    ou_rate: float = field(default=0.0, metadata=limits("1/s", 0, 1e15))
    static_disorder: float = field(default=0.0, metadata=limits("Hz", 0, 1e15))
    phase_jitter: float = field(default=0.0, metadata=limits("rad", 0, 1e3))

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
