"""What `analyze` returns."""

import math
from dataclasses import InitVar, asdict, dataclass
from typing import Any, Literal

from sehlab.base.display import Displayable

Status = Literal["fitted", "no_oscillation", "too_short", "ambiguous", "too_few_points"]


@dataclass(frozen=True, kw_only=True)
class TraceAnalysis(Displayable):
    """Frequencies are in Hz and times in seconds. Each error is one standard error."""

    status: Status
    message: str
    frequency: float | None = None
    """None unless the status is "fitted". With two tones, their centre."""
    frequency_error: float | None = None
    sign_known: bool = False
    tones: tuple[float, ...] = ()
    """Both frequencies if there are two, the lower first. Otherwise empty."""
    tone_errors: tuple[float, ...] = ()
    aliases: tuple[float, ...] = ()
    """The nearest other frequencies that fit equally well."""
    decay_time: float | None = None
    """The delay at which the envelope exp(-(t/decay_time)^decay_exponent) is 1/e. None if no decay shows."""
    decay_time_error: float | None = None
    decay_exponent: float | None = None
    amplitude: float | None = None
    """At the first delay, in the signal's unit."""
    residual_rms: float | None = None
    reduced_chi_squared: float | None = None
    """Of counts only."""
    points: int = 0
    """How many were fitted."""
    calibration_points: int = 0
    outliers: tuple[float, ...] = ()
    """The delays of the points that were left out."""
    notes: tuple[str, ...] = ()
    """What was assumed, set aside or noticed."""
    source: str = ""
    _data: InitVar[Any] = None
    """The trace and its fit. Being no field, they are neither stored nor compared."""

    def __post_init__(self, _data: Any) -> None:
        vars(self)["_data"] = _data

    def to_dict(self) -> dict[str, Any]:
        """Ready for JSON."""
        return {key: list(each) if isinstance(each, tuple) else each for key, each in asdict(self).items()}


def with_error(value: float, error: float, unit: str) -> str:
    """Such as "250.53 ± 0.47 kHz": two digits of the error, and the value to the same place."""
    power = min(max(math.floor(math.log10(max(abs(value), error)) / 3), -4), 3)
    places, size = max(0, 1 + 3 * power - math.floor(math.log10(error))), 1000.0**power
    return f"{value / size:.{places}f} ± {error / size:.{places}f} {'pnum kMG'[power + 4].strip()}{unit}"
