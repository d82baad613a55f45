"""Qubits that are checked in the same shots: the one of a device, or those of a chip."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol, runtime_checkable

from sehlab.base.arrays import Complexes
from sehlab.core import (
    Capabilities,
    ChipCapabilities,
    Device,
    Link,
    Outcome,
    QubitName,
    Request,
    Result,
    name_of,
    play_checked,
)
from sehlab.engine.runner import run
from sehlab.hardware.instrument import lacks_delay_offset
from sehlab.hardware.pulsed import PulsedDevice
from sehlab.hardware.pulsed_settings import PulsePhaseSettings
from sehlab.hardware.pulses import Schedule, Timing
from sehlab.hardware.readout import Discriminator
from sehlab.protocols.adaptive import AdaptiveRamsey
from sehlab.protocols.chip import MIN_CONTRAST_ON_A_CHIP, ChipProtocol
from sehlab.protocols.chip.packing import packed, packed_by_delay
from sehlab.protocols.chip.schedule import Schedule as Turns
from sehlab.protocols.rfe import StrongExtendedRFE

Clouds = list[Complexes]
"""The I/Q points of the shots after 0, 1, 2... pulses."""

_MOST_SHOTS = 200_000  # of a sensing run
_BY_A_DRIVER = "A driver states it as Capabilities(pulse_phase=({}))."


@runtime_checkable
class PulsedChip(Protocol):
    """A chip that can play trains of pulses, and give the I + iQ of each shot."""

    def timing_of(self, name: QubitName) -> Timing: ...

    def discriminator_of(self, name: QubitName) -> Discriminator | None: ...

    def measure(self, rows: Sequence[Mapping[QubitName, Schedule]]) -> list[dict[QubitName, Complexes]]: ...


@dataclass(frozen=True)
class Qubit:
    """What the steps need to know of one qubit. It has a `timing` only if it can play trains of pulses."""

    capabilities: Capabilities
    how_to_state_phase: str
    """A sentence with a place for the pulses' phase and its bound."""
    timing: Timing | None = None
    stated_discriminator: Discriminator | None = None
    pulse_amplitude: float | None = None
    delay_offset: float | None = None
    """In s, if the device has that key."""
    states_delay_offset: bool = False
    has_phase_knob: bool = True


class Group(ABC):
    """`parameters` are the QCoDeS parameters of the instrument that plays the qubits."""

    device: Device
    qubits: Mapping[QubitName, Qubit]
    parameters: Mapping[str, Any]

    @abstractmethod
    def play(self, batches: Mapping[QubitName, Sequence[Request]]) -> dict[QubitName, list[Outcome]]:
        """Play each qubit's requests in one round. All have the same shots."""

    @abstractmethod
    def play_trains(self, names: Collection[QubitName], longest: int, shots: int) -> dict[QubitName, Clouds]:
        """Play trains of 0 to `longest` π/2 pulses."""

    @abstractmethod
    def sense(
        self, names: Collection[QubitName], max_detuning: float, precision: float, **log: Any
    ) -> Mapping[QubitName, Result]:
        """Measure the detunings in one logged run. `log` has its `db` and `name`."""

    def shift_drive(self, shift: float) -> bool:
        return self.device.shift_drive(shift)


class OneQubit(Group):
    """A device of one qubit."""

    def __init__(self, device: Device, name: QubitName | None = None) -> None:
        self.device, self.name = device, name_of(device) if name is None else name
        self.parameters = getattr(device, "parameters", {})
        has_key = isinstance(getattr(device, "settings", None), PulsePhaseSettings)
        how = "State it in the station file with `pulse_phase: [{}]`." if has_key else _BY_A_DRIVER
        qubit = Qubit(device.capabilities, how)
        if isinstance(device, PulsedDevice):
            amplitude = (
                self.parameters["pulse_amplitude"].get() if "pulse_amplitude" in self.parameters else None
            )
            qubit = Qubit(device.capabilities, how, device.timing, device.stated_discriminator, amplitude)
        if "delay_offset" in self.parameters:
            offset, is_stated = self.parameters["delay_offset"].get(), not lacks_delay_offset(device)
            has_knob = getattr(getattr(device, "settings", None), "has_phase_knob", True)
            qubit = replace(
                qubit, delay_offset=offset, states_delay_offset=is_stated, has_phase_knob=has_knob
            )
        self.qubits = {self.name: qubit}

    def play(self, batches: Mapping[QubitName, Sequence[Request]]) -> dict[QubitName, list[Outcome]]:
        return {name: list(play_checked(self.device, batch)) for name, batch in batches.items()}

    def play_trains(self, names: Collection[QubitName], longest: int, shots: int) -> dict[QubitName, Clouds]:
        device = self.device
        assert isinstance(device, PulsedDevice)
        return {self.name: device.measure([device.timing.train(n, shots) for n in range(longest + 1)])}

    def sense(
        self, names: Collection[QubitName], max_detuning: float, precision: float, **log: Any
    ) -> Mapping[QubitName, Result]:
        declared = self.device.capabilities
        # The paper's protocols need counts of any number of shots, and can only refuse a stated pulse phase.
        suits_the_paper = (
            declared.readout == "counts" and declared.takes_any_shots and not declared.pulse_phase
        )
        suits_the_paper &= self.qubits[self.name].has_phase_knob  # or its shortest delay is too long
        protocol = StrongExtendedRFE if suits_the_paper else AdaptiveRamsey
        return {
            self.name: run(protocol(max_detuning, precision, max_shots=_budget(declared)), self.device, **log)
        }


def _budget(declared: Capabilities) -> int:
    """An average may be much noisier than single shots, and a large count of shots cannot be split."""
    return _MOST_SHOTS if declared.readout == "counts" and declared.takes_any_shots else 50 * _MOST_SHOTS


class SharedShots(Group):
    """The qubits of a chip. `links` are as `ChipProtocol` takes them, and linked qubits take turns."""

    def __init__(self, chip: Device, links: object) -> None:
        declared = chip.capabilities
        assert isinstance(declared, ChipCapabilities)
        self.device, self._declared, self._stated_links = chip, declared, links
        self._owner: Device = getattr(chip, "owner", chip)
        self.parameters = getattr(self._owner, "parameters", {})
        self.qubits = {name: self._qubit(name, own) for name, own in declared.of_qubit.items()}

    @cached_property
    def links(self) -> Sequence[Link] | None:
        """Those that a run would keep to. With None, each qubit plays alone."""
        protocol = ChipProtocol(AdaptiveRamsey(1e6, 1e5, seed=0), self._stated_links)
        protocol.adapt(self._declared)
        return protocol.result.links

    def play(
        self, batches: Mapping[QubitName, Sequence[Request]], all_at_once: bool = False
    ) -> dict[QubitName, list[Outcome]]:
        pack = packed_by_delay if self._declared.sharing == "one_delay" else packed
        requests = pack(batches, () if all_at_once else self.links)
        played = play_checked(self.device, requests, self._declared.readout)
        return {name: [each.parts[name] for each in played if name in each.parts] for name in batches}

    def play_trains(self, names: Collection[QubitName], longest: int, shots: int) -> dict[QubitName, Clouds]:
        chip = self.device
        assert isinstance(chip, PulsedChip)
        turns = Turns(names, self.links).starts(dict.fromkeys(names, 1))
        rows = [
            {name: chip.timing_of(name).train(pulses, shots) for name in names if turns[name] == turn}
            for turn in sorted(set(turns.values()))
            for pulses in range(longest + 1)
        ]
        played = chip.measure(rows)
        return {name: [row[name] for row in played if name in row] for name in names}

    def sense(
        self, names: Collection[QubitName], max_detuning: float, precision: float, **log: Any
    ) -> Mapping[QubitName, Result]:
        # Only the adaptive protocol's rounds can be fitted to those of other qubits.
        protocol = AdaptiveRamsey(
            max_detuning, precision, max_shots=_MOST_SHOTS, min_contrast=MIN_CONTRAST_ON_A_CHIP
        )
        found = run(protocol, self.device, qubits=list(names), links=self._stated_links, **log)
        return {name: replace(own, guid=found.guid) for name, own in found.qubits.items()}

    def shift_drive(self, shift: float) -> bool:
        """An owner that is itself a chip moves all its drives. Any other knows only of one."""
        is_chip = isinstance(self._owner.capabilities, ChipCapabilities)
        return (self._owner if is_chip else self.device).shift_drive(shift)

    def _qubit(self, name: QubitName, own: Capabilities) -> Qubit:
        how = f"State it in the station file under `pulse_phase_of`, as `{name}: [{{}}]`."
        how = how if "pulse_phase_of" in self.parameters else _BY_A_DRIVER
        if not isinstance(chip := self.device, PulsedChip):
            return Qubit(own, how)
        amplitude = None
        if hasattr(chip, "settings_of"):  # each qubit has station keys of its own
            how = f"State it in the station file among the keys of {name}, as `pulse_phase: [{{}}]`."
            amplitude = chip.settings_of(name).pulse_amplitude
        return Qubit(own, how, chip.timing_of(name), chip.discriminator_of(name), amplitude)
