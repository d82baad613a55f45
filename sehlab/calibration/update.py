"""Moves a station's drive onto the qubit, in its file, and back again."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from decimal import Decimal
from pathlib import Path
from typing import Any

from qcodes.utils import DelayedKeyboardInterrupt

from sehlab.base import InputError, SehlabError, instrument_errors, unit_size
from sehlab.base.defaults import DEFAULT_DB
from sehlab.base.files import StrPath, storage_errors
from sehlab.core import Device, Result, Status, half_width_of, name_of
from sehlab.engine.logged_run import find_run, list_runs
from sehlab.engine.resuming import station_changes
from sehlab.engine.runner import DeviceSource, connected
from sehlab.hardware.instrument import CheckedInstrument, find_parameter
from sehlab.hardware.station.editing import YamlFile
from sehlab.hardware.station.parameters import refusals_at
from sehlab.hardware.station.source import locate, shipped_stations
from sehlab.log.database import PATIENCE
from sehlab.log.liveness import held
from sehlab.log.writer import RunWriter


class DriveUpdate:
    """An update of the drive frequency in a device's station file.

    It is made before the run, so that a station which cannot be updated is refused before any shot.
    """

    def __init__(self, device: Device) -> None:
        station, parameter = device.station, device.drive_parameter()
        if station is None or "origin" not in station.metadata:
            name = name_of(device)
            raise InputError(f"an update changes a station file, and {name} was not opened from one")
        self._path = locate(station.metadata["origin"]["station"]).absolute()
        if self._path.resolve() in {path.resolve() for path in shipped_stations().values()}:
            advice = f"`sehlab station {self._path.stem}` makes a copy."
            raise InputError(f"--update cannot change a shipped station. {advice}")
        instrument = parameter.root_instrument if parameter else None
        owners = [name for name, part in station.components.items() if part is instrument]
        if parameter is None or not owners:
            raise InputError(
                f"--update finds no drive frequency of {name_of(device)} in the station. It needs the key "
                "drive_frequency, or on a ParameterDevice the key drive."
            )
        self._device = device
        self._parameter, self._unit = parameter, getattr(parameter, "unit", "") or "Hz"
        with instrument_errors(f"reading {parameter.full_name}"):
            self._old = Decimal(repr(float(parameter.get()))) * unit_size(self._unit, "Hz")
        file = YamlFile.read(self._path)
        assert station.config is not None
        self._keys = self._keys_in_file(file, owners[0], station.config["instruments"][owners[0]])
        self._value_in_file = file.value(self._keys)
        file.with_value(self._keys, self._as_written(self._old + 1))
        with _editing(self._path):
            self._path.open("r+b").close()

    def attempt(self, result: Any) -> dict[str, Any]:
        """Apply the update if the run succeeded, and say what came of it. A failure raises nothing."""
        if not _may_move_the_drive(result):
            return left_alone(result)
        try:
            return {"applied": True, **self.apply(result)}
        except SehlabError as error:
            return {"applied": False, "message": str(error), "error": type(error).__name__}

    def apply(self, result: Result) -> dict[str, Any]:
        """Raise the drive by the detuning. The log has the old value before the file loses it."""
        with DelayedKeyboardInterrupt(), _editing(self._path):
            file = YamlFile.read(self._path)
            if file.value(self._keys) != self._value_in_file:
                raise InputError(f"{self._path}: {'.'.join(self._keys)} was changed during the run")
            new = self._new_drive(result)
            edited = file.with_value(self._keys, self._as_written(new))
            change = {
                "file": str(self._path),
                "keys": self._keys,
                "old": float(self._old),
                "new": float(new),
                "old_text": file.written(self._keys) or self._as_written(self._old),
                "new_text": self._as_written(new),
            }
            with RunWriter.reopen(str(result.db), str(result.guid)) as log:
                log.note("update", **change)
                try:
                    edited.save()
                except OSError as error:
                    log.note("undo", message=f"The file could not be written: {error.strerror}")
                    raise
        return change

    def _new_drive(self, result: Result) -> Decimal:
        """The new drive, moved by whole hertz unless the interval is finer and the device can follow."""
        digits = max(0, math.ceil(math.log10(10 / half_width_of(result.interval))))
        for places in range(digits, 0, -1):
            with suppress(InputError):
                return self._checked(self._old + round(Decimal(result.detuning), places))
        return self._checked(self._old + round(result.detuning))

    def _checked(self, hertz: Decimal) -> Decimal:
        """Refuse a frequency that a later load of the station would refuse, before it reaches the file."""
        value = float(hertz / unit_size(self._unit, "Hz"))
        with refusals_at(f"{self._parameter.full_name} cannot be {hertz:f} Hz"):
            self._parameter.validate(value)
            if isinstance(self._parameter.instrument, CheckedInstrument):
                self._parameter.set(value)
                self._device.shift_drive(0.0)  # checks the frequency against the source's own range and grid
        return hertz

    def _keys_in_file(self, file: YamlFile, owner: str, entry: Mapping[str, Any]) -> list[str]:
        """Where the file gives the frequency, or else where it should."""
        instrument, name = self._parameter.root_instrument, ".".join(self._parameter.name_parts[1:])
        assert instrument is not None
        listed = [
            ["instruments", owner, section, key, "initial_value"]
            for section in ("parameters", "add_parameters")
            for key in entry[section]
            if find_parameter(instrument, key) is self._parameter
        ]
        under_init = ["instruments", owner, "init", name]
        given = [keys for keys in (*listed, under_init) if file.value(keys) is not None]
        if isinstance(instrument, CheckedInstrument):
            return [*given, under_init][0]
        return [*given, *listed, ["instruments", owner, "parameters", name, "initial_value"]][0]

    def _as_written(self, hertz: Decimal) -> str:
        """A frequency as text, in the unit that the file uses or as a bare number in the parameter's own."""
        in_file = self._value_in_file
        written = "".join(filter(str.isalpha, in_file[-3:])) if isinstance(in_file, str) else ""
        unit = written if written.lower().endswith("hz") else ""
        return f"{(hertz / unit_size(unit or self._unit, 'Hz')).normalize():f} {unit}".strip()


def update(device: DeviceSource, result: Result) -> dict[str, Any]:
    """Move the drive onto the qubit, in the station file. This is what `--update` does after a run.

    Args:
        device: The station file that the run was played on, or a device that `open_station` gave from it.
        result: The result of a logged run that measured the detuning, and succeeded.

    Returns:
        The `file`, the `keys` in it, and the `old` and `new` drive frequency in Hz.

    Example:
        >>> station = sehlab.copy_station("sim-qubit", "testbed.yaml")
        >>> change = sehlab.update(station, sehlab.sense(station, 1e6, 1e3, db="lab.db", seed=1))
        >>> round(change["new"] - change["old"], -4)
        310000.0
    """
    if not (result.db and result.guid):
        raise InputError("only a logged run can update the drive, since the log keeps the old value for undo")
    if not _may_move_the_drive(result):
        raise InputError(f"the drive is not changed: run {result.run_id} has no detuning that it vouches for")
    logged = find_run(result.db, result.guid)
    if _last_update(logged.events):
        raise InputError(f"run {result.run_id} has already updated the drive")
    with connected(device) as opened:
        if found := station_changes(logged, opened):
            raise InputError("\n  ".join([f"the station has changed since run {result.run_id}:", *found]))
        return DriveUpdate(opened).apply(result)


def left_alone(result: Any) -> dict[str, Any]:
    """What came of an update that was asked for, if the run did not succeed."""
    return {"applied": False, "message": f"the run ended as {result.status}"}


def _may_move_the_drive(result: Any) -> bool:
    """The run must have converged, or have tracked the qubit and still hold it."""
    is_locked = result.succeeded and bool(getattr(result, "locked", False))
    return getattr(result, "detuning", None) is not None and (result.status == Status.CONVERGED or is_locked)


def undo(db: StrPath = DEFAULT_DB, run: str | int | None = None) -> dict[str, Any]:
    """Put back the drive frequency that an update replaced. This is `sehlab undo`.

    Args:
        db: The QCoDeS database.
        run: The run whose update is undone. By default, the newest update that has not been undone.

    Returns:
        The `file`, the `keys` in it, and the `old` drive frequency in Hz, which it has again.

    Example:
        >>> station = sehlab.copy_station("sim-qubit", "testbed.yaml")
        >>> result = sehlab.sense(station, 1e6, 1e3, db="lab.db", update=True)
        >>> sehlab.undo("lab.db")["old"]
        5000000000.0
    """
    runs = list_runs(db) if run is None else [find_run(db, run)]
    updates = [(each, event) for each in runs if (event := _last_update(each.events))]
    if not updates:
        raise InputError(f"there is no update to undo in {'' if run is None else f'run {run} of '}{db}")
    logged, change = max(updates, key=lambda pair: pair[1]["time"])
    path, keys = Path(change["file"]), change["keys"]
    with RunWriter.reopen(db, logged.guid) as log, DelayedKeyboardInterrupt(), _editing(path):
        file = YamlFile.read(path)
        restored, updated = (file.with_value(keys, change[text]) for text in ("old_text", "new_text"))
        if file.value(keys) not in (restored.value(keys), updated.value(keys)):
            raise InputError(
                f"{path}: {'.'.join(keys)} is {file.value(keys)}, not the {change['new_text']} that run "
                f"{logged.run_id} wrote. Undo later updates first, or write {change['old_text']} "
                "there yourself."
            )
        restored.save()
        log.note("undo")
    undone = {key: change[key] for key in ("file", "keys", "old", "new", "old_text", "new_text")}
    return undone | {"run_id": logged.run_id, "guid": logged.guid}


def _last_update(events: list[dict[str, Any]]) -> dict[str, Any] | None:
    """The newest of a run's updates that has not been undone."""
    stack = []
    for event in events:
        if event["kind"] == "update":
            stack.append(event)
        elif event["kind"] == "undo":
            stack.pop()
    return stack[-1] if stack else None


@contextmanager
def _editing(path: Path) -> Iterator[None]:
    """Lock the file, since two runs may update two of its qubits at once."""
    with storage_errors(f"change {path}"), held(Path(f"{path.resolve()}.lock"), PATIENCE):
        yield
