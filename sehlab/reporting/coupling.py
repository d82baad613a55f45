"""Learned coefficients, drawn on the graph of the qubits that they couple."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import networkx as nx
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.patheffects import AbstractPathEffect, withStroke
from matplotlib.ticker import EngFormatter

from sehlab.base import render
from sehlab.base.arrays import Floats
from sehlab.core import LearningResult
from sehlab.model.pauli import Pauli
from sehlab.reporting.graph_layout import by_springs

_MOST_LABELLED = 20
_GREY = "#999999"
_HALO: list[AbstractPathEffect] = [withStroke(linewidth=2, foreground="white")]
_BOX = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 1}
_BOXED: dict[str, Any] = {"ha": "center", "va": "center", "bbox": _BOX}

_Shown = dict[tuple[int, ...], tuple[str, float]]


def draw_coupling_map(axes: Axes, result: LearningResult) -> None:
    """A qubit or a link shows its largest term. Z and ZZ alone are shown as labs quote them."""
    terms = {Pauli.parse(text): value for text, value in result.coefficients.items()}
    intervals = {Pauli.parse(text): interval for text, interval in result.intervals.items()}
    graph: nx.Graph[int] = nx.Graph()
    graph.add_nodes_from(sorted({qubit for term in terms for qubit in term.factors}))
    graph.add_edges_from(pair for term in terms for pair in combinations(term.factors, 2))
    crosstalk = all(not term.x and len(term.factors) < 3 for term in terms)
    shown: _Shown = {}
    for term, value in sorted(terms.items(), key=lambda item: abs(item[1])):
        if result.question.is_narrowed_by(intervals[term]):
            factor = (-2) ** len(term.factors) if crosstalk else 1
            shown[tuple(term.factors)] = "" if crosstalk else "".join(term.factors.values()), factor * value
    field_title = "Detuning, -2·c(Z)" if crosstalk else "Largest field"
    link_title = "ZZ crosstalk, 4·c(ZZ)" if crosstalk else "Largest coupling"
    places, labelled = by_springs(graph), len(graph) <= _MOST_LABELLED
    qubits, links = [(qubit,) for qubit in graph], [tuple(sorted(edge)) for edge in graph.edges]
    link_colours = _colours(axes, links, shown, "PuOr_r", link_title)
    segments = [[places[qubit] for qubit in link] for link in links]
    width = 7 if labelled else 3
    axes.add_collection(LineCollection(segments, colors=_GREY, linewidths=width + 1, zorder=1))
    axes.add_collection(LineCollection(segments, colors=link_colours, linewidths=width, zorder=1))
    x, y = np.array(list(places.values())).T
    qubit_colours = _colours(axes, qubits, shown, "coolwarm", field_title)
    # In a long chain the links are short, and the qubits must not hide them.
    link = np.median([np.hypot(*(a - b)) for a, b in segments]) / np.ptp(x) if segments else 1
    size = min(420, 7000 / len(graph), float(300 * link) ** 2)
    axes.scatter(x, y, s=size, c=qubit_colours, edgecolors=_GREY, zorder=2, clip_on=False)
    for key in dict.fromkeys((*qubits, *shown)) if labelled else ():
        place = tuple(np.mean([places[qubit] for qubit in key], axis=0))
        if len(key) == 1:
            axes.annotate(str(key[0]), place, ha="center", va="center", fontsize="small", path_effects=_HALO)
        if key in shown:
            letters, value = shown[key]
            text, offset = f"{letters} {render(value, 'Hz')}".strip(), {1: -19, 2: 13}.get(len(key), 0)
            axes.annotate(text, place, (0, offset), textcoords="offset points", size="x-small", **_BOXED)
    axes.margins(0.1)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_axis_off()


def _colours(axes: Axes, keys: Sequence[tuple[int, ...]], shown: _Shown, palette: str, title: str) -> Floats:
    """The colour of each qubit or link, with a colour bar. White stands for no term, or an unknown one."""
    values = np.array([shown[key][1] if key in shown else np.nan for key in keys])
    largest = float(np.nanmax(np.abs(values), initial=0))
    scale = ScalarMappable(Normalize(-largest, largest), colormaps[palette].with_extremes(bad="white"))
    if largest:
        hertz = EngFormatter("Hz")
        axes.figure.colorbar(scale, ax=axes, label=title, format=hertz, shrink=0.85, aspect=30, pad=0.02)
    return np.asarray(scale.to_rgba(values), dtype=np.float64)
