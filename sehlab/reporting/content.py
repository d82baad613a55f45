"""What a report says of a run and which panels it draws, before either is laid out."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

_Draw = Callable[..., None]
HEIGHT = 3.8  # inches


@dataclass(frozen=True)
class Panel:
    """One figure of a report."""

    title: str
    caption: str
    draw: Callable[[Any], None]
    """Fills the Matplotlib figure or subfigure that it is given."""
    height: float
    """In inches."""


@dataclass(kw_only=True)
class ReportContent:
    """The parts of a report that need the run's rounds."""

    cost: dict[str, str]
    findings: dict[str, str] = field(default_factory=dict)
    """Labels and values that stand below the report's first sentence."""
    notes: list[str] = field(default_factory=list)
    panels: list[Panel] = field(default_factory=list)
    opens_with_figures: bool = False
    """Whether the panels stand above the table, and not below the warnings."""

    def add_figure(self, title: str, caption: str, draw: _Draw, *data: Any, height: float = HEIGHT) -> None:
        """Add a panel that `draw(figure, *data)` will lay out and fill."""
        self.panels.append(Panel(title, caption, lambda figure: draw(figure, *data), height))

    def add_plot(self, title: str, caption: str, draw: _Draw, *data: Any, height: float = HEIGHT) -> None:
        """Add a panel with one pair of axes, which `draw(axes, *data)` will fill."""
        self.add_figure(title, caption, lambda figure: draw(figure.subplots(), *data), height=height)
