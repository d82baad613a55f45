"""Lets a result draw itself. The drawing code lies in a higher layer, and registers here."""

import locale
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from sehlab.base.encoding import legible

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

    def __str__(self) -> str:
        # It may go to a file that was opened with no encoding, which on Windows is a code page.
        return legible(repr(self), locale.getpreferredencoding(False))

    def _repr_html_(self) -> str | None:
        html: str | None = DRAWERS["html"](self)
        return html
