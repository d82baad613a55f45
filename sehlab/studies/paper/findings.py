"""What a part of the paper finds: the tables, the figure and the JSON all come from here."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Slope:
    """The slope of a straight line on log-log axes, with the standard error that its residuals give."""

    value: float
    error: float


def slope_of(x: Sequence[float], y: Sequence[float | None]) -> Slope | None:
    """Fit a power law. There is none if a run is missing, since a line through the others would flatter
    the protocol.
    """
    if len(x) < 3 or None in y:
        return None
    (value, _), covariance = np.polyfit(np.log(x), np.log(np.array(y, dtype=float)), 1, cov=True)
    return Slope(float(value), float(np.sqrt(covariance[0, 0])))


def geometric(first: float, last: float, count: int) -> list[float]:
    """Numbers in geometric progression, as plain floats for JSON."""
    return [float(value) for value in np.geomspace(first, last, count)]


@dataclass(frozen=True)
class Table:
    """A titled table."""

    title: str
    columns: dict[str, str]
    """The header of each key of a row."""
    rows: list[dict[str, Any]]


@dataclass(frozen=True)
class Curve:
    """One line of a panel."""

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
    """One plot on log-log axes."""

    title: str
    x_label: str
    y_label: str
    curves: list[Curve] = field(default_factory=list)
    ceiling: float | None = None
    """Where the picture ends, if a wall would flatten the rest."""

    def add_runs(self, x: Sequence[float], by_label: Mapping[str, Sequence[float | None]]) -> None:
        """Add a curve of simulated runs for each label."""
        self.curves.extend(Curve(label, x, y) for label, y in by_label.items())

    def add_formula(
        self, label: str, x: Sequence[float], y: Iterable[float | None], beside: str | None = None
    ) -> None:
        """Add a dashed curve, in the colour of the one that it stands `beside`."""
        self.curves.append(Curve(label, x, list(y), played=False, beside=beside))


@dataclass
class Findings:
    """All that one part of the paper reports. Tables and panels are under their keys in the JSON file."""

    title: str
    tables: dict[str, Table] = field(default_factory=dict)
    panels: dict[str, Panel] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def add_table(self, key: str, title: str, columns: dict[str, str], rows: Iterable[Sequence[Any]]) -> None:
        """Add a table. Each row has its values in the order of the columns."""
        self.tables[key] = Table(title, columns, [dict(zip(columns, row, strict=True)) for row in rows])

    def add_panel(self, key: str, title: str, x_label: str, y_label: str, top: float | None = None) -> Panel:
        """Add an empty panel and return it. Its y axis ends at `top`."""
        return self.panels.setdefault(key, Panel(title, x_label, y_label, ceiling=top))


def headers(*keys: str, **others: str) -> dict[str, str]:
    """A table's columns. The first are headed by their own keys with a capital, and the others as given."""
    return {key: key.capitalize() for key in keys} | others
