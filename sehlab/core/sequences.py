"""What a device can be asked to play: prepare, wait and pulse, measure."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar, NamedTuple, Self

from sehlab.base import InputError, checked, checked_count
from sehlab.core.qubit_names import QubitName
from sehlab.model.layers import Cycle, Twirl
from sehlab.model.states import ProductState, parse_product


class Rotation(NamedTuple):
    """A pulse that turns the qubit by `quarter_turns` times π/2, about the equatorial axis at `phase` rad."""

    quarter_turns: int
    phase: float


class PulseSequence:
    """The base of all that a device plays: `shots` repetitions of an evolution that lasts `delay` seconds.

    `Capabilities.sequences` lists the `kind` of each sequence that a device can play.

    Example:
        >>> [each.kind for each in (sehlab.Request(1e-6, 0.0, 100), sehlab.Echo(1e-6, 0.0, 100))]
        ['ramsey', 'echo']
    """

    kind: ClassVar[str]
    delay: float
    shots: int

    @property
    def rotations(self) -> tuple[Rotation, ...]:
        """The pulses of a sequence on one qubit. They are spaced evenly over the delay, end to end."""
        raise NotImplementedError

    def to_dict(self) -> dict[str, Any]:
        """The fields, ready for JSON."""
        return dict(vars(self))

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Self:
        """The inverse of `to_dict`. Other keys are ignored."""
        return cls(**{spec.name: values[spec.name] for spec in fields(cls)})  # type: ignore[arg-type]


@dataclass(frozen=True)
class Request(PulseSequence):
    """Ramsey shots: two π/2 pulses, after which P(1) = [1 + C cos(2π·detuning·delay - phase)] / 2.

    Args:
        delay: The time in which the qubit precesses, in s. It includes the precession during the pulses.
        phase: The phase of the second pulse, in rad.
        shots: How often the sequence is repeated.

    Example:
        >>> sehlab.Request(delay=2e-6, phase=0.0, shots=100).kind
        'ramsey'
    """

    kind: ClassVar[str] = "ramsey"
    delay: float
    phase: float
    shots: int

    @property
    def rotations(self) -> tuple[Rotation, ...]:
        return Rotation(1, 0.0), Rotation(1, self.phase)


@dataclass(frozen=True)
class Echo(PulseSequence):
    """Hahn echo shots: a π pulse halfway between two π/2 pulses, after which P(1) = [1 + C cos(phase)] / 2.

    Args:
        delay: The whole time between the π/2 pulses, in s.
        phase: The phase of the first pulse, in rad. An imperfect π pulse starts a fringe of its own, from the
            population that has relaxed. That fringe does not follow this phase, so it drops out of C.
        shots: How often the sequence is repeated.

    Example:
        >>> [pulse.quarter_turns for pulse in sehlab.Echo(20e-6, 0.0, 100).rotations]
        [1, 2, 1]
    """

    kind: ClassVar[str] = "echo"
    delay: float
    phase: float
    shots: int

    @property
    def rotations(self) -> tuple[Rotation, ...]:
        return Rotation(1, self.phase), Rotation(2, math.pi / 2), Rotation(1, 0.0)


@dataclass(frozen=True)
class Relaxation(PulseSequence):
    """T1 shots: a π pulse and a wait, after which P(1) = exp(-delay/T1).

    Args:
        delay: The wait from the pulse to the readout, in s.
        shots: How often the sequence is repeated.
        excited: If False the π pulse is left out, which shows what the ground state reads as.

    Example:
        >>> [pulse.quarter_turns for pulse in sehlab.Relaxation(50e-6, 100).rotations]
        [2, 0]
    """

    kind: ClassVar[str] = "relaxation"
    delay: float
    shots: int
    excited: bool = True

    @property
    def rotations(self) -> tuple[Rotation, ...]:
        return Rotation(2 if self.excited else 0, 0.0), Rotation(0, 0.0)


_LAYERS: dict[str, type[Cycle | Twirl]] = {"cycle": Cycle, "twirl": Twirl}


@dataclass(frozen=True)
class RegisterRequest(PulseSequence):
    """Shots on all qubits of a register: prepare a product state, let it evolve, and measure each qubit.

    Args:
        state: For each qubit, from qubit 0, one of `0 1 + - r l` or its (polar, azimuth) angles in rad.
        delay: The time of the evolution, in s.
        basis: X, Y or Z for each qubit, from qubit 0.
        shots: How often the sequence is repeated.
        layers: Pauli pulses to play during the delay, if any.

    Example:
        >>> sehlab.register.RegisterRequest("+0", delay=2e-6, basis="XZ", shots=100).kind
        'evolution'
    """

    kind: ClassVar[str] = "evolution"
    state: ProductState
    delay: float
    basis: str
    shots: int
    layers: Cycle | Twirl | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "state", parse_product(self.state))
        object.__setattr__(self, "delay", checked("delay", self.delay, "s", low=0, high=1e9))
        object.__setattr__(self, "shots", checked_count("shots", self.shots, low=1))
        qubits = len(self.state)
        if not isinstance(self.basis, str) or len(self.basis) != qubits or set(self.basis) - set("XYZ"):
            raise InputError(f"basis must have X, Y or Z for each of {qubits} qubits, got {self.basis!r}")
        if not isinstance(self.layers, Cycle | Twirl | None):
            raise InputError(f"layers must be a Cycle, a Twirl or None, got {self.layers!r}")
        for string in self.layers.strings if self.layers else ():
            if (last := string.min_qubits - 1) >= qubits:
                raise InputError(f"layers: {string} names qubit {last}, but the last is {qubits - 1}")

    @property
    def steps(self) -> int:
        """The number of equal waits into which the layers cut the delay."""
        return self.layers.steps if self.layers else 1

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON, whose size does not grow with the steps or the shots."""
        layers = self.layers and {"kind": type(self.layers).__name__.lower()} | {
            spec.name: getattr(self.layers, spec.name) for spec in fields(self.layers)
        }
        return {spec.name: getattr(self, spec.name) for spec in fields(RegisterRequest)} | {"layers": layers}

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Self:
        """The inverse of `to_dict`."""
        try:
            layers = dict(values.get("layers") or {})
            return cls(**{**values, "layers": _LAYERS[layers.pop("kind")](**layers) if layers else None})
        except (AttributeError, KeyError, TypeError) as error:
            raise InputError(f"not a register request: {error!r}") from None


@dataclass(frozen=True, kw_only=True)
class ColourRequest(RegisterRequest):
    """A register request that says which set of simultaneous experiments, or colour, it belongs to."""

    colour: int


QubitSequence = Request | Echo | Relaxation


@dataclass(frozen=True)
class ChipRequest(PulseSequence):
    """Shots that several qubits share. Each plays its own sequence, and all are read out together.

    The other qubits of the chip get no pulse, and so stay in 0.

    Args:
        parts: The `Request`, `Echo` or `Relaxation` of each qubit, by its name. All have the same `shots`.
        is_check: Whether the shots test for crosstalk, and serve no estimate. A device need not look at it.

    Example:
        >>> parts = {0: sehlab.Request(2e-6, 0.0, 100), 2: sehlab.Request(5e-6, 1.5, 100)}
        >>> request = sehlab.chip.ChipRequest(parts)
        >>> request.delay, request.shots
        (5e-06, 100)
    """

    kind: ClassVar[str] = "simultaneous"
    parts: Mapping[QubitName, QubitSequence]
    is_check: bool = False

    def __post_init__(self) -> None:
        parts = self.parts.values() if isinstance(self.parts, Mapping) else ()
        if not parts or not all(issubclass(kind, QubitSequence) for kind in set(map(type, parts))):
            raise InputError(
                f"parts must give a Request, Echo or Relaxation for each qubit, got {self.parts!r:.200}"
            )
        if len(counts := {part.shots for part in parts}) > 1:
            raise InputError(f"the parts of a ChipRequest must have the same shots, got {sorted(counts)}")
        object.__setattr__(self, "shots", counts.pop())
        object.__setattr__(self, "delay", max([part.delay for part in parts]))

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON, in lists over the qubits. The "phase" of a T1 shot is 1 if it is excited."""
        parts = self.parts.values()
        kinds = [part.kind for part in parts]
        return {
            "shots": self.shots,
            "is_check": self.is_check,
            "qubits": list(self.parts),
            "sequences": kinds if len(set(kinds)) > 1 else kinds[0],
            "requested_delays": [float(part.delay) for part in parts],
            "phases": [float(part.excited if isinstance(part, Relaxation) else part.phase) for part in parts],
        }

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Self:
        """The inverse of `to_dict`."""
        names, kinds, shots = values["qubits"], values["sequences"], values["shots"]
        kinds = [kinds] * len(names) if isinstance(kinds, str) else kinds
        parts: dict[QubitName, QubitSequence] = {}
        for name, kind, delay, phase in zip(
            names, kinds, values["requested_delays"], values["phases"], strict=True
        ):
            if kind == Relaxation.kind:
                parts[name] = Relaxation(delay, shots, bool(phase))
            else:
                parts[name] = (Echo if kind == Echo.kind else Request)(delay, phase, shots)
        return cls(parts, values["is_check"])


SEQUENCES: dict[str, type[PulseSequence]] = {
    each.kind: each for each in (Request, Echo, Relaxation, RegisterRequest, ChipRequest)
}
ONE_QUBIT_SEQUENCES = (Request.kind, Echo.kind, Relaxation.kind)
