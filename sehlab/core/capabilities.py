"""What a device declares: which sequences it can play, on which grid of delays, and at what cost."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from sehlab.base import InputError, checked, checked_count
from sehlab.base.settings import Keywords, keyword, one_of
from sehlab.core.outcomes import READOUTS
from sehlab.core.qubit_names import Link, QubitName, link_pairs, links_among, qubit_name
from sehlab.core.sequences import SEQUENCES, ChipRequest, PulseSequence, RegisterRequest, Request
from sehlab.model.pauli import MOST_QUBITS

_GRID_TOLERANCE = 1e-9  # in steps: a delay that is on the grid but for float error stays where it is
_LONGEST_TIME = 1e9  # in s
SHOT_ORDERS = ("sequential", "interleaved")
SHARINGS = ("own_delays", "one_delay", "in_turn")


class Clock(StrEnum):
    """Whether the detuning starts afresh with each shot, as in the paper, or keeps wandering between shots.

    Example:
        >>> sehlab.Capabilities().clock == sehlab.Clock.FREE_RUNNING == "free_running"
        True
    """

    RESTART = "restart"
    FREE_RUNNING = "free_running"


def readout_pair(given: object) -> tuple[float, float]:
    """P(read 1 | 0) and P(read 0 | 1), from one rate or two."""
    rates = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given, given]
    if len(rates) != 2:
        raise InputError(f"readout_error is one rate, or P(1|0) and P(0|1); got {given!r}")
    false_one, false_zero = (checked("readout_error", rate, low=0, high=1) for rate in rates)
    if false_one + false_zero > 0.999:
        raise InputError(f"readout_error leaves no contrast: P(1|0) + P(0|1) must be below 1, got {given!r}")
    return false_one, false_zero


def _polynomial(given: Iterable[object]) -> tuple[float, ...]:
    return tuple(checked("phase_error", factor, low=0, high=1e30) for factor in given)


def pulse_phase_pair(given: object) -> tuple[float, float]:
    """The pulses' phase and the half-width of its bound, in rad. One number is taken as exact."""
    pair = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given, 0.0]
    if len(pair) != 2:
        raise InputError(f"pulse_phase is a phase in rad, or a phase and its bound; got {given!r}")
    phase = checked("pulse_phase", pair[0], "rad", low=-math.pi, high=math.pi)
    return phase, checked("the bound of pulse_phase", pair[1], "rad", low=0, high=math.pi)


def _shot_counts(given: Iterable[object]) -> tuple[int, ...]:
    if not (counts := sorted({checked_count("each of shot_counts", each, low=1) for each in given})):
        raise InputError("shot_counts must list at least one count")
    return tuple(counts)


def _sequence_kinds(given: Iterable[str]) -> tuple[str, ...]:
    return tuple(map(one_of("sequence", SEQUENCES), [given] if isinstance(given, str) else given))


@dataclass(frozen=True, kw_only=True)
class Capabilities(Keywords):
    """What a device can play, and how long that takes. Times are in s.

    Args:
        qubits: How many qubits the device has.
        sequences: The kinds of sequence that it plays: `ramsey`, `echo`, `relaxation` or `evolution`.
        readout: What it returns: `counts` of one qubit, the `bits` of each qubit, or an averaged `signal`.
        clock: `free_running` for all hardware. A simulator may be on the `restart` clock.
        min_delay: The shortest delay. Delays are this plus a whole number of `delay_step`.
        max_delay: The longest delay, if there is one.
        delay_step: The grid of the delays, if there is one. On a register, that of each wait between layers.
        max_request_shots: Larger requests are split.
        min_request_shots: The fewest shots that a request may have.
        shot_step: The shots of a request must be a multiple of this.
        shot_counts: If the device takes only some counts of shots, those. One count fixes it.
        max_round_requests: The most requests that one round should hold, if there is a limit.
        shot_order: `sequential` if all shots of a request are played before the next request, or
            `interleaved` if the device plays one shot of each request in turn, over and over.
        shot_overhead: The time of a shot besides its delay.
        request_overhead: The time of a request besides its shots, such as that of loading a waveform.
        round_latency: The time of a round besides its shots.
        readout_error: P(read 1 | 0) and P(read 0 | 1), if the device has measured them.
        phase_error: A polynomial in |detuning|, constant first, that bounds the pulses' phase error in rad.
        pulse_phase: The constant phase that the pulses add to the fringe, and the half-width of its bound,
            in rad. If None, `sense` and `track` estimate it on a free-running device.
        record: For a device that serves recorded counts, the shots that it has left. It plays nothing else.
        min_pulse_spacing: The shortest wait from one layer of Pauli pulses to the next.
        pulse_duration: The length of an X or Y pulse, centred on its layer. Z takes no time.
        ideal_reshaping: Whether the device is a simulator that evolves under the layers' average instead.
        links: On a register or a chip, the pairs of qubits that shift each other's frequency, if known.

    Example:
        >>> sehlab.Capabilities(delay_step="4 ns", shot_overhead="200 us").delay_at_least(10e-9)
        1.2000000000000002e-08
    """

    qubits: int = keyword(1, ge=1, le=MOST_QUBITS)
    sequences: tuple[str, ...] = keyword((Request.kind,), parse=_sequence_kinds)
    readout: str = keyword("counts", parse=one_of("readout", READOUTS))
    clock: Clock = keyword(Clock.FREE_RUNNING, parse=one_of("clock", Clock))
    min_delay: float = keyword(0.0, "s", ge=0, le=_LONGEST_TIME)
    max_delay: float | None = keyword(None, "s", ge=1e-15, le=_LONGEST_TIME)
    delay_step: float | None = keyword(None, "s", ge=1e-15, le=_LONGEST_TIME)
    max_request_shots: int | None = keyword(None, ge=1)
    min_request_shots: int = keyword(1, ge=1)
    shot_step: int = keyword(1, ge=1)
    shot_counts: tuple[int, ...] | None = keyword(None, parse=_shot_counts)
    max_round_requests: int | None = keyword(None, ge=1)
    shot_order: str = keyword("sequential", parse=one_of("shot_order", SHOT_ORDERS))
    shot_overhead: float = keyword(0.0, "s", ge=0, le=_LONGEST_TIME)
    request_overhead: float = keyword(0.0, "s", ge=0, le=_LONGEST_TIME)
    round_latency: float = keyword(0.0, "s", ge=0, le=_LONGEST_TIME)
    readout_error: tuple[float, float] | None = keyword(None, parse=readout_pair)
    phase_error: tuple[float, ...] = keyword((), parse=_polynomial)
    pulse_phase: tuple[float, float] | None = keyword(None, parse=pulse_phase_pair)
    record: tuple[Request, ...] | None = keyword(None, parse=tuple, repr=False)
    min_pulse_spacing: float = keyword(0.0, "s", ge=0, le=_LONGEST_TIME)
    pulse_duration: float = keyword(0.0, "s", ge=0, le=_LONGEST_TIME)
    ideal_reshaping: bool = keyword(False, parse=bool)
    links: tuple[Link, ...] | None = keyword(None, parse=link_pairs, repr=False)

    def _check_together(self) -> None:
        if self.max_delay is not None and self.max_delay < self.min_delay:
            raise InputError(f"max_delay ({self.max_delay:g} s) is below min_delay ({self.min_delay:g} s)")
        self._check_shot_counts()

    def _check_shot_counts(self) -> None:
        """Lowers `max_request_shots` to a count that can be played."""
        least, step, most = self.min_request_shots, self.shot_step, self.max_request_shots or math.inf
        if listed := self.shot_counts:
            listed = tuple(each for each in listed if least <= each <= most and not each % step)
            object.__setattr__(self, "shot_counts", listed)
            most = max(listed, default=0)
        if most < math.inf:
            object.__setattr__(self, "max_request_shots", most := int(most) // step * step)
        if most < least:
            raise InputError("no count of shots keeps to all of the limits on the shots of a request")

    @property
    def takes_any_shots(self) -> bool:
        """Whether a request may have any count of shots up to `max_request_shots`."""
        return self.min_request_shots == self.shot_step == 1 and not self.shot_counts

    def shots_at_least(self, shots: float) -> int:
        """The fewest shots that a request may have and that are no fewer than these, or else the most."""
        if self.shot_counts:
            return next((each for each in self.shot_counts if each >= shots), self.shot_counts[-1])
        count = self.shot_step * math.ceil(max(shots, self.min_request_shots) / self.shot_step)
        return min(count, self.max_request_shots or count)

    @staticmethod
    def from_dict(values: Mapping[str, Any]) -> "Capabilities":
        """The inverse of `dataclasses.asdict`, also after a trip through JSON."""
        record = values.get("record") and [Request(**entry) for entry in values["record"]]
        kind = RegisterCapabilities if RegisterRequest.kind in values["sequences"] else Capabilities
        return (ChipCapabilities if "of_qubit" in values else kind)(**{**values, "record": record})

    def delay_at_least(self, delay: float) -> float | None:
        """The shortest delay on the grid that is no shorter than `delay`, if there is one."""
        delay = self._rounded_up(max(delay, self.min_delay), self.min_delay)
        if self.max_delay is None:
            return delay
        return min(delay, self.max_delay) if delay <= self.max_delay * (1 + 1e-12) else None

    def delay_at_most(self, delay: float) -> float | None:
        """The longest delay on the grid that is no longer than `delay`, if there is one."""
        delay = min(delay, self.max_delay or math.inf)
        if delay < self.min_delay:
            return None
        if self.delay_step is None:
            return delay
        steps = math.floor((delay - self.min_delay) / self.delay_step + _GRID_TOLERANCE)
        return min(self.min_delay + steps * self.delay_step, delay)

    def delay_to_play(self, request: PulseSequence) -> float:
        """Round a sequence's delay up to the grid, or raise InputError if it is beyond the limits."""
        if getattr(request, "kind", Request.kind) not in self.sequences:
            playable = " or ".join(SEQUENCES[kind].__name__ for kind in self.sequences)
            raise InputError(f"this device plays a {playable}, got {request!r}")
        checked("phase", getattr(request, "phase", 0.0), "rad", low=-1e9, high=1e9)
        checked_count("shots", request.shots, low=1, high=self.max_request_shots or 10**18)
        if not self.takes_any_shots and (nearest := self.shots_at_least(request.shots)) != request.shots:
            raise InputError(f"this device cannot play {request.shots:,} shots in a request, but {nearest:,}")
        asked = checked("delay", request.delay, "s", low=0, high=_LONGEST_TIME)
        delay = self._layered(request) if isinstance(request, RegisterRequest) else self.delay_at_least(asked)
        if delay is None:
            raise InputError(f"a delay of {asked:g} s does not fit max_delay ({self.max_delay:g} s)")
        return delay

    def phase_error_at(self, detuning: float) -> float:
        """The bound of `phase_error` at this detuning, in rad."""
        return sum(factor * abs(detuning) ** order for order, factor in enumerate(self.phase_error))

    def phase_bound(self, detuning: float) -> float:
        """The most that the pulses shift the phase, in rad, for a protocol that does not correct for it."""
        phase, bound = self.pulse_phase or (0.0, 0.0)
        return self.phase_error_at(detuning) + max(abs(phase) + bound - self.phase_error_at(0), 0.0)

    def phase_prior(self, max_detuning: float) -> tuple[float, float] | None:
        """The stated `pulse_phase` as a mean and a standard deviation, in rad, or None if none is stated."""
        if self.pulse_phase is None:
            return None
        # The whole bound counts as one standard deviation, since the truth may lie at its very end.
        with_detuning = self.phase_error_at(max_detuning) - self.phase_error_at(0)
        return self.pulse_phase[0], max(self.pulse_phase[1] + with_detuning, 1e-4)

    def duration(self, delay: float, shots: float, rounds: float = 1) -> float:
        """The seconds that these shots should take, by the declared overheads."""
        return shots * (self._repetitions * delay + self.shot_overhead) + rounds * self.round_latency

    @property
    def _repetitions(self) -> float:
        """How often one shot waits its delay. It is more than once where a shot stands for several."""
        return 1.0

    def _rounded_up(self, time: float, origin: float) -> float:
        if self.delay_step is None:
            return time
        return origin + math.ceil((time - origin) / self.delay_step - _GRID_TOLERANCE) * self.delay_step

    def _layered(self, request: RegisterRequest) -> float | None:
        """On a register it is each wait between two layers that lies on the grid."""
        if (qubits := len(request.state)) != self.qubits:
            raise InputError(f"the request has {qubits} qubits, and the register has {self.qubits}")
        wait = self._rounded_up(request.delay / request.steps, 0.0)
        delay = wait * request.steps if self.delay_step else request.delay
        if request.layers and wait < self.min_pulse_spacing * (1 - 1e-12):
            raise InputError(
                f"{request.steps:,} steps in {delay:g} s put the layers {wait:g} s apart, "
                f"below min_pulse_spacing ({self.min_pulse_spacing:g} s)"
            )
        return delay if delay <= (self.max_delay or math.inf) * (1 + 1e-12) else None


@dataclass(frozen=True, kw_only=True)
class RegisterCapabilities(Capabilities):
    """The `Capabilities` of a device that plays a `RegisterRequest` and returns the bits of each qubit.

    Args:
        qubits: How many qubits the register has. The other arguments are those of `Capabilities`.

    Example:
        >>> sehlab.register.RegisterCapabilities(qubits=3, min_pulse_spacing="20 ns").sequences
        ('evolution',)
    """

    qubits: int = keyword(ge=1, le=MOST_QUBITS)
    sequences: tuple[str, ...] = keyword((RegisterRequest.kind,), parse=_sequence_kinds)
    readout: str = keyword("bits", parse=one_of("readout", READOUTS))


def _of_each_qubit(given: object) -> dict[QubitName, Capabilities]:
    if not isinstance(given, Mapping) or not given:
        raise InputError(f"of_qubit must give the Capabilities of each qubit by its name, got {given!r:.100}")
    parsed = {
        qubit_name(name): own if isinstance(own, Capabilities) else Capabilities.from_dict(own)
        for name, own in given.items()
    }
    if len(parsed) < len(given):
        raise InputError(f"two of the qubits {list(given)} have the same name")
    return parsed


def _reasons(given: Mapping[object, object]) -> dict[QubitName, str]:
    return {qubit_name(name): str(reason) for name, reason in given.items()}


@dataclass(frozen=True, kw_only=True)
class ChipCapabilities(Capabilities):
    """The `Capabilities` of a device that plays a `ChipRequest`, and returns a `ChipOutcome`.

    Args:
        of_qubit: For each qubit, by its name, the `Capabilities` that it would have as a device of its own.
        sharing: `own_delays` if the qubits of one shot may have different delays, `one_delay` if they may
            not, or `in_turn` if each shot is for one qubit.
        links: The pairs of qubits that shift each other's frequency. None if they are not known.
        left_out: For each qubit that "all" leaves out because the device cannot play it, the reason.

    Example:
        >>> each = sehlab.Capabilities(delay_step="4 ns", shot_overhead="250 us")
        >>> chip = sehlab.chip.ChipCapabilities.of({"q1": each, "q2": each}, links=[("q1", "q2")])
        >>> chip.qubits, chip.shot_overhead
        (2, 0.00025)
    """

    sequences: tuple[str, ...] = keyword((ChipRequest.kind,), parse=_sequence_kinds)
    readout: str = keyword("counts_by_qubit", parse=one_of("readout", READOUTS))
    of_qubit: Mapping[QubitName, Capabilities] = keyword(parse=_of_each_qubit, repr=False)
    sharing: str = keyword("own_delays", parse=one_of("sharing", SHARINGS))
    left_out: Mapping[QubitName, str] | None = keyword(None, parse=_reasons, repr=False)

    def _check_together(self) -> None:
        object.__setattr__(self, "qubits", len(self.of_qubit))
        if self.links:
            object.__setattr__(self, "links", links_among(self.links, self.of_qubit, self.of_qubit))
        self._check_shot_counts()

    @classmethod
    def of(cls, of_qubit: Mapping[QubitName, Capabilities], **others: Any) -> "ChipCapabilities":
        """A chip with the largest overheads and the tightest limits of its qubits, and these other fields."""
        each = list(_of_each_qubit(of_qubit).values())
        shared: dict[str, Any] = {"clock": each[0].clock, "shot_order": each[0].shot_order}
        shared["shot_step"] = math.lcm(*(own.shot_step for own in each))
        if listed := [set(own.shot_counts) for own in each if own.shot_counts]:
            shared["shot_counts"] = set.intersection(*listed)
        for key in ("shot_overhead", "request_overhead", "round_latency", "min_request_shots"):
            shared[key] = max(getattr(own, key) for own in each)
        for key in ("max_request_shots", "max_round_requests"):
            shared[key] = min(filter(None, (getattr(own, key) for own in each)), default=None)
        return cls(of_qubit=of_qubit, **shared | others)

    def delay_to_play(self, request: PulseSequence) -> float:
        """The longest of `delays_to_play`."""
        return max(self.delays_to_play(request).values())

    def delays_to_play(self, request: PulseSequence) -> dict[QubitName, float]:
        """Each qubit's delay, rounded up to its grid. Raises InputError if the chip cannot play it."""
        if not isinstance(request, ChipRequest):
            raise InputError(f"this device plays a ChipRequest, got {request!r}")
        if unknown := request.parts.keys() - self.of_qubit.keys():
            raise InputError(f"the chip has no qubit {unknown.pop()!r}")
        delays = {name: self.of_qubit[name].delay_to_play(part) for name, part in request.parts.items()}
        if self.sharing == "in_turn" and len(delays) > 1:
            raise InputError(f"this device plays one qubit at a time, and the request has {len(delays)}")
        if self.sharing == "one_delay" and len(set(delays.values())) > 1:
            raise InputError(
                "this device has one delay for all qubits of a shot, and the request has several"
            )
        return delays
