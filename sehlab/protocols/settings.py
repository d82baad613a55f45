"""The keywords of the paper's five protocols, and their checks."""

import math
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Any

from sehlab.errors import InputError
from sehlab.model.noise import Noise
from sehlab.units import checked, checked_count

_MAX_RANGE_IN_PRECISIONS = 1e12  # beyond this a float cannot hold the interval's ends


def _limits(unit: str, low: float, high: float) -> dict[str, Any]:
    return {"unit": unit, "low": low, "high": high}


@dataclass(frozen=True, eq=False)
class CommonSettings:
    """What all five protocols take. Numbers are Hz and s; text such as "1 MHz" works too."""

    max_detuning: float = field(metadata=_limits("Hz", 1e-3, 1e15))
    precision: float = field(metadata=_limits("Hz", 1e-6, 1e15))
    confidence: float = field(default=0.99, metadata=_limits("", 0.5, 1 - 1e-12))
    _: KW_ONLY
    max_shots: int = 10**7
    max_diffusion: float | None = field(default=None, metadata=_limits("Hz/√s", 0, 1e18))
    t2: float | None = field(default=None, metadata=_limits("s", 1e-15, math.inf))
    readout_error: float | tuple[float, float] = 0.0

    def __post_init__(self) -> None:
        parsed: dict[str, object] = {
            "max_shots": checked_count("max_shots", self.max_shots, low=1),
            "readout_error": _readout_pair(self.readout_error),
        }
        for spec in fields(self):
            value = getattr(self, spec.name)
            if spec.metadata and not (value is None and spec.default is None):
                number = checked(spec.name, value, **spec.metadata)
                parsed[spec.name] = number if math.isfinite(number) else None
            elif spec.type is bool and not isinstance(value, bool):
                raise InputError(f"{spec.name} must be True or False, got {value!r}")
        vars(self).update(parsed)
        if not self.max_detuning / _MAX_RANGE_IN_PRECISIONS <= self.precision < self.max_detuning:
            raise InputError(
                f"precision ({self.precision:g} Hz) must be smaller than max_detuning "
                f"({self.max_detuning:g} Hz), by a factor of at most {_MAX_RANGE_IN_PRECISIONS:g}"
            )

    @property
    def _readout_errors(self) -> tuple[float, float]:
        return _readout_pair(self.readout_error)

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

    drift_rate: float = field(default=0.0, metadata=_limits("Hz/s", -1e18, 1e18))
    ou_diffusion: float = field(default=0.0, metadata=_limits("Hz/√s", 0, 1e18))
    ou_rate: float = field(default=0.0, metadata=_limits("1/s", 0, 1e15))
    static_disorder: float = field(default=0.0, metadata=_limits("Hz", 0, 1e15))
    phase_jitter: float = field(default=0.0, metadata=_limits("rad", 0, 1e3))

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


def _readout_pair(given: object) -> tuple[float, float]:
    rates = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given, given]
    if len(rates) != 2:
        raise InputError(f"readout_error is one rate, or P(1|0) and P(0|1); got {given!r}")
    false_one, false_zero = (checked("readout_error", rate, low=0, high=1) for rate in rates)
    if false_one + false_zero > 0.999:
        raise InputError(f"readout_error leaves no contrast: P(1|0) + P(0|1) must be below 1, got {given!r}")
    return false_one, false_zero
