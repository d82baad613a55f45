"""What a part of the paper finds: the tables, the figure and the JSON all come from here."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Slope:
    """Of a straight line through logarithms, with the standard error that its residuals give."""

    value: float
    error: float


def slope_of(x: Sequence[float], y: Sequence[float | None]) -> Slope | None:
    """None if a run is missing, since a line through the others would flatter the protocol."""
    if len(x) < 3 or None in y:
        return None
    (value, _), covariance = np.polyfit(np.log(x), np.log(np.array(y, dtype=float)), 1, cov=True)
    return Slope(float(value), float(np.sqrt(covariance[0, 0])))


def geometric(first: float, last: float, count: int) -> list[float]:
    return [float(value) for value in np.geomspace(first, last, count)]


@dataclass(frozen=True)
class Table:
    title: str
    columns: dict[str, str]
    """The header of each key of a row."""
    rows: list[dict[str, Any]]

    @classmethod
    def of(cls, title: str, columns: dict[str, str], rows: Sequence[Sequence[Any]]) -> "Table":
        return cls(title, columns, [dict(zip(columns, row, strict=True)) for row in rows])


@dataclass(frozen=True)
class Curve:
    label: str
    x: Sequence[float]
    y: Sequence[float | None]
    """None where a run was refused or stopped short."""
    played: bool = True
    """False for a formula: a bound, a claim or a plan."""
    beside: str | None = None
    """The label of the curve whose colour it takes."""


@dataclass(frozen=True)
class Panel:
    title: str
    x_label: str
    y_label: str
    curves: list[Curve]
    ceiling: float | None = None
    """Where the picture ends, if a wall would flatten the rest."""


@dataclass(frozen=True)
class Findings:
    title: str
    tables: dict[str, Table]
    panels: dict[str, Panel]
    notes: list[str]
