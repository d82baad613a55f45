"""What sehlab's own protocols share: checked settings, a seed, the cost, and the steps of ask and tell."""

import math
import secrets
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import fields
from functools import cached_property
from typing import Any, Generic, TypeVar

from sehlab.base import InputError, checked, counted
from sehlab.base.settings import Keywords
from sehlab.base.unit_hints import hint_units_of_new
from sehlab.core.capabilities import Capabilities, Clock
from sehlab.core.flexible_round import FlexibleRound
from sehlab.core.outcomes import checked_outcomes
from sehlab.core.protocol import Protocol
from sehlab.core.result import Question
from sehlab.core.rounds import Cost, Round
from sehlab.core.sequences import PulseSequence
from sehlab.core.status import Status, StopShort


class RunState(ABC):
    """One run in progress. A subclass joins a policy, in `choose`, to an inference, in `infer`.

    Either may raise StopShort, which ends the run with that status.
    """

    def __init__(self, device: Capabilities, stop: StopShort | None = None) -> None:
        self.device, self.stop, self.cost = device, stop, Cost()
        self._pending: list[Any] | None = None

    @abstractmethod
    def choose(self) -> list[Any]:
        """The sequences of the next round."""

    @abstractmethod
    def infer(self, played: Round) -> None:
        """Learn from a round, whoever chose it. `cost` already includes it."""

    @property
    @abstractmethod
    def finished(self) -> bool:
        """Whether the run has reached its goal."""

    def flexible_round(self) -> FlexibleRound | None:
        """What `choose` would lay out, for a run that can learn from any round."""
        return None

    def share_delays(self) -> None:  # noqa: B027
        """Other qubits play in the same shots, and only if they ask for the same delay."""

    def start_at(self, seconds: float) -> None:  # noqa: B027
        """The first round comes this long after the run began."""

    def pending(self) -> list[Any]:
        """The next round, which is chosen once. An empty list ends the run."""
        if self._pending is None:
            try:
                self._pending = [] if self.stop or self.finished else self.choose()
            except StopShort as stop:
                self._pending, self.stop = [], stop
        return self._pending

    def follow(self, requests: Sequence[PulseSequence]) -> bool:
        """Take a logged round in place of the policy's choice. False if the run cannot use it."""
        if self.stop or self.finished:
            return False
        self._pending = list(requests)
        return True

    def take(self, played: Round) -> None:
        """Add up a round's cost and learn from it. A StopShort is kept, and becomes the run's status."""
        self.cost.add(played)
        self._pending = None
        try:
            self.infer(played)
        except StopShort as stop:
            self.stop = stop


State = TypeVar("State", bound=RunState)


class StandardProtocol(Keywords, Protocol, Generic[State]):
    """A protocol whose settings are the fields of a frozen dataclass, and whose run is a `RunState`.

    A subclass gives `_new_state`, and builds its `result` on `_common_fields`.
    """

    def __post_init__(self) -> None:
        hint_units_of_new(self, vars(self))
        super().__post_init__()

    @abstractmethod
    def _new_state(self, device: Capabilities) -> State:
        """A run on this device, before its first round."""

    @property
    def settings(self) -> dict[str, Any]:
        """The keywords that build this protocol again, ready for JSON."""
        values = {spec.name: getattr(self, spec.name) for spec in fields(self)}  # type: ignore[arg-type]
        values = {key: "inf" if value == math.inf else value for key, value in values.items()}
        return values | {"seed": self._seed} if "seed" in values else values

    def adapt(self, capabilities: Capabilities) -> None:
        """Plan for this device. Call it before the first `tell`. Without it, the device is taken as ideal."""
        if self._has_state and self._run.cost.rounds:
            raise InputError("this protocol has already been played; make a new one for each run")
        require_suitable(self, capabilities, "the device")
        self._begin(capabilities)

    def ask(self) -> list[Any]:
        """The sequences of the next round, the same until it is told. The list is empty once finished."""
        return list(self._run.pending())

    def tell(
        self, counts: Iterable[Any], *, delays: Iterable[float] | None = None, elapsed: float | None = None
    ) -> None:
        """Take the outcome of the round that `ask` gave.

        Args:
            counts: The reading of each sequence: for one qubit, its count of ones.
            delays: The delays that were really played, in s. By default, those asked for.
            elapsed: The seconds since the last round. By default, what the declared overheads add up to.
        """
        device, requests = self._run.device, tuple(self._run.pending())
        if not requests:
            raise InputError("the protocol has finished, so there is nothing to tell it")
        outcomes = checked_outcomes(device.readout, requests, counts, delays)
        if elapsed is None:
            untimed = Round(requests, outcomes, 0.0)
            elapsed = untimed.evolution_time + untimed.shots * device.shot_overhead + device.round_latency
        self._take(Round(requests, outcomes, checked("elapsed", elapsed, "s", low=0, high=1e30)))

    def _begin(self, device: Capabilities) -> None:
        object.__setattr__(self, "_state", self._new_state(device))

    @property
    def _run(self) -> RunState:
        """What faces the device."""
        return self._state

    def _take(self, played: Round) -> None:
        self._run.take(played)

    def _common_fields(self, success: Status = Status.CONVERGED) -> dict[str, Any]:
        """The status, the question and the cost, as keywords of a result."""
        state = self._run
        status = success if state.finished else Status.RUNNING
        return (
            vars(state.cost)
            | {"question": self._question}
            | (vars(state.stop) if state.stop else {"status": status})
        )

    @cached_property
    def _question(self) -> Question:
        return Question.of(self.settings)

    @cached_property
    def _state(self) -> State:
        return self._new_state(Capabilities(clock=Clock.RESTART))

    @property
    def _has_state(self) -> bool:
        return "_state" in vars(self)

    @cached_property
    def _seed(self) -> int:
        """For a protocol with a `seed` field: that seed, or else the run's, or else a random one."""
        given: int | None = getattr(self, "seed", None)
        return secrets.randbits(32) if given is None else given

    def _offer_seed(self, seed: int) -> None:
        """Use the run's seed, unless the protocol has its own or has already been played."""
        if getattr(self, "seed", seed) is None and not (self._has_state and self._run.cost.rounds):
            object.__setattr__(self, "_seed", seed)
            if self._has_state:
                self._begin(self._run.device)

    def _tell_round(self, played: Round) -> None:
        if type(self).tell is StandardProtocol.tell:  # the round is checked, and keeps its single shots
            self._take(played)
        else:
            super()._tell_round(played)

    @property
    def _is_flexible(self) -> bool:
        return type(self._state).flexible_round is not RunState.flexible_round

    def _flexible_round(self) -> FlexibleRound | None:
        return None if self._state.stop or self._state.finished else self._state.flexible_round()

    def _join_chip(self, shares_delays: bool) -> None:
        if shares_delays:
            self._state.share_delays()

    def _start_at(self, seconds: float) -> None:
        self._state.start_at(seconds)

    def _follow(self, requests: Sequence[PulseSequence]) -> bool:
        return self._run.follow(requests)


def require_suitable(protocol: Protocol, device: Capabilities, device_name: str) -> None:
    """Raise InputError unless the device plays the protocol's sequences and returns what it can use."""
    if missing := [kind for kind in protocol.sequences_needed if kind not in device.sequences]:
        if "evolution" in missing:
            raise InputError(f"{device_name} is no register of many qubits, which learning needs")
        if "evolution" in device.sequences:
            raise InputError(
                f"{device_name} is a register of many qubits, and {protocol.name} measures one. "
                'Name its qubits, as with qubits="all". sehlab.register.RegisterQubit gives one of them.'
            )
        if "simultaneous" in device.sequences:
            raise InputError(
                f"{device_name} is a chip of {counted(device.qubits, 'qubit')}. Name those to measure, "
                'as with --qubits all or --qubits 0,2,5, or in Python qubits="all".'
            )
        raise InputError(
            f"{protocol.name} needs {' and '.join(missing)} sequences, "
            f"and {device_name} plays only {' and '.join(device.sequences)}"
        )
    if device.readout not in protocol.readouts_accepted:
        accepted = " or ".join(protocol.readouts_accepted)
        reason = f"{protocol.name} needs {accepted}, and the readout of {device_name} is {device.readout}"
        if device.readout == "signal" and protocol.kind == "sense":
            reason += (
                ". Its interval rests on single shots. The default protocol, adaptive, takes an average."
            )
        raise InputError(reason)
