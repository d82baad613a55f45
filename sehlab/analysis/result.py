"""The result of fitting a recorded Ramsey trace."""

import math
from dataclasses import dataclass, field, fields
from typing import Any, Literal

from sehlab.analysis.fitting import FittedTrace
from sehlab.analysis.trace import Trace
from sehlab.base.display import Displayable

Status = Literal["fitted", "no_oscillation", "too_short", "ambiguous", "too_few_points"]


@dataclass(frozen=True, kw_only=True)
class TraceAnalysis(Displayable):
    """The frequency and decay of a Ramsey trace, as `sehlab.analyze` gives them. `plot()` draws the fit.

    Each error is one standard error, in the unit of its value.

    Args:
        status: `fitted`, or why there is no frequency: `no_oscillation`, `too_short`, `ambiguous` or
            `too_few_points`.
        message: The same in a sentence, with what to change.
        frequency: In Hz. With two tones it is their centre. None unless the status is `fitted`.
        frequency_error: Its error.
        sign_known: Whether the phases fix the frequency's sign. One quadrature usually does not.
        tones: Both frequencies in Hz if there are two, the lower first. Otherwise empty.
        tone_errors: Their errors.
        aliases: The nearest other frequencies that fit equally well, in Hz.
        decay_time: T of the envelope exp(-(t/T)^n), in s. None if no decay shows.
        decay_time_error: Its error.
        decay_exponent: n, which is 1 unless the data reject that.
        amplitude: The fringe's amplitude at the first delay, in the signal's unit.
        residual_rms: The root mean square of the residuals, in the signal's unit.
        reduced_chi_squared: χ² for each degree of freedom, if the data are counts.
        points: How many points were fitted.
        calibration_points: How many were set aside as |0⟩ and |1⟩ references.
        outliers: The delays of the points that were left out, in s.
        notes: What was assumed, set aside or noticed.
        source: Where the data came from.

    Example:
        >>> delays = np.linspace(0, 10e-6, 51)
        >>> fit = sehlab.analyze(delays, np.cos(2 * np.pi * 400e3 * delays))
        >>> round(fit.frequency), fit.sign_known, fit.to_dict()["points"]
        (400000, False, 51)
    """

    status: Status
    message: str
    frequency: float | None = None
    frequency_error: float | None = None
    sign_known: bool = False
    tones: tuple[float, ...] = ()
    tone_errors: tuple[float, ...] = ()
    aliases: tuple[float, ...] = ()
    decay_time: float | None = None
    decay_time_error: float | None = None
    decay_exponent: float | None = None
    amplitude: float | None = None
    residual_rms: float | None = None
    reduced_chi_squared: float | None = None
    points: int = 0
    calibration_points: int = 0
    outliers: tuple[float, ...] = ()
    notes: tuple[str, ...] = ()
    source: str = ""
    _data: tuple[Trace, FittedTrace | None] | None = field(default=None, repr=False, compare=False)
    """The trace and its fit, for `plot`."""

    def to_dict(self) -> dict[str, Any]:
        """The fields, ready for JSON."""
        values = {spec.name: getattr(self, spec.name) for spec in fields(self) if spec.name != "_data"}
        return {key: list(each) if isinstance(each, tuple) else each for key, each in values.items()}


def with_error(value: float, error: float, unit: str) -> str:
    """Such as "250.53 ± 0.47 kHz": two digits of the error, and the value to the same place."""
    power = min(max(math.floor(math.log10(max(abs(value), error)) / 3), -4), 3)
    places, size = max(0, 1 + 3 * power - math.floor(math.log10(error))), 1000.0**power
    return f"{value / size:.{places}f} ± {error / size:.{places}f} {'pnum kMG'[power + 4].strip()}{unit}"
