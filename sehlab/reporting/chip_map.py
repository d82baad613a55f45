"""The map of a chip: each qubit where its links put it, shaded by value and shaped by status."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import cycle
from statistics import median
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import FigureBase
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FuncFormatter

from sehlab.core import Link, QubitName, Status, half_width_of
from sehlab.reporting.graph_layout import chip_places
from sehlab.reporting.quantities import Quantity
from sehlab.reporting.style import GREY, WIDTH

_MOST_HEIGHT, _LARGEST_STEP = 7.5, 0.95  # inches
_BAR, _FOOT = 1.3, 1.0  # inches, for the colour bar and for the legend with the run's name
_STEP_FOR_NAMES, _STEP_FOR_VALUES = 0.3, 0.45  # inches from qubit to qubit
_SMALLEST_FONT, _LETTER = 5.5, 0.6  # in points, and the width of a letter over that
_MOST_NAMED_IN_TROUBLE = 30
_RED = "#d0021b"
_SHAPES: dict[str, str] = {
    "": "o",
    Status.RUNNING: "s",
    Status.NO_CONTRAST: "X",
    Status.NO_LOCK: "X",
    Status.OUT_OF_RANGE: "^",
    Status.TWO_TONES: "D",
}
_OTHER_SHAPES = "vPp<>*"
_HALO = [withStroke(linewidth=2, foreground="white")]
_BOX = {"facecolor": "white", "linewidth": 0, "pad": 0.6}


class ChipMap:
    """`statuses` has that of each qubit which fell short, or is still running."""

    def __init__(
        self, qubits: Sequence[QubitName], links: Sequence[Link], statuses: Mapping[QubitName, str]
    ) -> None:
        self._places, self._links, self._statuses = chip_places(qubits, links), links, statuses
        self._troubles = {name: status for name, status in statuses.items() if status != Status.RUNNING}
        self._across, self._down = np.max(list(self._places.values()), axis=0) + 1.2
        self._step = min(_LARGEST_STEP, (WIDTH - _BAR) / self._across, _MOST_HEIGHT / self._down)
        self._size = 72 * self._step * (0.5 if self._step >= _STEP_FOR_VALUES else 0.62)  # in points
        longest = _LETTER * max(len(str(name)) for name in qubits)
        self._font = min(10, max(_SMALLEST_FONT, 11 * self._step), 66 * self._step / longest)
        self.height = float(max(self._step * self._down, 1.3) + _FOOT)

    def draw(self, figure: FigureBase, quantity: Quantity | None) -> None:
        """With no quantity, the status alone."""
        axes, values = figure.subplots(), quantity.known if quantity else {}
        # A qubit far out of range would leave one shade for all the others.
        shaded = {key: at for key, at in values.items() if self._troubles.get(key) != Status.OUT_OF_RANGE}
        shades = ScalarMappable(Normalize(), colormaps["viridis"].with_extremes(bad="white"))
        shades.set_clim(*_limits(quantity, shaded) if quantity and shaded else (0, 1))
        if quantity and shaded:
            scale = quantity.scale
            ticks = FuncFormatter(lambda value, _: f"{value / scale.size:.10g}")
            bar = figure.colorbar(shades, ax=axes, format=ticks, aspect=6 * self.height, pad=0.02, shrink=0.9)
            bar.set_label(scale.heading(quantity.label), parse_math=False)
        segments = [[self._places[name] for name in link] for link in self._links]
        axes.add_collection(LineCollection(segments, colors="#aaaaaa", lw=self._size / 12 + 0.5, zorder=1))
        groups: dict[str, list[QubitName]] = defaultdict(list)
        for name in self._places:
            groups[self._statuses.get(name, "")].append(name)
        spare, keys = cycle(_OTHER_SHAPES), []
        for status, names in sorted(groups.items()):
            shape = _SHAPES.get(status) or next(spare)
            is_trouble = names[0] in self._troubles
            edge, width = (_RED, 1.6) if is_trouble else (GREY, 0.5)
            size = (
                max(1.1 * self._size, 11)
                if is_trouble and len(names) <= _MOST_NAMED_IN_TROUBLE
                else self._size
            )
            size *= {"D": 0.8, "s": 0.85, "^": 1.15, "X": 1.1}.get(shape, 1)
            fills = shades.to_rgba(np.array([shaded.get(name, np.nan) for name in names]))
            x, y = np.transpose([self._places[name] for name in names])
            axes.scatter(x, y, size**2, fills, marker=shape, edgecolors=edge, lw=width, zorder=2 + is_trouble)
            for name, fill in zip(names, fills, strict=True):
                self._label(axes, name, fill, quantity, size * (1.4 if shape == "D" else 1))
            label = f"{status or 'no trouble'} ({len(names):,})"
            keys.append(
                Line2D([], [], ls="", marker=shape, ms=9, mfc="white", mec=edge, mew=1.2, label=label)
            )
        axes.set(xlim=(-0.6, self._across - 0.6), ylim=(self._down - 0.5, -0.5), aspect="equal", anchor="C")
        axes.set_axis_off()
        where: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 0.2}
        axes.legend(handles=keys, ncols=min(len(keys), 5), frameon=False, handletextpad=0.2, **where)

    def _label(self, axes: Any, name: QubitName, fill: Any, quantity: Quantity | None, size: float) -> None:
        """The name in the mark and the value below it, as far as there is room."""
        place, font = self._places[name], self._font
        style = {"ha": "center", "parse_math": False, "zorder": 4, "in_layout": False}
        below = {"textcoords": "offset points", "va": "top", "bbox": _BOX, **style}
        if self._step < _STEP_FOR_NAMES or font < _SMALLEST_FONT:
            if name in self._troubles and len(self._troubles) <= _MOST_NAMED_IN_TROUBLE:
                beside = {"textcoords": "offset points", "weight": "bold", "path_effects": _HALO, **style}
                axes.annotate(str(name), place, (size / 2 + 3, size / 2), size=7, **beside)
            return
        is_dark = np.dot(fill[:3], (0.3, 0.59, 0.11)) < 0.5
        lines = [str(name)] if len(str(name)) * _LETTER * font > 1.05 * self._size else []
        if not lines:
            axes.text(
                *place, str(name), size=font, va="center", color="white" if is_dark else "black", **style
            )
        if quantity and self._step >= _STEP_FOR_VALUES and (each := quantity.estimates.get(name)):
            lines += [] if each.value is None else [quantity.scale.text(each.value)]
        if lines:
            axes.annotate("\n".join(lines), place, (0, -size / 2 - 2), size=0.92 * font, **below)


def _limits(quantity: Quantity, values: Mapping[QubitName, float]) -> tuple[float, float]:
    """Those of the colour bar. For a detuning, zero lies midway.

    It spans at least the usual interval, so that values which do not differ get similar shades.
    """
    low, high = min(values.values()), max(values.values())
    if quantity.name == "detuning":
        low, high = -max(-low, high), max(-low, high)
    widths = [2 * half_width_of(quantity.estimates[name].interval) for name in values]
    usual = median([each for each in widths if math.isfinite(each)] or [0.0])
    margin = max(usual - (high - low), 0.0) / 2 if usual or high > low else abs(high) / 10 or 1.0
    return low - margin, high + margin
