"""Where to draw each qubit, knowing only which are linked."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import networkx as nx
import numpy as np

from sehlab.base.arrays import Floats
from sehlab.core import Link, QubitName

_MOST_BY_SPRINGS = 300
_LONGEST_ROW = 12  # a longer chain is folded
_ASPECT = 1.6  # the width over the height that suits a page
_Places = dict[QubitName, complex]


def chip_places(qubits: Sequence[QubitName], links: Iterable[Link]) -> dict[QubitName, tuple[float, float]]:
    """Across and down, in units of a link. Pieces that no link joins lie side by side, in rows."""
    numbers = _numbers(qubits)
    graph: nx.Graph[QubitName] = nx.Graph()
    graph.add_nodes_from(sorted(qubits, key=numbers.__getitem__))
    graph.add_edges_from(links)
    pieces = []
    for members in nx.connected_components(graph):
        piece: nx.Graph[QubitName] = nx.Graph()
        piece.add_nodes_from(sorted(members, key=numbers.__getitem__))
        piece.add_edges_from(graph.edges(piece))
        pieces.append(_as_chain(piece) or _as_rows(piece, numbers) or _as_any_graph(piece))
    return {name: (place.real, place.imag) for name, place in _side_by_side(pieces).items()}


def by_springs(graph: "nx.Graph[Any]") -> Mapping[Any, Floats]:
    """Lay the graph out with links of about equal length, turned so that most lie along the axes."""
    if len(graph) > _MOST_BY_SPRINGS:
        found = nx.spectral_layout(graph)
    else:
        lengths = dict(nx.all_pairs_shortest_path_length(graph))
        apart = max(max(row.values()) for row in lengths.values()) / 2 + 1
        distances = {a: {b: lengths[a].get(b, apart) for b in graph} for a in graph}
        found = nx.kamada_kawai_layout(graph, distances)
    points = {qubit: complex(*found[qubit]) for qubit in graph}
    slant = np.angle(sum((points[a] - points[b]) ** 4 for a, b in graph.edges)) / 4
    turned = np.array(list(points.values())) * np.exp(-1j * slant)
    turned = turned * 1j if np.ptp(turned.imag) > np.ptp(turned.real) else turned
    turned = -turned if turned[0].real > turned[-1].real else turned
    return dict(zip(graph, np.column_stack([turned.real, turned.imag]), strict=True))


def _numbers(qubits: Sequence[QubitName]) -> dict[QubitName, int]:
    """The number in each name, as 7 in Q7. If those do not tell the qubits apart, their place in the list."""
    found = {
        name: int(match[1]) for name in qubits if (match := re.search("([0-9]{1,9})[^0-9]*$", str(name)))
    }
    is_unique = len(set(found.values())) == len(qubits)
    return found if is_unique else {name: place for place, name in enumerate(qubits)}


def _row_length(area: float) -> int:
    return math.ceil(area if area <= _LONGEST_ROW else math.sqrt(_ASPECT * area))


def _as_chain(graph: "nx.Graph[QubitName]") -> _Places | None:
    """A line, which winds to and fro if it is long."""
    if graph.number_of_edges() >= len(graph) or any(links > 2 for _, links in graph.degree):
        return None
    end, width = next(name for name, links in graph.degree if links < 2), _row_length(len(graph))
    places = {}
    for index, name in enumerate(nx.dfs_preorder_nodes(graph, end)):
        row, column = divmod(index, width)
        places[name] = complex(width - 1 - column if row % 2 else column, row)
    return places


def _as_rows(graph: "nx.Graph[QubitName]", numbers: Mapping[QubitName, int]) -> _Places | None:
    """For a lattice that is numbered row by row, as grids and heavy-hex chips usually are.

    A link to the next number then leads across, and any other leads down. None if that does not fit.
    """

    def step(start: QubitName, end: QubitName) -> complex:
        ahead = numbers[end] - numbers[start]
        return ahead if abs(ahead) == 1 else math.copysign(1, ahead) * 1j

    first = next(iter(graph))
    places = {first: 0j}
    for start, end in nx.bfs_edges(graph, first):
        places[end] = places[start] + step(start, end)
    fits = all(places[end] - places[start] == step(start, end) for start, end in graph.edges)
    return places if fits and len(set(places.values())) == len(places) else None


def _as_any_graph(graph: "nx.Graph[QubitName]") -> _Places:
    places = {name: complex(*place) for name, place in by_springs(graph).items()}
    points = np.array(list(places.values()))
    nearest = [np.partition(np.abs(points - point), 1)[1] for point in points]
    spacing = float(np.median(nearest)) or 1 / len(points)
    return {name: place / spacing for name, place in places.items()}


def _side_by_side(pieces: Sequence[_Places]) -> _Places:
    corners, sizes = [], []
    for piece in pieces:
        points = np.array(list(piece.values()))
        corners.append(complex(points.real.min(), points.imag.min()))
        sizes.append(complex(np.ptp(points.real) + 1, np.ptp(points.imag) + 1))
    width = max(_row_length(sum(size.real * size.imag for size in sizes)), *(size.real for size in sizes))
    places: _Places = {}
    left = top = bottom = 0.0
    for piece, corner, size in zip(pieces, corners, sizes, strict=True):
        if left + size.real > width:
            left, top = 0.0, bottom
        places |= {name: place - corner + complex(left, top) for name, place in piece.items()}
        left, bottom = left + size.real, max(bottom, top + size.imag)
    return places
