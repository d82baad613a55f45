"""What a report says of a run and which panels it draws, before either is laid out."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import FigureBase


@dataclass(frozen=True)
class Panel:
    """One figure of a report."""

    title: str
    caption: str
    draw: "Callable[[FigureBase], None]"
    height: float = 3.8
    """In inches."""


@dataclass(kw_only=True)
class ReportContent:
    """The parts of a report that need the run's rounds."""

    cost: dict[str, str]
    findings: dict[str, str] = field(default_factory=dict)
    """Labels and values that stand below the report's first sentence."""
    notes: list[str] = field(default_factory=list)
    panels: list[Panel] = field(default_factory=list)
