"""Turns the delays and phases of one colour into requests, and their bits back into the shots of each gap."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, lru_cache
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from sehlab.core import ColourRequest, RegisterRequest
from sehlab.model.layers import Cycle, Twirl
from sehlab.model.states import QubitState, spinors
from sehlab.protocols.learning.design import ColourPlan
from sehlab.protocols.learning.gaps import TURN, DelayStep, Shots, radians

_EIGENSTATES = {"X": "+-", "Y": "rl", "Z": "01"}
# The probe turns from the first, which is read, to the second.
_ACROSS = {"X": ("Y", "Z"), "Y": ("Z", "X"), "Z": ("X", "Y")}
_CONTEXTS = 4  # with `verify`, each request is split into this many, with other states of the idle qubits


@cache
def probe_state(axis: str, phase: int) -> QubitState:
    """The state from which a gap f gives P(1) = [1 + cos(2πft - phase)] / 2."""
    read, other = _ACROSS[axis]
    quarters, rest = divmod(phase, TURN // 4)
    if not rest:
        (ahead, behind), (left, right) = tuple(_EIGENSTATES[read]), tuple(_EIGENSTATES[other])
        return (behind, left, ahead, right)[quarters]
    bloch = {axis: 0.0, read: -math.cos(radians(phase)), other: math.sin(radians(phase))}
    return math.acos(bloch["Z"]), math.atan2(bloch["Y"], bloch["X"])


@lru_cache(maxsize=16 * TURN)
def _phase_of(axis: str, state: QubitState) -> int:
    ((zero, one),) = spinors([state])
    across = 2 * zero.conjugate() * one
    bloch = {"X": across.real, "Y": across.imag, "Z": abs(zero) ** 2 - abs(one) ** 2}
    read, other = _ACROSS[axis]
    return round(TURN * math.atan2(bloch[other], -bloch[read]) / math.tau) % TURN


class Experiments:
    """The requests of one colour. Its gaps are numbered patch by patch, and then by the spectators' state."""

    def __init__(self, index: int, plan: ColourPlan) -> None:
        colour, pacing = plan.colour, plan.reshaping.pacing
        self._index, self._colour, self._pacing = index, colour, pacing
        self._group = plan.reshaping.group
        *self.first_gaps, self.gaps = accumulate((patch.states for patch in colour.patches), initial=0)
        basis = ["Z"] * pacing.device.qubits
        for patch in colour.patches:
            for qubit, axis in patch.term.factors.items():
                basis[qubit] = _ACROSS[axis][0] if qubit == patch.probe else axis
        self._basis = "".join(basis)
        self._contexts = _CONTEXTS if plan.goal.verify else 1

    def requests(self, step: DelayStep, rng: np.random.Generator) -> Iterator[ColourRequest]:
        """Each patch goes through its states and phases in its own order. Idle qubits get random states.

        An unlisted term that reaches from a probe to such qubits then changes sign from request to request.
        It makes the fringe beat, which is noticed, where it would otherwise have shifted the gap.
        """
        colour, device = self._colour, self._pacing.device
        delay, cycles = self._pacing.cut(step.delay)
        fewest = math.ceil(step.shots / (device.max_request_shots or step.shots))
        copies = max(fewest, min(step.shots, self._contexts if delay else 1))
        slots = 4 * colour.states * copies
        states: list[list[QubitState]] = np.array(["0", "1"])[
            rng.integers(2, size=(slots, device.qubits))
        ].tolist()
        for patch, first in zip(colour.patches, self.first_gaps, strict=True):
            axes, phases = patch.term.factors, step.phases[first : first + patch.states].tolist()
            for state, slot in zip(states, rng.permutation(slots).tolist(), strict=True):
                spectators, turn = slot // 4 % patch.states, slot % 4
                phase = (phases[spectators][turn % 2] + turn // 2 * TURN // 2) % TURN
                state[patch.probe] = probe_state(axes[patch.probe], phase)
                for bit, qubit in enumerate(patch.spectators):
                    state[qubit] = _EIGENSTATES[axes[qubit]][spectators >> bit & 1]
        group, shots = self._group, math.ceil(step.shots / copies)
        layers = (
            Cycle(group.frames, cycles) if self._pacing.period > 1 else Twirl(group.generators, cycles, 0)
        )
        for state in states:
            if isinstance(layers, Twirl):
                layers = replace(layers, seed=int(rng.integers(2**53)))
            yield ColourRequest(state, delay, self._basis, shots, layers, colour=self._index)

    def fits(self, request: RegisterRequest) -> bool:
        """Whether a logged request measures this colour's gaps."""
        return request.basis == self._basis

    def shots(self, played: Sequence[tuple[RegisterRequest, NDArray[np.int8], float]]) -> list[Shots]:
        """Sort bits by what the requests themselves say, so that a log needs no knowledge of the seed.

        A spectator that flips, by T1 or a faulty pulse, mixes in another gap. Such a shot counts as 0. That
        is one more readout error, which the opposite phases turn into a mere loss of contrast.
        """
        patches = self._colour.patches
        # Each patch's probe and then its spectators, which must all read as wanted for a 1.
        qubits = [qubit for patch in patches for qubit in (patch.probe, *patch.spectators)]
        starts = list(accumulate((len(patch.term.factors) for patch in patches[:-1]), initial=0))
        pools: list[dict[tuple[float, int], bytearray]] = [defaultdict(bytearray) for _ in range(self.gaps)]
        for request, bits, delay in played:
            state, size = request.state, request.shots
            prepared = [state[qubit] in ("1", "-", "l") for qubit in qubits]
            wanted = np.array(prepared)
            wanted[starts] = True
            columns = np.logical_and.reduceat(bits[:, qubits] == wanted, starts, axis=1).T.tobytes()
            for place, (patch, gap, start) in enumerate(zip(patches, self.first_gaps, starts, strict=True)):
                gap += sum(prepared[start + 1 + bit] << bit for bit in range(len(patch.spectators)))
                phase = _phase_of(patch.term.factors[patch.probe], state[patch.probe])
                pools[gap][delay, phase] += columns[place * size : (place + 1) * size]
        return list(pools)
