"""Some qubits of a device, as one device that plays a `ChipRequest`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from sehlab.core.capabilities import ChipCapabilities
from sehlab.core.device import Device, name_of
from sehlab.core.outcomes import ChipOutcome
from sehlab.core.qubit_names import QubitName, links_among


class Chip(Device):
    """The chosen qubits of a device that declares `ChipCapabilities`.

    A driver whose own device plays one qubit subclasses it, gives `capabilities` and `play`, and returns it
    from `as_chip`. The clock, the station, recovery and shutdown stay those of the owner.

    Args:
        owner: The device.
        qubits: The names of the chosen qubits.

    Example:
        >>> with sehlab.open_station("sim-chip") as device:
        ...     list(sehlab.chip.Chip(device, [0, 2]).capabilities.of_qubit)
        [0, 2]
    """

    def __init__(self, owner: Device, qubits: Sequence[QubitName]) -> None:
        self.owner, self.qubits = owner, tuple(qubits)
        self.name, self.station = name_of(owner), owner.station

    @property
    def capabilities(self) -> ChipCapabilities:
        whole = self.owner.capabilities
        assert isinstance(whole, ChipCapabilities)
        links = whole.links and links_among(whole.links, whole.of_qubit, self.qubits)
        return replace(whole, of_qubit={name: whole.of_qubit[name] for name in self.qubits}, links=links)

    @property
    def all_qubits(self) -> Sequence[QubitName]:
        """The names of the owner's qubits, chosen or not, which a list of links may use."""
        whole = self.owner.capabilities
        return list(whole.of_qubit if isinstance(whole, ChipCapabilities) else range(whole.qubits))

    def play(self, requests: Sequence[Any]) -> list[ChipOutcome]:
        return self.owner.play(requests)

    def calibrate(self) -> list[ChipOutcome]:
        """The outcomes of prepared 0 and prepared 1, if the owner is a chip that measures them."""
        return self.owner.calibrate() if isinstance(self.owner.capabilities, ChipCapabilities) else []

    def drive_parameters(self) -> Mapping[QubitName, Any]:
        drives = self.owner.drive_parameters()
        return {name: drives[name] for name in self.qubits if name in drives}

    def now(self) -> float:
        return self.owner.now()

    def recover(self) -> None:
        self.owner.recover()

    def shutdown(self) -> None:
        self.owner.shutdown()

    def _instruments(self) -> list[object]:
        return parts_of(self.owner)


def parts_of(device: Device) -> list[object]:
    """The device, and the instruments that it plays on."""
    return list(dict.fromkeys([device, *getattr(type(device), "_instruments", lambda _: [])(device)]))


def simulated_clocks(device: Device) -> list[Device]:
    """Those among a device and what it plays on that keep a clock of their own, and not real time."""
    devices = [part for part in parts_of(device) if isinstance(part, Device)]
    # A device that only passes another's shots on passes its clock on too.
    innermost = [part for part in devices if not any(isinstance(each, Device) for each in parts_of(part)[1:])]
    return [part for part in innermost if type(part).now is not Device.now]
