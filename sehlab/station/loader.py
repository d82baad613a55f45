"""Connects the instruments of a station file."""

import os
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from qcodes.instrument import Instrument
from qcodes.station import Station, StationConfig

from sehlab.device import Device
from sehlab.errors import InputError, SehlabError, choices_hint, instrument_errors
from sehlab.instrument import find_parameter
from sehlab.register import RegisterDevice
from sehlab.station.blueprint import Blueprint, choose_device, read_blueprints
from sehlab.station.parameters import blaming, configure
from sehlab.station.source import locate

_DEVICES = (Device, RegisterDevice)


@contextmanager
def open_station(
    station: str | os.PathLike[str],
    overrides: Mapping[str, object] | None = None,
    *,
    device: str | None = None,
) -> Iterator[Device]:
    """Load a station file or a shipped station, give its device, and close every instrument afterwards.

    `overrides` maps "NAME.KEY" to a value. `device` names the instrument to use if several could play shots.
    Loading imports the modules that the file names, which runs their code.
    """
    with _opened(station, overrides, device, Device) as chosen:
        yield chosen


@contextmanager
def open_register(
    station: str | os.PathLike[str],
    overrides: Mapping[str, object] | None = None,
    *,
    device: str | None = None,
) -> Iterator[RegisterDevice]:
    """Like `open_station`, for a register of many qubits."""
    with _opened(station, overrides, device, RegisterDevice) as chosen:
        yield chosen


@contextmanager
def _opened(
    station: str | os.PathLike[str], overrides: Mapping[str, object] | None, device: str | None, kind: type
) -> Iterator[Any]:
    path = locate(station)
    with ExitStack() as cleanup:
        cleanup.enter_context(_importing_from(path.parent, Path.cwd()))
        blueprints = read_blueprints(path, overrides or {})
        device_name = choose_device(path, blueprints, device, kind)

        instruments: dict[str, Instrument] = {}
        assignments = []
        # Devices come last, since an adapter refers to the parameters of other instruments.
        for blueprint in sorted(blueprints.values(), key=lambda each: issubclass(each.kind, _DEVICES)):
            instrument = instruments[blueprint.name] = _connect(blueprint, instruments)
            cleanup.enter_context(_closing(instrument))
            assignments += configure(instrument, blueprint)
        for parameter, value in assignments:  # again, as a device may have added its safety limits
            with blaming(f"{path}: {parameter.full_name}"):
                parameter.validate(value)
        # Only now that every value has passed its checks is any of them sent.
        for parameter, value in assignments:
            with instrument_errors(f"setting {parameter.full_name} to {value!r}"):
                parameter.set(value)

        chosen = instruments[device_name]
        assert isinstance(chosen, _DEVICES)
        chosen.station = Station(*instruments.values(), default=False, use_monitor=False)
        chosen.station.config = StationConfig(
            instruments={name: blueprint.as_config() for name, blueprint in blueprints.items()}
        )
        chosen.station.load_metadata({"origin": _origin(station, path, overrides or {}, device_name)})
        yield chosen


def _origin(
    station: str | os.PathLike[str], path: Path, overrides: Mapping[str, object], device: str
) -> dict[str, object]:
    """What opens this station again. It goes into each run's snapshot."""
    return {
        "station": str(path.absolute() if Path(station).expanduser().is_file() else station),
        "overrides": {key: _storable(value) for key, value in overrides.items()},
        "device": device,
        "folder": str(Path.cwd()),
    }


def _storable(value: object) -> object:
    return str(value) if isinstance(value, Path) else value


def _resolved(value: object, connected: Mapping[str, Instrument]) -> Any:
    """The value of the parameter that "${instrument.parameter}" names; any other value as it is."""
    match = re.fullmatch(r"\$\{(\w+)\.(.+)\}", value) if isinstance(value, str) else None
    if match is None:
        return value
    if match[1] not in connected:
        raise InputError(f"{value} names no instrument above it. {choices_hint(match[1], connected)}")
    return find_parameter(connected[match[1]], match[2]).get()


def _connect(blueprint: Blueprint, connected: Mapping[str, Instrument]) -> Instrument:
    init = dict(blueprint.init)
    name = init.pop("name", blueprint.name)
    if Instrument.exist(name):
        if not blueprint.replaces_open_one:
            raise InputError(
                f"{blueprint.where}: an instrument named {name!r} is already open. "
                "Close it, or set enable_forced_reconnect: true."
            )
        Instrument.find_instrument(name).close()
    with instrument_errors(f"{blueprint.where}: connecting"):
        try:
            return blueprint.kind(name=name, **{key: _resolved(init[key], connected) for key in init})
        except InputError as error:
            raise InputError(f"{blueprint.where}: {str(error).removeprefix(f'{name}.')}") from None
        except TypeError as error:
            if "unexpected keyword argument" not in str(error):
                raise
            raise InputError(f"{blueprint.where}.init: {error}") from None


@contextmanager
def _closing(instrument: Instrument) -> Iterator[None]:
    """Close it afterwards. A failure to close must not replace the error that ended the work."""
    action = f"closing {instrument.name}"
    try:
        yield
    except BaseException as error:
        try:
            with instrument_errors(action):
                instrument.close()
        except SehlabError as failure:
            error.add_note(str(failure))
        raise
    with instrument_errors(action):
        instrument.close()


@contextmanager
def _importing_from(*folders: Path) -> Iterator[None]:
    """Let a station name the lab's own modules. Installed packages come first."""
    added = [name for name in dict.fromkeys(str(f.absolute()) for f in folders) if name not in sys.path]
    sys.path.extend(added)
    try:
        yield
    finally:
        sys.path[:] = [name for name in sys.path if name not in added]
