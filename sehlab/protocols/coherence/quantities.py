"""The three coherence times, and the pulse sequence that measures each."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from sehlab.base import InputError, quoted
from sehlab.base.settings import one_of
from sehlab.core import Echo, QubitSequence, Relaxation, Request


@dataclass(frozen=True)
class Quantity:
    """A coherence time: the delay at which the contrast of one kind of sequence has fallen to 1/e.

    The contrast is P(1) at phase 0 minus P(1) at phase π. A relaxation sequence has no phase, so here 0
    stands for the sequence with its π pulse, and π for the one without.
    """

    name: str
    label: str
    kind: str
    """The kind of sequence, as `Capabilities.sequences` names it."""

    @property
    def precesses(self) -> bool:
        """Whether the detuning turns the fringe, so that the phase of its maximum is unknown."""
        return self.kind == Request.kind

    def sequence(self, delay: float, phase: float, shots: int) -> QubitSequence:
        """The sequence to play for this delay in s and this phase in rad."""
        if self.kind == Relaxation.kind:
            return Relaxation(delay, shots, excited=phase == 0)
        return Request(delay, phase, shots) if self.precesses else Echo(delay, phase, shots)


QUANTITIES = {
    "t1": Quantity("t1", "T1", Relaxation.kind),
    "t2_star": Quantity("t2_star", "T2*", Request.kind),
    "t2_echo": Quantity("t2_echo", "T2 echo", Echo.kind),
}


def phase_of(sequence: QubitSequence) -> float:
    """The phase that `Quantity.sequence` was given."""
    if isinstance(sequence, Relaxation):
        return 0.0 if sequence.excited else math.pi
    return sequence.phase


def quantity_names(given: object) -> tuple[str, ...]:
    """The names in a list, or in text such as "t1,t2_echo", each once and in the usual order."""
    listed = given.replace(",", " ").split() if isinstance(given, str) else given
    names = set(map(one_of("quantity", QUANTITIES), listed)) if isinstance(listed, Iterable) else set()
    if not names:
        raise InputError(f"quantities must list some of {', '.join(QUANTITIES)}, got {quoted(given)}")
    return tuple(name for name in QUANTITIES if name in names)
