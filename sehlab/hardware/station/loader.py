"""The functions that open a station, one for each kind of device."""

from collections.abc import Mapping, Sequence

from sehlab.core import Chip, Device, RegisterDevice
from sehlab.hardware.station.connecting import Opening
from sehlab.hardware.station.handle import StationHandle
from sehlab.hardware.station.source import StationSource


def open_station(
    station: StationSource,
    overrides: Mapping[str, object] | None = None,
    *,
    device: str | None = None,
    only_needed: bool = False,
) -> StationHandle[Device]:
    """Connect a station's instruments, give its one-qubit device to a `with` block, and close them all after.

    Without `with`, as in a notebook, what it returns stands for the device. That connects at the first use
    of an attribute, and stays open until `close()`. Loading imports the modules that the file names, which
    runs their code.

    Args:
        station: The path of a station file, or the name of a shipped one, such as "sim-qubit". It may also be
            a list of files, or a live QCoDeS `Station`, whose instruments are neither set nor closed.
        overrides: Values that replace the file's, by "INSTRUMENT.KEY". A number with no unit is in Hz, s or
            rad, or in the unit of another driver's parameter.
        device: The name of the instrument to use, if several could play shots.
        only_needed: Open only the instruments that the device needs, and leave the others untouched.

    Example:
        >>> with sehlab.open_station("sim-qubit", {"qubit.detuning": "12 kHz"}) as qubit:
        ...     qubit.detuning()
        12000.0
    """
    return StationHandle(Opening(station, overrides or {}, device, only_needed, Device))


def open_register(
    station: StationSource,
    overrides: Mapping[str, object] | None = None,
    *,
    device: str | None = None,
    only_needed: bool = False,
) -> StationHandle[RegisterDevice]:
    """Connect a station's instruments, give its register to a `with` block, and close them all after.

    Loading imports the modules that the file names, which runs their code.

    Args:
        station: The path of a station file, or the name of a shipped one, such as "sim-register".
        overrides: Values that replace the file's, by "INSTRUMENT.KEY", as for `open_station`.
        device: The name of the instrument to use, if the station has several registers.
        only_needed: Open only the instruments that the register needs.

    Example:
        >>> model = sehlab.model.Hamiltonian({"Z0 Z1": 30e3})
        >>> with sehlab.open_register("sim-register", {"register.model": model}) as register:
        ...     register.capabilities.qubits
        2
    """
    return StationHandle(Opening(station, overrides or {}, device, only_needed, RegisterDevice))


def open_chip(
    station: StationSource,
    overrides: Mapping[str, object] | None = None,
    *,
    device: str | Sequence[str] | None = None,
    only_needed: bool = False,
) -> StationHandle[Device]:
    """Connect a station's instruments, give the device of its qubits to a `with` block, and close them after.

    That is its chip or its register. Several devices of one qubit become one, which plays them in turn.
    Loading imports the modules that the file names, which runs their code.

    Args:
        station: The path of a station file, or the name of a shipped one, such as "sim-chip".
        overrides: Values that replace the file's, by "INSTRUMENT.KEY", as for `open_station`.
        device: The name of the instrument to use, or a list of one-qubit devices. By default, all there are.
        only_needed: Open only the instruments that those need.

    Example:
        >>> with sehlab.open_chip("sim-qubit") as device:
        ...     list(sehlab.sense(device, 1e6, 1e4, qubits="all", db=None).qubits)
        ['qubit']
    """
    return StationHandle(Opening(station, overrides or {}, device, only_needed, Chip))
