"""The keywords of learning, and their checks."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field

from sehlab.base.errors import InputError, choices_hint
from sehlab.base.units import checked_count
from sehlab.core.device import readout_pair
from sehlab.model.terms import checked_terms
from sehlab.protocols.settings import limits, parsed_fields

ESTIMATORS = ("adaptive", "extended-rfe", "strong-rfe")
RESHAPINGS = ("cycle", "qdrift")
_MOST_PRECISIONS = 1e8


@dataclass(frozen=True, eq=False)
class LearningSettings:
    """Numbers are Hz and s; text such as "100 kHz" works too."""

    terms: Sequence[str]
    max_coefficient: float = field(metadata=limits("Hz", 1e-3, 1e11))
    precision: float = field(metadata=limits("Hz", 1e-5, 1e11))
    confidence: float = field(default=0.99, metadata=limits("", 0.5, 1 - 1e-6))
    _: KW_ONLY
    protocol: str = "adaptive"
    """The estimator of each gap."""
    reshaping: str = "cycle"
    max_shots: int = 10**7
    max_diffusion: float | None = field(default=None, metadata=limits("Hz/√s", 0, 1e12))
    """Bounds each entry of the diffusion matrix."""
    noise_sources: int | None = None
    """Columns of that matrix. None stands for the number of terms."""
    t2: float | None = field(default=None, metadata=limits("s", 1e-15, math.inf))
    readout_error: float | tuple[float, float] | None = None
    verify: bool = True
    """Spend pulses and shots to remove or catch terms that are not listed."""
    seed: int | None = None

    def __post_init__(self) -> None:
        vars(self).update(
            parsed_fields(self),
            terms=tuple(checked_terms(self.terms)),
            max_shots=checked_count("max_shots", self.max_shots, low=1),
            readout_error=None if self.readout_error is None else readout_pair(self.readout_error),
            seed=None if self.seed is None else checked_count("seed", self.seed),
        )
        if self.noise_sources is not None:
            vars(self)["noise_sources"] = checked_count(
                "noise_sources", self.noise_sources, low=1, high=10**9
            )
        for key, choices in (("protocol", ESTIMATORS), ("reshaping", RESHAPINGS)):
            if (given := getattr(self, key)) not in choices:
                raise InputError(f"learning has no {key} {given!r}. {choices_hint(given, choices)}")
        if not self.max_coefficient / _MOST_PRECISIONS <= self.precision < self.max_coefficient:
            raise InputError(
                f"precision ({self.precision:g} Hz) must be smaller than max_coefficient "
                f"({self.max_coefficient:g} Hz), by a factor of at most {_MOST_PRECISIONS:g}"
            )

    @property
    def _term_diffusion(self) -> float:
        """The most that one coefficient can diffuse."""
        return math.sqrt(self.noise_sources or len(self.terms)) * (self.max_diffusion or 0.0)
