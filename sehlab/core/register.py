"""The interface to a register of many qubits: requests in, bits out, capabilities declared."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

from sehlab.base.errors import InputError
from sehlab.base.units import checked, checked_count
from sehlab.core.device import Capabilities, Clock, Request
from sehlab.model.layers import Cycle, Twirl
from sehlab.model.pauli import MOST_QUBITS
from sehlab.model.states import ProductState, parse_product

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import ArrayLike, NDArray
    from qcodes.station import Station

__all__ = ["Cycle", "RegisterCapabilities", "RegisterDevice", "RegisterOutcome", "RegisterRequest", "Twirl"]

_LAYERS: dict[str, type[Cycle | Twirl]] = {"cycle": Cycle, "twirl": Twirl}


def _values(instance: Any, kind: Any = None) -> dict[str, Any]:
    return {spec.name: getattr(instance, spec.name) for spec in fields(kind or instance)}


@dataclass(frozen=True)
class RegisterRequest:
    """Prepare a product state, wait for `delay` with `layers` in between, and measure each qubit.

    Each qubit of `state` is one of 0 1 + - r l, or its (polar, azimuth) on the Bloch sphere. `basis` has X, Y
    or Z for each. Qubit 0 comes first in both.
    """

    state: ProductState
    delay: float
    basis: str
    shots: int
    layers: Cycle | Twirl | None = None

    def __post_init__(self) -> None:
        vars(self).update(
            state=parse_product(self.state),
            delay=checked("delay", self.delay, "s", low=0, high=1e9),
            shots=checked_count("shots", self.shots, low=1),
        )
        qubits = len(self.state)
        if not isinstance(self.basis, str) or len(self.basis) != qubits or set(self.basis) - set("XYZ"):
            raise InputError(f"basis must have X, Y or Z for each of {qubits} qubits, got {self.basis!r}")
        if not isinstance(self.layers, Cycle | Twirl | None):
            raise InputError(f"layers must be a Cycle, a Twirl or None, got {self.layers!r}")
        for string in self.layers.strings if self.layers else ():
            if string.reach > qubits:
                raise InputError(
                    f"layers: {string} names qubit {string.reach - 1}, but the last is {qubits - 1}"
                )

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON, whose size does not grow with the steps or the shots."""
        layers = self.layers and {"kind": type(self.layers).__name__.lower()} | _values(self.layers)
        return _values(self, RegisterRequest) | {"layers": layers}

    @staticmethod
    def from_dict(values: Mapping[str, Any]) -> "RegisterRequest":
        try:
            layers = dict(values.get("layers") or {})
            return RegisterRequest(
                **{**values, "layers": _LAYERS[layers.pop("kind")](**layers) if layers else None}
            )
        except (AttributeError, KeyError, TypeError) as error:
            raise InputError(f"not a register request: {error!r}") from None


@dataclass(frozen=True, eq=False)
class RegisterOutcome:
    """`bits[shot, qubit]` is 0 for the eigenvalue +1 and 1 for -1. `delay` is the one really played."""

    bits: "NDArray[np.int8]" = field(repr=False)  # signed, so that 1 - 2*bits is the eigenvalue
    delay: float


def checked_outcomes(
    requests: Sequence[RegisterRequest], bits: "Iterable[ArrayLike]", delays: Iterable[float] | None
) -> list[RegisterOutcome]:
    """The answer to these requests, or an InputError if it is impossible."""
    import numpy as np

    told = list(bits) if isinstance(bits, Iterable) else [bits]
    delays = [request.delay for request in requests] if delays is None else delays
    played = list(delays) if isinstance(delays, Iterable) else [delays]
    for name, values in (("arrays of bits", told), ("delays", played)):
        if len(values) != len(requests):
            raise InputError(f"expected {len(requests)} {name}, one for each request, got {len(values)}")
    outcomes = []
    for index, (request, given, delay) in enumerate(zip(requests, told, played, strict=True)):
        shape = request.shots, len(request.state)
        array: NDArray[Any] = np.empty(0)
        with suppress(ValueError):  # ragged rows
            array = np.asarray(given)
        if array.shape != shape or not ((array == 0) | (array == 1)).all():
            raise InputError(f"the bits of request {index} must be 0 or 1, in {shape[0]} rows of {shape[1]}")
        delay = checked("a played delay", delay, "s", low=0, high=1e9)
        outcomes.append(RegisterOutcome(array.astype(np.int8, copy=False), delay))
    return outcomes


@dataclass(frozen=True, kw_only=True)
class RegisterCapabilities:
    """What a register can play, and how long it takes. Each wait is a whole number of `delay_step`."""

    qubits: int
    clock: Clock = Clock.FREE_RUNNING
    min_pulse_spacing: float = 0.0
    """The shortest wait from one layer to the next."""
    pulse_duration: float = 0.0
    """Of an X or Y pulse, centred on its layer. Z takes no time, and a π/2 pulse half as long."""
    max_delay: float | None = None
    delay_step: float | None = None
    max_request_shots: int | None = None
    shot_overhead: float = 0.0
    round_latency: float = 0.0
    readout_error: tuple[float, float] | None = None
    """P(read 1 | 0) and P(read 0 | 1), if the device has measured them."""
    ideal_reshaping: bool = False
    """Whether the device is a simulator that plays no layers, and evolves under their average instead."""

    def __post_init__(self) -> None:
        own = {
            "qubits": checked_count("qubits", self.qubits, low=1, high=MOST_QUBITS),
            "min_pulse_spacing": checked("min_pulse_spacing", self.min_pulse_spacing, "s", low=0, high=1e9),
            "pulse_duration": checked("pulse_duration", self.pulse_duration, "s", low=0, high=1e9),
            "ideal_reshaping": bool(self.ideal_reshaping),
        }
        shared = Capabilities(**{key: value for key, value in vars(self).items() if key not in own})
        vars(self).update({key: getattr(shared, key) for key in vars(self) if key not in own} | own)

    def delay_to_play(self, request: RegisterRequest) -> float:
        """Round each of a request's waits up to the grid, or refuse a request beyond the limits."""
        if not isinstance(request, RegisterRequest):
            raise InputError(f"a register plays a RegisterRequest, got {request!r}")
        if len(request.state) != self.qubits:
            raise InputError(
                f"the request has {len(request.state)} qubits, and the register has {self.qubits}"
            )
        steps = request.layers.steps if request.layers else 1
        grid = Capabilities(delay_step=self.delay_step, max_request_shots=self.max_request_shots)
        wait = grid.delay_to_play(Request(request.delay / steps, 0.0, request.shots))
        delay = wait * steps if self.delay_step else request.delay
        if request.layers and wait < self.min_pulse_spacing * (1 - 1e-12):
            raise InputError(
                f"{steps:,} steps in {delay:g} s put the layers {wait:g} s apart, "
                f"below min_pulse_spacing ({self.min_pulse_spacing:g} s)"
            )
        if self.max_delay is not None and delay > self.max_delay * (1 + 1e-12):
            raise InputError(f"a delay of {delay:g} s does not fit max_delay ({self.max_delay:g} s)")
        return delay


class RegisterDevice(ABC):
    """Anything that plays requests on many qubits."""

    station: "Station | None" = None
    """The station whose snapshot goes into the log. `open_register` sets it."""

    @property
    @abstractmethod
    def capabilities(self) -> RegisterCapabilities:
        """What the device can play now."""

    @abstractmethod
    def play(self, requests: Sequence[RegisterRequest]) -> list[RegisterOutcome]:
        """Play a batch and return one outcome for each request, in order."""

    def now(self) -> float:
        """Seconds on the clock by which the qubits wander: real time, except in a simulator."""
        return time.perf_counter()

    def recover(self) -> None:  # noqa: B027
        """Get the instruments back into a known state after a TransientError, before the next try."""

    def shutdown(self) -> None:  # noqa: B027
        """Turn every output off. It may be called twice, and `play` must work after it."""
