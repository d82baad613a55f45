"""The settings of Hamiltonian learning, and their checks."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from sehlab.base.settings import Keywords, keyword, one_of
from sehlab.core import readout_pair
from sehlab.model.terms import checked_terms
from sehlab.protocols.settings import require_within_range

ESTIMATORS = ("adaptive", "extended-rfe", "strong-rfe")
RESHAPINGS = ("cycle", "qdrift")
_MOST_PRECISIONS = 1e8  # the largest ratio of max_coefficient to precision


@dataclass(frozen=True, eq=False)
class LearningSettings(Keywords):
    """What `sehlab.HamiltonianLearner` takes. It describes each setting."""

    terms: Sequence[str] = keyword(parse=lambda given: tuple(checked_terms(given)))
    max_coefficient: float = keyword(unit="Hz", ge=1e-3, le=1e11)
    precision: float = keyword(unit="Hz", ge=1e-5, le=1e11)
    confidence: float = keyword(0.99, ge=0.5, le=1 - 1e-6)
    _: KW_ONLY
    protocol: str = keyword("adaptive", parse=one_of("learning protocol", ESTIMATORS))
    reshaping: str = keyword("cycle", parse=one_of("reshaping", RESHAPINGS))
    max_shots: int = keyword(10**7, ge=1)
    max_diffusion: float | None = keyword(None, "Hz/√s", ge=0, le=1e12)
    noise_sources: int | None = keyword(None, ge=1, le=10**9)
    t2: float | None = keyword(None, "s", ge=1e-15)
    readout_error: float | tuple[float, float] | None = keyword(None, parse=readout_pair)
    verify: bool = True
    seed: int | None = keyword(None, ge=0)

    def _check_together(self) -> None:
        require_within_range(self.precision, "max_coefficient", self.max_coefficient, _MOST_PRECISIONS)

    @property
    def _term_diffusion(self) -> float:
        """The most that one coefficient can diffuse."""
        return math.sqrt(self.noise_sources or len(self.terms)) * (self.max_diffusion or 0.0)
