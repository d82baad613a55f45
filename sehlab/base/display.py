"""Lets a result draw itself. The drawing code lies in a higher layer, and registers here."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DRAWERS: dict[str, Callable[[Any], Any]] = {}
"""The functions `plot` and `html` of a result. `sehlab/__init__.py` fills them in."""


class Displayable:
    """A result that can be plotted, and that shows itself in a notebook."""

    def plot(self) -> "Figure":
        """A Matplotlib figure of the result, with the data behind it if those are at hand."""
        figure: Figure = DRAWERS["plot"](self)
        return figure

    def _repr_html_(self) -> str | None:
        html: str | None = DRAWERS["html"](self)
        return html
