"""What a noise analysis reports. Numbers are Hz and s, and None stands where there is no bound."""

import math
from dataclasses import dataclass, field
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import TYPE_CHECKING, Any

from sehlab.base import render
from sehlab.base.display import Displayable

if TYPE_CHECKING:
    from sehlab.inference.noise.allan import AllanDeviation
    from sehlab.inference.noise.curve import Curve
    from sehlab.inference.noise.laws import Fit
    from sehlab.inference.noise.record import FrequencyRecord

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


@dataclass(frozen=True)
class Estimate:
    """A value and its interval. Any of them can be infinite."""

    value: float
    low: float
    high: float


@dataclass(frozen=True, kw_only=True)
class NoiseResult(Displayable):
    status: str
    law: str | None = None
    message: str = ""
    confidence: float
    parameters: dict[str, Estimate] = field(default_factory=dict)
    max_diffusion: float | None = None
    """An upper confidence bound, in Hz/√s."""
    notes: tuple[str, ...] = ()

    @property
    def decided(self) -> bool:
        return self.law is not None

    def to_dict(self) -> dict[str, Any]:
        """The fields, ready for JSON."""
        named = self.parameters.items()
        return {
            "status": self.status,
            "law": self.law,
            "message": self.message,
            "confidence": self.confidence,
            "parameters": {name: finite(each.value) for name, each in named},
            "intervals": {name: [finite(each.low), finite(each.high)] for name, each in named},
            "max_diffusion": self.max_diffusion,
            "notes": list(self.notes),
        }


@dataclass(frozen=True, kw_only=True)
class DriftResult(NoiseResult):
    """Of frequency against time."""

    qubit: str | None = None
    points: int = 0
    """How many were used."""
    failed_fits: int = 0
    outliers: int = 0
    jumps: int = 0
    quoted_error: float | None = None
    """The median of the errors that the record gives."""
    allan: "AllanDeviation | None" = field(default=None, repr=False, compare=False)
    record: "FrequencyRecord | None" = field(default=None, repr=False, compare=False)
    set_aside: tuple[int, ...] = field(default=(), repr=False)
    """The outliers' places in the record."""

    @property
    def decided(self) -> bool:
        """The deviation and the bounds are a result, even where the two noises cannot be told apart."""
        return bool(self.parameters)

    def to_dict(self) -> dict[str, Any]:
        plain = ("qubit", "points", "failed_fits", "outliers", "jumps", "quoted_error")
        return (
            super().to_dict()
            | {name: getattr(self, name) for name in plain}
            | {"allan": self.allan and self.allan.to_dict()}
        )


@dataclass(frozen=True, kw_only=True)
class DecayResult(NoiseResult):
    """Of contrast against delay."""

    standing: tuple[str, ...] = ()
    """The laws that the data do not rule out."""
    sense_settings: dict[str, float] = field(default_factory=dict)
    """Keywords for `ExtendedRFE` that promise no more contrast than the qubit has."""
    longest_delay: float | None = None
    chi2: dict[str, float] = field(default_factory=dict)
    degrees_of_freedom: int | None = None
    wander: DriftResult | None = None
    """What a scan of a free-running device saw of the detuning between shots."""
    envelope: "DecayResult | None" = None
    """With two tones, the decay that is left once their beat is divided out."""
    curve: "Curve | None" = field(default=None, repr=False, compare=False)
    fits: "dict[str, Fit]" = field(default_factory=dict, repr=False, compare=False)

    @property
    def sense_flags(self) -> str:
        return " ".join(f"--{key.replace('_', '-')} {short(v)}" for key, v in self.sense_settings.items())

    def to_dict(self) -> dict[str, Any]:
        plain = ("sense_settings", "sense_flags", "longest_delay", "chi2", "degrees_of_freedom")
        return (
            super().to_dict()
            | {"standing": list(self.standing), "wander": self.wander and self.wander.to_dict()}
            | {"envelope": self.envelope and self.envelope.to_dict()}
            | {name: getattr(self, name) for name in plain}
        )


Found = DecayResult | DriftResult | dict[str, DriftResult]


def finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def rounded(bound: float, *, up: bool) -> float:
    """Three digits, on the safe side."""
    return float(Context(3, ROUND_CEILING if up else ROUND_FLOOR).create_decimal(repr(float(bound))))


def short(value: float, digits: int = 3) -> str:
    return f"{value:.{digits}g}".replace("e+0", "e").replace("e+", "e").replace("e-0", "e-")


def estimate_text(each: Estimate, unit: str) -> str:
    if math.isinf(each.high):
        return f"at least {size_text(each.low, unit)}" if each.low else "unknown"
    if not each.low:
        return f"at most {size_text(each.high, unit)}"
    digits = 4 if each.high < 1.1 * each.low else 3
    value, low, high = (size_text(number, unit, digits) for number in (each.value, each.low, each.high))
    return f"{value} ({low} to {high})"


def size_text(value: float, unit: str, digits: int = 3) -> str:
    return render(value, unit, digits) if unit in ("s", "Hz") else f"{short(value, digits)} {unit}"
