"""One quantity across the qubits of a chip, and how its values are written."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from statistics import median

from sehlab.core import Estimate, QubitName, half_width_of

_PREFIXES = {-9: "n", -6: "u", -3: "m", 0: "", 3: "k", 6: "M", 9: "G"}


@dataclass(frozen=True)
class Scale:
    """One unit and one number of decimals for a whole column, so that its digits line up."""

    unit: str
    size: float
    decimals: int

    @classmethod
    def of(cls, unit: str, values: Iterable[float], half_widths: Iterable[float]) -> "Scale":
        """The prefix suits the usual value, and the last decimal is a third of any half-width at most."""
        usual = median([abs(each) for each in values if 0 < abs(each) < math.inf] or [1.0])
        exponent = (
            min(max(3 * math.floor(math.log10(usual) / 3), -9), 9) if unit.startswith(("Hz", "s")) else 0
        )
        finest = min((each for each in half_widths if 0 < each < math.inf), default=usual / 10)
        decimals = exponent - math.floor(math.log10(finest / 3))
        return cls(_PREFIXES[exponent] + unit, 10.0**exponent, max(decimals, 0))

    def heading(self, label: str) -> str:
        return f"{label} ({self.unit})" if self.unit else label

    def text(self, value: float | None) -> str:
        return "" if value is None else f"{value / self.size:z.{self.decimals}f}"


@dataclass(frozen=True)
class Quantity:
    """One thing that was measured, with the estimate of each qubit that has one."""

    name: str
    label: str
    unit: str
    estimates: dict[QubitName, Estimate]

    @cached_property
    def known(self) -> dict[QubitName, float]:
        return {name: each.value for name, each in self.estimates.items() if each.value is not None}

    @cached_property
    def scale(self) -> Scale:
        intervals = [each.interval for each in self.estimates.values()]
        values = list(self.known.values()) or [end for interval in intervals for end in interval]
        return Scale.of(self.unit, values, map(half_width_of, intervals))
