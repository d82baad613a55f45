"""The results of a noise analysis, and how their numbers are written as text."""

import math
from dataclasses import dataclass, field, fields
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from functools import cached_property
from typing import Any

from sehlab.base import InputError, checked, render
from sehlab.base.display import Displayable
from sehlab.inference.noise.allan import AllanDeviation
from sehlab.inference.noise.curve import Curve
from sehlab.inference.noise.estimate import Estimate as Estimate
from sehlab.inference.noise.estimate import finite as finite
from sehlab.inference.noise.laws import Fit
from sehlab.inference.noise.record import FrequencyRecord
from sehlab.inference.noise.spectrum import PROBABILITY, Spectrum, checked_tolerance, estimate_dict

LAWS = {
    "t2": "T2, exp(-t)",
    "static": "static disorder, exp(-t²)",
    "brownian": "Brownian drift, exp(-t³)",
    "ou": "Ornstein-Uhlenbeck",
    "mixed": "a mix of laws",
    "white": "white scatter",
    "walk": "random walk",
    "white_and_walk": "white scatter and random walk",
}
UNITS = {
    "t2": "s",
    "static_disorder": "Hz",
    "diffusion": "Hz/√s",
    "ou_diffusion": "Hz/√s",
    "ou_rate": "1/s",
    "scatter": "Hz",
}
NO_SPECTRUM = (
    "a forecast needs the frequency against time: a scan of a free-running device, a tracking run, "
    "or a table of frequencies, each long enough for a spectrum"
)


@dataclass(frozen=True, kw_only=True)
class NoiseResult(Displayable):
    """What both kinds of noise analysis report. `plot()` draws the data and the fits.

    Args:
        status: How the analysis ended. docs/noise.md lists the values.
        law: The key in LAWS of the noise that was found, or None.
        message: The status in a sentence.
        confidence: How often each interval holds.
        parameters: Each parameter by its name: `t2` in s, `static_disorder` and `scatter` in Hz, `diffusion`
            and `ou_diffusion` in Hz/√s, and `ou_rate` in 1/s.
        max_diffusion: An upper confidence bound on the diffusion in Hz/√s, or None if there is none.
        notes: What was assumed, set aside or noticed.
        within: The tolerance in Hz for which `to_dict` gives `time_within`, if one was asked for.
    """

    status: str
    law: str | None = None
    message: str = ""
    confidence: float
    parameters: dict[str, Estimate] = field(default_factory=dict)
    max_diffusion: float | None = None
    notes: tuple[str, ...] = ()
    within: float | None = None
    _spectrum: Spectrum | None = field(default=None, repr=False, compare=False)

    @property
    def spectrum(self) -> Spectrum | None:
        """The slow noise on the frequency, or None if the data do not follow the frequency through time."""
        return self._spectrum

    @property
    def decided(self) -> bool:
        """Whether the analysis gave an answer."""
        return self.law is not None or self.spectrum is not None

    def time_within(self, tolerance: float | str, probability: float | str = PROBABILITY) -> Estimate:
        """How long a calibration stays good, in s, by the `spectrum`.

        At each moment up to that time, the frequency is within ± `tolerance` of where it was with at least
        this probability. The forecast ends at the record's length, so a longer time is infinite here. One
        that is shorter than the record's resolution is zero.

        Args:
            tolerance: In Hz. Text such as "5 kHz" works too.
            probability: The chance with which the calibration must still hold.

        Example:
            >>> from sehlab.analysis.noise import analyze_drift
            >>> walk = np.cumsum(np.random.default_rng(2).normal(0, 200, 300))
            >>> time = analyze_drift(np.arange(300.0), walk).time_within("2 kHz")
            >>> time.low < (2e3 / 1.96 / 200) ** 2 < time.high
            True
        """
        limits = checked_tolerance(tolerance), checked("probability", probability, low=0.5, high=0.999)
        if self.spectrum is None:
            raise InputError(NO_SPECTRUM)
        return self.spectrum._time_within(*limits)

    @property
    def _forecast(self) -> Estimate | None:
        return self.time_within(self.within) if self.within and self.spectrum else None

    def to_dict(self) -> dict[str, Any]:
        """The fields, ready for JSON, without the data and the fits behind them."""
        values = {spec.name: _plain(getattr(self, spec.name)) for spec in fields(self) if spec.repr}
        named = self.parameters.items()
        values["parameters"] = {name: finite(each.value) for name, each in named}
        values["spectrum"] = self.spectrum and self.spectrum.to_dict()
        values["time_within"] = estimate_dict(self._forecast)
        return values | {"intervals": {name: [finite(each.low), finite(each.high)] for name, each in named}}


@dataclass(frozen=True, kw_only=True)
class DriftResult(NoiseResult):
    """The white scatter and random walk in a record of frequency against time.

    It also has the `status`, `law`, `message`, `confidence`, `parameters`, `max_diffusion`, `notes`,
    `spectrum` and `time_within` of every `NoiseResult`. Its parameters are `scatter`, in Hz, and
    `diffusion`, in Hz/√s.

    Args:
        qubit: The qubit's name in the table, if it has one.
        points: How many points were used.
        failed_fits: How many were left out for having no value, or too large an error or χ².
        outliers: How many were left out for lying far from their neighbours on both sides.
        jumps: How many steps are far too large for the walk, and do not come back.
        quoted_error: The median of the errors that the record gives, in Hz.
        allan: The Allan deviation of the points that were used.
        record: The data, with their outliers.
        set_aside: The outliers' places in the record.

    Example:
        >>> from sehlab.analysis.noise import analyze_drift
        >>> drift = analyze_drift(np.arange(50.0), np.random.default_rng(1).normal(0, 300, 50))
        >>> drift.law, drift.points, list(drift.parameters)
        ('white', 50, ['scatter', 'diffusion'])
    """

    qubit: str | None = None
    points: int = 0
    failed_fits: int = 0
    outliers: int = 0
    jumps: int = 0
    quoted_error: float | None = None
    allan: AllanDeviation | None = field(default=None, repr=False, compare=False)
    record: FrequencyRecord | None = field(default=None, repr=False, compare=False)
    set_aside: tuple[int, ...] = field(default=(), repr=False)

    @cached_property
    def spectrum(self) -> Spectrum | None:
        """That of a run's raw counts, or else that of a table, which is fitted on first use."""
        if self._spectrum or not (self.record and self.parameters) or self.record.origin != "table":
            return self._spectrum
        from sehlab.inference.noise.spectrum_fit import fit_spectrum  # it loads numba, which is slow

        return fit_spectrum(self.record.for_a_spectrum(self.set_aside), self.confidence)

    @property
    def decided(self) -> bool:
        """The deviation and the bounds are a result, even where the two noises cannot be told apart."""
        return bool(self.parameters or self._spectrum)

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"allan": _plain(self.allan)}


@dataclass(frozen=True, kw_only=True)
class DecayResult(NoiseResult):
    """The law by which a qubit's Ramsey contrast decays.

    It also has the `status`, `law`, `message`, `confidence`, `parameters`, `max_diffusion`, `notes`,
    `spectrum` and `time_within` of every `NoiseResult`.

    Args:
        standing: The laws that the data do not rule out.
        sense_settings: Keywords for `ExtendedRFE` that promise no more contrast than the qubit has.
        longest_delay: The delay up to which those hold, in s.
        chi2: The χ² of each law's fit.
        degrees_of_freedom: Those of the best mix of laws.
        wander: What a scan of a free-running device saw of the detuning between shots.
        envelope: With two tones, the decay that is left once their beat is divided out.
        curve: The data that were fitted.
        fits: The fit of each law.

    Example:
        >>> from sehlab.analysis.noise import analyze_decay
        >>> delays = np.linspace(0, 200e-6, 40)
        >>> noise = np.random.default_rng(1).normal(0, 0.003, 40)
        >>> decay = analyze_decay(delays, np.exp(-((delays / 80e-6) ** 2)) + noise)
        >>> decay.status, decay.standing, list(decay.parameters)
        ('identified', ('static',), ['static_disorder'])
    """

    standing: tuple[str, ...] = ()
    sense_settings: dict[str, float] = field(default_factory=dict)
    longest_delay: float | None = None
    chi2: dict[str, float] = field(default_factory=dict)
    degrees_of_freedom: int | None = None
    wander: DriftResult | None = None
    envelope: "DecayResult | None" = None
    curve: Curve | None = field(default=None, repr=False, compare=False)
    fits: dict[str, Fit] = field(default_factory=dict, repr=False, compare=False)

    @property
    def sense_flags(self) -> str:
        """The `sense_settings` as flags for `sehlab sense`."""
        return " ".join(f"--{key.replace('_', '-')} {short(v)}" for key, v in self.sense_settings.items())

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"sense_flags": self.sense_flags}


AnyNoiseResult = DecayResult | DriftResult | dict[str, DriftResult]


def _plain(value: Any) -> Any:
    if isinstance(value, NoiseResult | AllanDeviation):
        return value.to_dict()
    return list(value) if isinstance(value, tuple) else value


def rounded(bound: float, *, up: bool) -> float:
    """Round a bound to three digits, up or down, so that it stays a bound."""
    return float(Context(3, ROUND_CEILING if up else ROUND_FLOOR).create_decimal(repr(float(bound))))


def short(value: float, digits: int = 3) -> str:
    """A number as one would type it in a flag, such as 4.1e5."""
    return f"{value:.{digits}g}".replace("e+0", "e").replace("e+", "e").replace("e-0", "e-")


def estimate_text(each: Estimate, unit: str) -> str:
    """Such as "80 us (78 us to 83 us)", or "at most 2 kHz" where one end is open."""
    if math.isinf(each.high):
        return f"at least {size_text(each.low, unit)}" if each.low else "unknown"
    if not each.low:
        return f"at most {size_text(each.high, unit)}"
    digits = 4 if each.high < 1.1 * each.low else 3
    value, low, high = (size_text(number, unit, digits) for number in (each.value, each.low, each.high))
    return f"{value} ({low} to {high})"


def size_text(value: float, unit: str, digits: int = 3) -> str:
    return render(value, unit, digits) if unit in ("s", "Hz") else f"{short(value, digits)} {unit}"
