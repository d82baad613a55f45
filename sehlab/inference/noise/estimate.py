"""A noise parameter with its confidence interval."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Estimate:
    """A noise parameter with its confidence interval, in the parameter's unit.

    Any of the three can be infinite.

    Args:
        value: The best estimate.
        low: The lower end of the interval.
        high: The upper end.

    Example:
        >>> from sehlab.analysis.noise import Estimate
        >>> t2 = Estimate(80e-6, 78e-6, 83e-6)
        >>> t2.low < t2.value < t2.high
        True
    """

    value: float
    low: float
    high: float

    @property
    def measured(self) -> float | None:
        """The value, or None if the interval is only a bound."""
        return float(self.value) if self.low > 0 and math.isfinite(self.high) else None


def finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
