"""Connects the instruments of a station, sets their parameters, and closes them again."""

import logging
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from qcodes.instrument import Instrument, IPInstrument, VisaInstrument
from qcodes.station import Station, StationConfig

from sehlab.base import InputError, InstrumentError, SehlabError, choices_hint, instrument_errors
from sehlab.base.keys import known_as
from sehlab.base.warning import without_tracebacks
from sehlab.core import Device, QubitsInTurn
from sehlab.hardware.instrument import find_parameter
from sehlab.hardware.station.choice import choose
from sehlab.hardware.station.cleanup import closing_half_built, freeing_names
from sehlab.hardware.station.locks import Claim, is_simulated, one_owner
from sehlab.hardware.station.needs import has_settings, needed_by
from sehlab.hardware.station.parameters import Assignment, check_stays_text, configure, refusals_at
from sehlab.hardware.station.source import StationSource, files_of, locate
from sehlab.hardware.station.spec import (
    InstrumentSpec,
    StationSpec,
    read_station,
    reference_in,
    require_filled_in,
    with_paths_as_text,
)

_log = logging.getLogger(__name__)
_ONLY_NEEDED = "--only-needed, or `only_needed: true` in the file, opens only what the device needs."


@dataclass(frozen=True)
class Opening:
    """What to open. The first four are as for `open_station`, and `kind` is the class of device wanted."""

    station: StationSource
    overrides: Mapping[str, object]
    device: Any
    only_needed: bool
    kind: type
    sets_values: bool = True


@contextmanager
def opened(asked: Opening, make_room: Callable[[list[str]], None]) -> Iterator[Any]:
    """Give the device. `make_room` gets the names of the instruments just before they are connected."""
    live = asked.station if isinstance(asked.station, Station) else None
    paths = [locate(each) for each in files_of(asked.station)]
    with ExitStack() as kept:
        kept.enter_context(_importing_from(*(path.parent for path in paths), Path.cwd()))
        parts: dict[str, Any] = _open_components(live) if live else {}
        try:
            names, files = _choose(asked, paths, parts)
        except InputError:
            if live or not _overrides_the_others(asked, paths):
                raise
            _log.warning(
                "Warning: only %s is used, since an earlier file has a device of its own.", paths[-1]
            )
            asked = replace(asked, station=files_of(asked.station)[-1])
            names, files = _choose(asked, paths[-1:], parts)
        needed = needed_by(names, files) if files else set()
        specs = _to_connect(asked, files, needed, parts) if files else []
        make_room([spec.init.get("name", spec.name) for spec in specs])
        with without_tracebacks(), freeing_names(), ExitStack() as cleanup, one_owner():
            loaded = _load(specs, needed, parts, asked.sets_values, cleanup)
            station = Station(
                *loaded.values(), default=False, use_monitor=False, update_snapshot=asked.sets_values
            )
            station.components |= parts
            entries = dict(live.config.get("instruments", {})) if live and live.config else {}
            entries |= {spec.name: spec.as_config() for spec in specs if spec.name in loaded}
            station.config = StationConfig(instruments=entries)
            station.load_metadata(live.metadata if live else {})
            if paths:
                station.load_metadata({"origin": _origin(asked, names[0] if len(names) == 1 else names)})
            devices: list[Any] = [(parts | loaded)[name] for name in names]
            for name, device in zip(names, devices, strict=True):
                if name in parts:
                    cleanup.callback(setattr, device, "station", device.station)
                device.station = station
            chosen = devices[0] if len(devices) == 1 else QubitsInTurn(devices)
            kept.enter_context(cleanup.pop_all())
        yield chosen


def _open_components(station: Station) -> dict[str, Any]:
    parts = station.components.items()
    return {
        name: part for name, part in parts if not isinstance(part, Instrument) or Instrument.is_valid(part)
    }


def _choose(
    asked: Opening, paths: list[Path], parts: Mapping[str, Any]
) -> tuple[list[str], StationSpec | None]:
    """The names of the devices, and what the files say, unless a live station has those devices already."""
    kinds = {name: type(part) for name, part in parts.items()}
    for target in asked.overrides:
        if not paths or known_as(str(target).partition(".")[0], parts) in parts:
            raise InputError(f"cannot set {target!r} on a live Station: set that parameter yourself")
    if isinstance(asked.station, Station) and not asked.overrides:
        try:
            return choose("the Station", kinds, asked.device, asked.kind), None
        except InputError:
            if not paths:
                raise
    files = read_station(paths, asked.overrides)
    kinds = {name: spec.kind for name, spec in files.specs.items()} | kinds
    try:
        return choose(files.title, kinds, asked.device, asked.kind), files
    except InputError as error:
        raise next(iter(files.faults.values()), error) from None  # the device's own entry may be at fault


def _overrides_the_others(asked: Opening, paths: list[Path]) -> bool:
    """Whether files that do not go together are stations of their own. A script may then mean the last."""
    try:
        earlier = [spec.kind for path in paths[:-1] for spec in read_station([path], {}).specs.values()]
        _, last = _choose(asked, paths[-1:], {})
    except InputError:
        return False
    return any(issubclass(kind, Device) for kind in earlier) and last is not None and not last.faults


def _to_connect(
    asked: Opening, files: StationSpec, needed: set[str], parts: Mapping[str, Any]
) -> list[InstrumentSpec]:
    """The instruments to connect, in order. Those that the device does not need are named first."""
    only_needed = asked.only_needed or files.only_needed or isinstance(asked.station, Station)
    names = [name for name in files.files if name not in parts and (name in needed or not only_needed)]
    for name, fault in files.faults.items():
        if name in names:
            raise fault
        _log.warning("Warning: %s is not needed, but its entry is at fault. %s", name, fault)
    for name in (known_as(str(target).partition(".")[0], files.files) for target in asked.overrides):
        if name not in names and asked.sets_values:
            raise InputError(
                f"cannot set anything on {name}: the device does not need it, so it is not opened"
            )
    specs = [files.specs[name] for name in names]
    require_filled_in(specs)
    if others := [spec for spec in specs if spec.name not in needed]:
        listed = ", ".join(
            spec.name + (" (with its settings)" if has_settings(spec) else "") for spec in others
        )
        _log.warning("Also opening %s, which the device does not name. %s", listed, _ONLY_NEEDED)
    # Devices come last, since an adapter refers to the parameters of other instruments.
    return sorted(specs, key=lambda each: issubclass(each.kind, Device))


def _load(
    specs: Sequence[InstrumentSpec],
    needed: set[str],
    parts: Mapping[str, Any],
    sets_values: bool,
    cleanup: ExitStack,
) -> dict[str, Instrument]:
    """Connect and configure the instruments, beside the open `parts`. `cleanup` gets what to close."""
    instruments: dict[str, Instrument] = {}
    assignments: list[tuple[InstrumentSpec, Assignment]] = []
    for spec in specs:
        try:
            instrument = instruments[spec.name] = _connect(spec, {**parts, **instruments}, cleanup)
        except SehlabError as error:
            if spec.name in needed:
                raise
            if has_settings(spec) or not isinstance(error, InstrumentError):
                error.add_note(f"The device does not name {spec.name}. {_ONLY_NEEDED}")
                raise
            _log.warning("Warning: going on without %s, which has no settings. %s", spec.name, error)
        else:
            assignments += [(spec, each) for each in configure(instrument, spec)]
    for spec, (parameter, value) in assignments:  # again, as a device may have added its safety limits
        with refusals_at(f"{spec.path}: {parameter.full_name}"):
            parameter.validate(value)
            check_stays_text(parameter, value)
    if sets_values:  # only now that every value has passed its checks is any of them sent
        _send([each for _, each in assignments])
    return instruments


def _send(assignments: Sequence[Assignment]) -> None:
    for parameter, value in assignments:
        with instrument_errors(f"setting {parameter.full_name} to {value!r}"):
            parameter.set(value)
    # A refusal must show now: after a fault, what an error queue holds is put down to the broken round.
    for owner in dict.fromkeys(parameter.root_instrument for parameter, _ in assignments):
        if owner is not None and hasattr(type(owner), "raise_on_errors"):
            with instrument_errors(f"{owner.name}: confirming the station's settings"):
                owner.raise_on_errors("the station's settings")


def _origin(asked: Opening, device: object) -> dict[str, object]:
    """What opens this station again. It goes into each run's snapshot."""
    files = [
        str(locate(each).absolute() if Path(each).expanduser().is_file() else each)
        for each in files_of(asked.station)
    ]
    return {
        "station": files[0] if len(files) == 1 else files,
        "overrides": with_paths_as_text(asked.overrides),
        "device": device,
        "folder": str(Path.cwd()),
    } | ({"only_needed": True} if asked.only_needed or isinstance(asked.station, Station) else {})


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
