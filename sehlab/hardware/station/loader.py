"""Connects the instruments of a station file, sets their parameters, and closes them again."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import Any

from qcodes.instrument import Instrument, IPInstrument, VisaInstrument
from qcodes.station import Station, StationConfig

from sehlab.base import InputError, SehlabError, choices_hint, instrument_errors
from sehlab.base.files import StrPath
from sehlab.core import Chip, Device, QubitsInTurn, RegisterDevice
from sehlab.hardware.instrument import find_parameter
from sehlab.hardware.station.choice import choose_chip, choose_device
from sehlab.hardware.station.cleanup import closing_half_built, freeing_names
from sehlab.hardware.station.locks import Claim, is_simulated, one_owner
from sehlab.hardware.station.parameters import check_stays_text, configure, refusals_at
from sehlab.hardware.station.source import locate
from sehlab.hardware.station.spec import (
    InstrumentSpec,
    read_specs,
    reference_in,
    with_paths_as_text,
)


def open_station(
    station: StrPath, overrides: Mapping[str, object] | None = None, *, device: str | None = None
) -> AbstractContextManager[Device]:
    """Connect a station's instruments, give its one-qubit device to a `with` block, and close them all after.

    Loading imports the modules that the file names, which runs their code.

    Args:
        station: The path of a station file, or the name of a shipped one, such as "sim-qubit".
        overrides: Values that replace the file's, by "INSTRUMENT.KEY". A number with no unit is in Hz, s or
            rad, or in the unit of another driver's parameter.
        device: The name of the instrument to use, if several could play shots.

    Example:
        >>> with sehlab.open_station("sim-qubit", {"qubit.detuning": "12 kHz"}) as qubit:
        ...     qubit.detuning()
        12000.0
    """
    return _opened(station, overrides, device, Device)


def open_register(
    station: StrPath, overrides: Mapping[str, object] | None = None, *, device: str | None = None
) -> AbstractContextManager[RegisterDevice]:
    """Connect a station's instruments, give its register to a `with` block, and close them all after.

    Loading imports the modules that the file names, which runs their code.

    Args:
        station: The path of a station file, or the name of a shipped one, such as "sim-register".
        overrides: Values that replace the file's, by "INSTRUMENT.KEY", as for `open_station`.
        device: The name of the instrument to use, if the station has several registers.

    Example:
        >>> model = sehlab.model.Hamiltonian({"Z0 Z1": 30e3})
        >>> with sehlab.open_register("sim-register", {"register.model": model}) as register:
        ...     register.capabilities.qubits
        2
    """
    return _opened(station, overrides, device, RegisterDevice)


def open_chip(
    station: StrPath,
    overrides: Mapping[str, object] | None = None,
    *,
    device: str | Sequence[str] | None = None,
) -> AbstractContextManager[Device]:
    """Connect a station's instruments, give the device of its qubits to a `with` block, and close them after.

    That is its chip or its register. Several devices of one qubit become one, which plays them in turn.
    Loading imports the modules that the file names, which runs their code.

    Args:
        station: The path of a station file, or the name of a shipped one, such as "sim-chip".
        overrides: Values that replace the file's, by "INSTRUMENT.KEY", as for `open_station`.
        device: The name of the instrument to use, or a list of one-qubit devices. By default, all there are.

    Example:
        >>> with sehlab.open_chip("sim-qubit") as device:
        ...     list(sehlab.sense(device, 1e6, 1e4, qubits="all", db=None).qubits)
        ['qubit']
    """
    return _opened(station, overrides, device, Chip)


@contextmanager
def _opened(
    station: StrPath, overrides: Mapping[str, object] | None, device: Any, kind: type
) -> Iterator[Any]:
    path = locate(station)
    with ExitStack() as opened:
        opened.enter_context(_importing_from(path.parent, Path.cwd()))
        specs = read_specs(path, overrides or {})
        names = (
            choose_chip(path, specs, device) if kind is Chip else [choose_device(path, specs, device, kind)]
        )
        with freeing_names(), ExitStack() as cleanup, one_owner():
            devices = _load(path, specs, names, cleanup)
            chosen: Any = devices[0] if len(devices) == 1 else QubitsInTurn(devices)
            origin = _origin(station, path, overrides or {}, names[0] if len(names) == 1 else names)
            chosen.station.load_metadata({"origin": origin})
            opened.enter_context(cleanup.pop_all())
        yield chosen


def _load(
    path: Path, specs: Mapping[str, InstrumentSpec], device_names: list[str], cleanup: ExitStack
) -> list[Any]:
    """Connect and configure every instrument, and return the devices. `cleanup` gets what to close."""
    instruments: dict[str, Instrument] = {}
    assignments = []
    # Devices come last, since an adapter refers to the parameters of other instruments.
    for spec in sorted(specs.values(), key=lambda each: issubclass(each.kind, Device)):
        instrument = instruments[spec.name] = _connect(spec, instruments, cleanup)
        assignments += configure(instrument, spec)
    for parameter, value in assignments:  # again, as a device may have added its safety limits
        with refusals_at(f"{path}: {parameter.full_name}"):
            parameter.validate(value)
            check_stays_text(parameter, value)
    # Only now that every value has passed its checks is any of them sent.
    for parameter, value in assignments:
        with instrument_errors(f"setting {parameter.full_name} to {value!r}"):
            parameter.set(value)
    # A refusal must show now: after a fault, what an error queue holds is put down to the broken round.
    for owner in dict.fromkeys(parameter.root_instrument for parameter, _ in assignments):
        if owner is not None and hasattr(type(owner), "raise_on_errors"):
            with instrument_errors(f"{owner.name}: confirming the station's settings"):
                owner.raise_on_errors("the station's settings")

    station = Station(*instruments.values(), default=False, use_monitor=False)
    station.config = StationConfig(instruments={name: specs[name].as_config() for name in specs})
    chosen: list[Any] = [instruments[name] for name in device_names]
    for device in chosen:
        device.station = station
    return chosen


def _origin(
    station: StrPath, path: Path, overrides: Mapping[str, object], device: object
) -> dict[str, object]:
    """What opens this station again. It goes into each run's snapshot."""
    return {
        "station": str(path.absolute() if Path(station).expanduser().is_file() else station),
        "overrides": with_paths_as_text(overrides),
        "device": device,
        "folder": str(Path.cwd()),
    }


def _resolved(value: object, connected: Mapping[str, Instrument]) -> Any:
    """The value of the parameter that "${instrument.parameter}" names; any other value as it is."""
    match = reference_in(value)
    if match is None:
        return value
    if match[1] not in connected:
        raise InputError(f"{value} names no instrument above it. {choices_hint(match[1], connected)}")
    return find_parameter(connected[match[1]], match[2]).get()


def _connect(spec: InstrumentSpec, connected: Mapping[str, Instrument], cleanup: ExitStack) -> Instrument:
    """Lock one instrument's hardware and call its driver's constructor."""
    init = dict(spec.init)
    name = init.pop("name", spec.name)
    if Instrument.exist(name):
        if not spec.replaces_open_one:
            raise InputError(
                f"{spec.where}: an instrument named {name!r} is already open. "
                "Close it, or set enable_forced_reconnect: true."
            )
        Instrument.find_instrument(name).close()
    with instrument_errors(f"{spec.where}: connecting"), closing_half_built(spec.kind):
        try:
            init = {key: _resolved(value, connected) for key, value in init.items()}
            claims = _claims(spec.kind, name, init, cleanup)
            instrument = spec.kind(name=name, **init)
        except InputError as error:
            raise InputError(f"{spec.where}: {str(error).removeprefix(f'{name}.')}") from None
        except TypeError as error:
            if "unexpected keyword argument" not in str(error):
                raise
            raise InputError(f"{spec.where}.init: {error}") from None
        cleanup.enter_context(_closing(instrument))
    # Closing an instrument deletes its attributes, so closing it early ends the claims too.
    instrument._station_claims = claims  # type: ignore[attr-defined]
    return instrument


def _claims(kind: type, name: str, init: Mapping[str, Any], cleanup: ExitStack) -> list[Claim]:
    """Any driver's hardware is claimed before the driver gets to send a command."""
    if not issubclass(kind, VisaInstrument | IPInstrument) or is_simulated(init) or not init.get("address"):
        return []
    claim = Claim(name, str(init["address"]), init.get("port"))
    cleanup.callback(claim.release)
    return [claim]


@contextmanager
def _closing(instrument: Instrument) -> Iterator[None]:
    """Close it afterwards. A failure to close must not replace the error that ended the work."""
    try:
        yield
    except BaseException as error:
        try:
            _close(instrument)
        except SehlabError as failure:
            error.add_note(str(failure))
        raise
    _close(instrument)


def _close(instrument: Instrument) -> None:
    try:
        with instrument_errors(f"closing {instrument.name}"):
            instrument.close()
    finally:
        instrument.remove_instance(instrument)  # or a driver that fails to close would keep its name


@contextmanager
def _importing_from(*folders: Path) -> Iterator[None]:
    """Let a station name the lab's own modules. Installed packages come first."""
    added = [name for name in dict.fromkeys(str(f.absolute()) for f in folders) if name not in sys.path]
    sys.path.extend(added)
    try:
        yield
    finally:
        sys.path[:] = [name for name in sys.path if name not in added]
