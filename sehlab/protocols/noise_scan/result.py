"""What a noise scan gives: the law of the decay and the spectrum, as estimates."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Self

from sehlab.base import InputError, render
from sehlab.core import (
    Column,
    Interval,
    Result,
)
from sehlab.inference.noise import estimate
from sehlab.inference.noise.results import NO_SPECTRUM, UNITS, DecayResult
from sehlab.inference.noise.spectrum import PROBABILITY, Spectrum

_LABELS = {"ou_diffusion": "OU diffusion", "ou_rate": "OU rate"}


@dataclass(frozen=True, kw_only=True)
class NoiseScanResult(Result):
    """The result of a noise scan. Once it has ended, its estimates are those of the decay and the spectrum.

    A scan measures no detuning, so `detuning` is None and `interval` has no bounds.

    Args:
        law: The law that the contrast follows, such as `t2` or `brownian`, if the data single one out.
        max_diffusion: An upper confidence bound on the diffusion of the detuning, in Hz/√s.
        analysis: The whole analysis, with its fits. It is not stored with the run.

    Example:
        >>> sehlab.NoiseScan().result.estimates
        ()
    """

    detuning: None = None  # type: ignore[assignment]
    interval: Interval = (-math.inf, math.inf)
    law: str | None = field(default=None, compare=False)
    max_diffusion: float | None = field(default=None, compare=False)
    analysis: DecayResult | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        """The estimates are given, and not made from a detuning."""

    @property
    def spectrum(self) -> Spectrum | None:
        """The slow noise on a free-running qubit's frequency. It is part of the `analysis`."""
        return self.analysis.spectrum if self.analysis else None

    def time_within(
        self, tolerance: float | str, probability: float | str = PROBABILITY
    ) -> estimate.Estimate:
        """How long a calibration stays within ± `tolerance`, in s. It is infinite beyond the scan's length.

        Args:
            tolerance: In Hz. Text such as "5 kHz" works too.
            probability: The chance with which the calibration must still hold.

        Example:
            >>> with SimulatedQubit(clock="free_running", t2=6e-5, diffusion=2e3, shot_overhead=3e-4) as q:
            ...     result = sehlab.noise(q, duration=10, db=None, seed=1)
            >>> 0.1 < result.time_within("3 kHz").value < 2
            True
        """
        if self.analysis is None and self.db and self.rounds:
            raise InputError("a stored result has no spectrum: give its run to `analyze_noise`, and ask that")
        if self.analysis is None:
            raise InputError(NO_SPECTRUM)
        return self.analysis.time_within(tolerance, probability)

    def to_dict(self) -> dict[str, Any]:
        return {key: value for key, value in super().to_dict().items() if key != "analysis"} | {
            "interval": [None, None]
        }

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> Self:
        return super().from_dict(fields | {"detuning": None, "interval": cls.interval, "analysis": None})

    def _columns(self) -> dict[str, Column]:
        return {}


def quantities_of(analysis: DecayResult) -> Iterator[tuple[str, str, str, estimate.Estimate]]:
    """The name, label, unit and estimate of each thing that a scan has measured or bounded."""
    for name, each in analysis.parameters.items():
        yield name, _LABELS.get(name, name.replace("_", " ").capitalize()), UNITS[name], each
    if spectrum := analysis.spectrum:
        yield from spectrum._quantities()
    if analysis.within and (forecast := analysis._forecast):
        yield "time_within", f"Time within ±{render(analysis.within, 'Hz')}", "s", forecast
