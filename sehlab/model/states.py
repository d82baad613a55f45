"""Parses product states as people write them, such as "+0". Qubit 0 comes first."""

import cmath
import math
from collections.abc import Iterable, Sequence

from sehlab.base import InputError, checked

QubitState = str | tuple[float, float]
"""One of 0 1 + - r l, or the polar and azimuthal angles on the Bloch sphere."""
ProductState = str | Sequence[QubitState]

_HALF = math.sqrt(0.5)
_LABELS: dict[str, tuple[complex, complex]] = {
    "0": (1, 0),
    "1": (0, 1),
    "+": (_HALF, _HALF),
    "-": (_HALF, -_HALF),
    "r": (_HALF, 1j * _HALF),
    "l": (_HALF, -1j * _HALF),
}
_HOW = "each qubit is one of 0 1 + - r l, or (polar, azimuth) in rad"


def parse_product(state: object) -> str | tuple[QubitState, ...]:
    """Check a product state, and give it as text if it has labels only."""
    if isinstance(state, str) and _LABELS.keys() >= set(state):
        return state
    if not isinstance(state, Iterable):
        raise InputError(f"state: {_HOW}; got {state!r}")
    parts = tuple(_parse_qubit(part, qubit) for qubit, part in enumerate(state))
    labels = [part for part in parts if isinstance(part, str)]
    return "".join(labels) if len(labels) == len(parts) else parts


def _parse_qubit(part: object, qubit: int) -> QubitState:
    if isinstance(part, str):
        if part in _LABELS:
            return part
    elif type(part) is tuple and len(part) == 2 and all(type(a) is float and abs(a) <= 1e9 for a in part):
        return part  # a large register has many, and the full check is slow
    elif isinstance(part, Iterable) and len(angles := list(part)) == 2:
        name = f"an angle of qubit {qubit}"
        polar, azimuth = (checked(name, angle, "rad", low=-1e9, high=1e9) for angle in angles)
        return polar, azimuth
    raise InputError(f"state: {_HOW}; qubit {qubit} is {part!r}")


def spinors(state: ProductState) -> list[tuple[complex, complex]]:
    """The amplitudes of 0 and 1 for each qubit of a checked state."""
    return [
        _LABELS[part]
        if isinstance(part, str)
        else (math.cos(part[0] / 2), cmath.rect(math.sin(part[0] / 2), part[1]))
        for part in state
    ]
