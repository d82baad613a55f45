"""Describes the layers of Pauli pulses that are played within a delay to reshape a Hamiltonian.

The delay is cut into equal steps, and step k evolves under Q_k·H·Q_k for a Pauli string Q_k, its toggling
*frame*. A device plays Q_1, waits, plays Q_2·Q_1, waits, and so on, and ends with Q_N, which undoes the last
frame.
"""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from sehlab.base import InputError, checked_count
from sehlab.model.pauli import MOST_QUBITS, Pauli, parse_within

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

_MOST_STEPS = 10**15
_WORD = 64  # bits


class Layers(ABC):
    """A rule that gives the frame of each step, so that a request need not list every pulse."""

    if TYPE_CHECKING:

        @property
        def steps(self) -> int: ...

    @property
    @abstractmethod
    def texts(self) -> tuple[str, ...]:
        """The strings from which the frames are made."""

    @abstractmethod
    def _frames(self, shot: int) -> Iterator[Pauli]: ...

    @abstractmethod
    def _mean_sign(self, clashes: int) -> float: ...

    @cached_property
    def strings(self) -> list[Pauli]:
        return [Pauli.parse(text) for text in self.texts]

    def pulses(self, shot: int = 0) -> Iterator[str]:
        """The steps + 1 layers that this shot of a request plays, such as "X0 Z2", or "I" for none."""
        last = Pauli()
        for frame in self._frames(checked_count("shot", shot)):
            yield str(frame.times(last)[1])
            last = frame
        yield str(last)

    def shares(self, terms: Iterable[str]) -> list[float]:
        """What each term is multiplied by, in the limit of many steps: 0 if it is averaged away."""
        return self.mean_signs([Pauli.parse(term) for term in terms])

    def mean_signs(self, terms: Sequence[Pauli]) -> list[float]:
        """The same as `shares`, for terms that are parsed already."""
        # Bit k says that string k anticommutes with this letter on this qubit.
        clashes: dict[tuple[int, str], int] = defaultdict(int)
        for index, string in enumerate(self.strings):
            for qubit, letter in string.factors.items():
                for other in "XYZ".replace(letter, ""):
                    clashes[qubit, other] |= 1 << index
        means = []
        for term in terms:
            odd = 0
            for factor in term.factors.items():
                odd ^= clashes[factor]
            means.append(self._mean_sign(odd))
        return means


def _checked_texts(given: object, name: str) -> tuple[str, ...]:
    texts = () if isinstance(given, str) or not isinstance(given, Iterable) else tuple(given)
    if not texts:
        raise InputError(f"{name} must be a list of Pauli strings, such as ['X0', 'Z1 Z2']; got {given!r}")
    for text in texts:
        parse_within(text, MOST_QUBITS, name)
    return texts


@dataclass(frozen=True)
class Cycle(Layers):
    """A fixed sequence of Pauli frames, as in dynamical decoupling.

    Each step evolves under Q·H·Q for its frame Q.

    Args:
        frames: Pauli strings, with "I" for none. Listing them forwards and then back makes the cycle
            symmetric.
        repeats: How many times the cycle is played within the delay.

    Example:
        >>> from sehlab.register import Cycle
        >>> echo = Cycle(["I", "X0"])
        >>> list(echo.pulses()), echo.shares(["Z0", "Z1"])
        (['I', 'X0', 'X0'], [0.0, 1.0])
    """

    frames: Sequence[str]
    repeats: int = 1

    def __post_init__(self) -> None:
        frames = _checked_texts(self.frames, "frames")
        repeats = checked_count("repeats", self.repeats, low=1, high=_MOST_STEPS // len(frames))
        object.__setattr__(self, "frames", frames)
        object.__setattr__(self, "repeats", repeats)

    @property
    def steps(self) -> int:
        return len(self.frames) * self.repeats

    @property
    def texts(self) -> tuple[str, ...]:
        return tuple(self.frames)

    def _frames(self, shot: int) -> Iterator[Pauli]:
        return (frame for _ in range(self.repeats) for frame in self.strings)

    def _mean_sign(self, clashes: int) -> float:
        return 1 - 2 * clashes.bit_count() / len(self.frames)


@dataclass(frozen=True)
class Twirl(Layers):
    """Random Pauli frames, which is qDRIFT over a group.

    Each is the product of a random subset of generators.

    Args:
        generators: Pauli strings. A term that anticommutes with any of them is averaged away.
        steps: Into how many equal steps the delay is cut.
        seed: Each shot has its own sequence, which depends only on this and the shot's place in its request.

    Example:
        >>> from sehlab.register import Twirl
        >>> Twirl(["X0", "Z1"], steps=100, seed=1).shares(["Z0", "X0 Z1"])
        [0.0, 1.0]
    """

    generators: Sequence[str]
    steps: int
    seed: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "generators", _checked_texts(self.generators, "generators"))
        object.__setattr__(self, "steps", checked_count("steps", self.steps, low=1, high=_MOST_STEPS))
        object.__setattr__(self, "seed", checked_count("seed", self.seed))

    @property
    def texts(self) -> tuple[str, ...]:
        return tuple(self.generators)

    def subsets(self, steps: range, shots: range) -> "NDArray[np.uint8]":
        """[step, shot] has a bit for each generator, lowest first. Logged runs depend on this very rule."""
        import numpy as np

        def counted(numbers: range) -> Any:
            return np.arange(numbers.start, numbers.stop, dtype=np.uint64)

        def splitmix(state: Any, count: Any) -> Any:
            mixed = state + (count + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
            for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
                mixed = (mixed ^ mixed >> np.uint64(shift)) * np.uint64(factor)
            return mixed ^ mixed >> np.uint64(31)

        words = range(-(-len(self.generators) // _WORD))
        of_seed = splitmix(np.uint64(self.seed), counted(words))
        bits = splitmix(splitmix(of_seed, counted(shots)[:, None]), counted(steps)[:, None, None])
        return np.asarray(bits, dtype="<u8").view(np.uint8)

    def _frames(self, shot: int) -> Iterator[Pauli]:
        for first in range(0, self.steps, 1024):
            for subset in self.subsets(range(first, min(first + 1024, self.steps)), range(shot, shot + 1)):
                bits, x, z = int.from_bytes(subset.tobytes(), "little"), 0, 0
                for index, generator in enumerate(self.strings):
                    if bits >> index & 1:
                        x, z = x ^ generator.x, z ^ generator.z
                yield Pauli(x, z)

    def _mean_sign(self, clashes: int) -> float:
        return float(not clashes)
