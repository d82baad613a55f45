"""What a report says of a run, before it is laid out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from matplotlib.figure import FigureBase

from sehlab.core import LearningResult, Result
from sehlab.log.reader import RunSummary
from sehlab.reporting.style import Picture, sign_with_run

WIDTH = 10  # inches


@dataclass(frozen=True)
class Panel:
    title: str
    caption: str
    draw: Callable[[FigureBase], None]
    height: float = 3.8


@dataclass(kw_only=True)
class Account:
    run: RunSummary[Any, Any]
    result: Result | LearningResult
    """The stored one, or what the rounds so far support."""
    sentence: str
    decided: bool = True
    """False for a scan that was completed, and yet names no law."""
    cost: dict[str, str] = field(default_factory=dict)
    findings: dict[str, str] = field(default_factory=dict)
    """Of the noise."""
    notes: list[str] = field(default_factory=list)
    panels: list[Panel] = field(default_factory=list)

    def picture_of(self, panel: Panel) -> Picture:
        figure = Picture(WIDTH, panel.height)
        panel.draw(figure)
        sign_with_run(figure, self.run)
        return figure


def stacked(panels: Sequence[Panel]) -> Picture:
    heights = [panel.height for panel in panels]
    figure = Picture(WIDTH, sum(heights) + 0.3)
    parts = figure.subfigures(len(panels), squeeze=False, height_ratios=heights)
    for part, panel in zip(parts[:, 0], panels, strict=True):
        panel.draw(part)
        part.suptitle(panel.title, fontweight="bold", parse_math=False)
    return figure
