"""What all pictures share: colours, axes with SI prefixes, the run's name underneath, and saving."""

import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, MaxNLocator, NullFormatter

from sehlab.base import InputError, StorageError, choices_hint
from sehlab.base.files import storage_errors
from sehlab.reporting.content import Panel

BLUE, ORANGE, GREEN, PURPLE, GREY = "#1f6fb4", "#d9600b", "#2a8c55", "#8d4fa8", "#555555"
COLOURS = (BLUE, ORANGE, GREEN, PURPLE, "#a8842a", "#2a9fa8", "#b8407a", GREY)
WIDTH = 10  # inches
_SUFFIXES = (".png", ".svg", ".pdf")


class Picture(Figure):
    """A figure that a notebook displays even if pyplot was never imported."""

    def __init__(self, width: float, height: float) -> None:
        super().__init__(figsize=(width, height), layout="constrained")

    def _repr_png_(self) -> bytes:
        self.savefig(stream := io.BytesIO(), format="png", dpi=100)
        return stream.getvalue()

    def as_svg(self) -> str:
        """An element for an HTML page, which may hold several. Its labels stay text."""
        with rc_context({"svg.fonttype": "none", "svg.image_inline": True}):
            blank = dict.fromkeys(("Creator", "Date", "Format", "Type"))
            self.savefig(stream := io.StringIO(), format="svg", dpi=150, metadata=blank)
        svg = stream.getvalue()
        svg = re.sub(r' xmlns(:xlink)?="[^"]*"|(?<=<g) id="[^"]*"', "", svg[svg.index("<svg") :])
        return re.sub(r"<style.*?</style>", "", svg, flags=re.DOTALL)  # it would apply to the whole page


def sign(figure: Figure, text: str) -> None:
    """Say in small print where the figure comes from."""
    figure.supxlabel(text, fontsize="small", color=GREY, parse_math=False)


def titled(figure: Picture, title: str, run: Any) -> Picture:
    """The figure with a title above it, if one is given, and its run's numbers below."""
    if title:
        figure.suptitle(title, parse_math=False)
    sign(figure, f"run {run.run_id}, GUID {run.guid}" if run.guid else "not logged")
    return figure


def picture_of(panel: Panel, run: Any) -> Picture:
    """One panel as a figure of its own."""
    figure = Picture(WIDTH, panel.height)
    panel.draw(figure)
    return titled(figure, "", run)


def stacked(panels: Sequence[Panel], run: Any) -> Picture:
    """These panels one above the other."""
    heights = [panel.height for panel in panels]
    figure = Picture(WIDTH, sum(heights) + 0.3)
    parts = figure.subfigures(len(panels), squeeze=False, height_ratios=heights)
    for part, panel in zip(parts[:, 0], panels, strict=True):
        panel.draw(part)
        part.suptitle(panel.title, fontweight="bold", parse_math=False)
    return titled(figure, "", run)


def check_picture(out: Path) -> None:
    """Refuse a file name that cannot work, before the work that the picture is to show."""
    if out.suffix.lower() not in _SUFFIXES:
        raise InputError(f"cannot draw {out.name!r}: unknown suffix. {choices_hint(out.suffix, _SUFFIXES)}")
    if not out.parent.is_dir():
        raise StorageError(f"cannot write {out}. The folder {out.parent} does not exist.")


def save_picture(figure: Figure, out: Path) -> None:
    """Write a .png, .svg or .pdf file."""
    check_picture(out)
    with storage_errors(f"write {out}"):
        figure.savefig(out, dpi=120)


def with_units(axes: Axes, x: str = "", y: str = "") -> None:
    """Label the ticks as in "20 kHz". Call it after drawing."""
    for axis, unit in ((axes.xaxis, x), (axes.yaxis, y)):
        if unit:
            axis.set_major_formatter(EngFormatter(unit))
            if axis.get_scale() == "log":
                space_log_ticks(axis)


def space_log_ticks(axis: Axis) -> None:
    """Place a logarithmic axis's ticks so that it has at least two labels, and none overlap."""
    low, high = axis.get_view_interval()
    subs = (1, 2, 5) if high < 150 * low else (1,)
    axis.set_major_locator(MaxNLocator(4) if high < 6.25 * low else LogLocator(subs=subs))
    axis.set_minor_formatter(NullFormatter())


def legend_beside(axes: Axes, **options: Any) -> None:
    """Put the legend to the right of the axes."""
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, **options)


def legend_above(axes: Axes, columns: int = 2) -> None:
    """Put the legend above the axes."""
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False, fontsize="small", ncols=columns)
