"""Makes a chip of any device: of a register, or of one-qubit devices that are played in turn."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

from sehlab.base import InputError
from sehlab.core.capabilities import ChipCapabilities
from sehlab.core.chip import Chip, parts_of, simulated_clocks
from sehlab.core.device import Device, name_of, play_checked
from sehlab.core.outcomes import ChipOutcome, Outcome
from sehlab.core.qubit_names import ALL, QubitName, chosen_qubits, links_among, qubit_name
from sehlab.core.register_qubit import capabilities_of_a_qubit, register_request
from sehlab.core.sequences import RegisterRequest


def chip_of(device: Device | Sequence[Device], qubits: object = ALL) -> Device:
    """The device that plays a `ChipRequest` on these qubits.

    Args:
        device: A chip, a register, a device of one qubit, or a list of those last, which are played in turn.
        qubits: "all", a list of names or numbers, or text such as "0,2,5-8".

    Example:
        >>> with SimulatedRegister(model=sehlab.model.Hamiltonian({"Z0 Z3": 1e3})) as register:
        ...     list(sehlab.chip.chip_of(register, "1-3").capabilities.of_qubit)
        [1, 2, 3]
    """
    if not isinstance(device, Device):
        return QubitsInTurn(device).as_chip(qubits)
    if chip := device.as_chip(qubits):
        return chip
    whole = device.capabilities
    if isinstance(whole, ChipCapabilities):
        chosen = chosen_qubits(qubits, whole.of_qubit)
        return device if isinstance(device, Chip) and chosen == device.qubits else Chip(device, chosen)
    if RegisterRequest.kind in whole.sequences:
        return RegisterChip(device, chosen_qubits(qubits, range(whole.qubits)))
    return QubitsInTurn([device]).as_chip(qubits)


class RegisterChip(Chip):
    """Qubits of a register. Those of one shot have their own phases, and share its delay."""

    @property
    def capabilities(self) -> ChipCapabilities:
        whole = self.owner.capabilities
        links = whole.links and links_among(whole.links, range(whole.qubits), self.qubits)
        each = dict.fromkeys(self.qubits, capabilities_of_a_qubit(whole))
        return ChipCapabilities.of(each, sharing="one_delay", links=links)

    def play(self, requests: Sequence[Any]) -> list[ChipOutcome]:
        whole = self.owner.capabilities
        own = capabilities_of_a_qubit(whole)
        translated = [register_request(each.parts, own, whole.qubits) for each in requests]
        outcomes = []
        for request, outcome in zip(requests, play_checked(self.owner, translated, "bits"), strict=True):
            bits, shots = np.ascontiguousarray(outcome.bits[:, list(request.parts)].T), request.shots
            packed, counts = bits.tobytes(), bits.sum(axis=1).tolist()
            parts = {
                name: Outcome(counts[at], outcome.delay, packed[at * shots : (at + 1) * shots])
                for at, name in enumerate(request.parts)
            }
            outcomes.append(ChipOutcome(parts))
        return outcomes


class QubitsInTurn(Chip):
    """Devices of one qubit each. A qubit has the name of its device, and waits while another plays."""

    def __init__(self, devices: Sequence[Device], others: Sequence[QubitName] = ()) -> None:
        if not devices or not all(isinstance(each, Device) for each in devices):
            raise InputError(f"expected a device or a list of devices, got {devices!r:.100}")
        self.devices = {qubit_name(name_of(each)): each for each in devices}
        if len(self.devices) < len(devices):
            raise InputError(f"two of the devices {[name_of(each) for each in devices]} have the same name")
        for name, each in self.devices.items():
            if each.capabilities.readout != "counts":
                raise InputError(f"{name} is no device that gives the counts of one qubit")
        super().__init__(devices[0], list(self.devices))
        self.name, self._others = "+".join(map(str, self.devices)), others
        self._playing = devices[0]

    def as_chip(self, qubits: object) -> "QubitsInTurn":
        chosen = [self.devices[name] for name in chosen_qubits(qubits, self.devices)]
        return QubitsInTurn(chosen, self.all_qubits)

    @property
    def capabilities(self) -> ChipCapabilities:
        each = {name: device.capabilities for name, device in self.devices.items()}
        return ChipCapabilities.of(each, sharing="in_turn")

    @property
    def all_qubits(self) -> Sequence[QubitName]:
        return list(dict.fromkeys([*self._others, *self.devices]))

    def play(self, requests: Sequence[Any]) -> list[ChipOutcome]:
        outcomes = []
        for (name,), batch in groupby(requests, key=lambda each: tuple(each.parts)):
            played = play_checked(self._turn_to(name), [each.parts[name] for each in batch])
            outcomes += [ChipOutcome({name: outcome}) for outcome in played]
        return outcomes

    def calibrate(self) -> list[ChipOutcome]:
        found = {name: outcomes for name in self.devices if (outcomes := self._turn_to(name).calibrate())}
        states = zip(*found.values(), strict=False)
        return [ChipOutcome(dict(zip(found, outcomes, strict=True))) for outcomes in states]

    def drive_parameters(self) -> Mapping[QubitName, Any]:
        drives = {name: device.drive_parameter() for name, device in self.devices.items()}
        return {name: drive for name, drive in drives.items() if drive is not None}

    def now(self) -> float:
        """A simulator's clock runs only while it plays, so those of several add up."""
        clocks, is_real = self._clocks
        return (Device.now(self) if is_real else 0.0) + sum(each.now() for each in clocks)

    def recover(self) -> None:
        self._playing.recover()

    def shutdown(self) -> None:
        with ExitStack() as all_off:  # one that fails must not keep the others on
            for device in self.devices.values():
                all_off.callback(device.shutdown)

    @cached_property
    def _clocks(self) -> tuple[list[Device], bool]:
        """The simulated ones, and whether any device runs in real time."""
        return simulated_clocks(self), not all(map(simulated_clocks, self.devices.values()))

    def _turn_to(self, name: QubitName) -> Device:
        """Two devices may share an instrument, which each sets up anew after a shutdown."""
        if (device := self.devices[name]) is not self._playing:
            self._playing.shutdown()
            self._playing = device
        return device

    def _instruments(self) -> list[object]:
        return list(dict.fromkeys(part for device in self.devices.values() for part in parts_of(device)))
