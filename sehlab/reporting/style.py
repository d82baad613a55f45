"""What all pictures share: colours, axes with SI prefixes, and the run's name underneath."""

import io
import re
from typing import TYPE_CHECKING, Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, MaxNLocator, NullFormatter

if TYPE_CHECKING:
    from sehlab.log.reader import RunSummary

BLUE, ORANGE, GREEN, PURPLE, GREY = "#1f6fb4", "#d9600b", "#2a8c55", "#8d4fa8", "#555555"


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
    figure.supxlabel(text, fontsize="small", color=GREY, parse_math=False)


def sign_with_run(figure: Figure, run: "RunSummary[Any, Any]") -> None:
    sign(figure, f"run {run.run_id}, GUID {run.guid}")


def with_units(axes: Axes, x: str = "", y: str = "") -> None:
    """Label the ticks as in "20 kHz". Call it after drawing."""
    for axis, unit in ((axes.xaxis, x), (axes.yaxis, y)):
        if unit:
            axis.set_major_formatter(EngFormatter(unit))
            if axis.get_scale() == "log":
                space_log_ticks(axis)


def space_log_ticks(axis: Axis) -> None:
    """At least two labels, and none on top of another."""
    low, high = axis.get_view_interval()
    subs = (1, 2, 5) if high < 150 * low else (1,)
    axis.set_major_locator(MaxNLocator(4) if high < 6.25 * low else LogLocator(subs=subs))
    axis.set_minor_formatter(NullFormatter())


def legend_beside(axes: Axes) -> None:
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def legend_above(axes: Axes) -> None:
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False, fontsize="small", ncols=2)
