"""Finds each drive frequency of a device in its station file, and works out the value to write there."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any

from qcodes.parameters import ParameterBase
from qcodes.station import Station

from sehlab.base import InputError, instrument_errors, unit_size
from sehlab.core import ChipCapabilities, Device, QubitName, Result, half_width_of, name_of, parts_of
from sehlab.hardware.instrument import CheckedInstrument, SettingEntry, find_parameter
from sehlab.hardware.station.editing import YamlFile, folded
from sehlab.hardware.station.parameters import refusals_at
from sehlab.protocols.chip.result import listed


class DriveEntry:
    """One drive frequency: its parameter, its `old` value in Hz, and the `keys` that it has in the file.

    Args:
        parameter: The parameter, of the instrument that the station calls `owner`.
        owner: That name.
        config: The instrument's entry in the station, as it was used.
        file: The station file that has the instrument. A live station may have none.
        devices: The devices of one qubit that play at this frequency.
    """

    def __init__(
        self,
        parameter: ParameterBase,
        owner: str,
        config: Mapping[str, Any],
        file: YamlFile | None,
        devices: Sequence[Device],
    ) -> None:
        self._parameter, self._unit = parameter, getattr(parameter, "unit", "") or "Hz"
        self._devices, self.path, self._was_set = devices, file.path if file else None, False
        with instrument_errors(f"reading {parameter.full_name}"):
            self._old_setting = parameter.get()
            self.old = Decimal(repr(float(self._old_setting))) * unit_size(self._unit, "Hz")
        self.keys, self._value_in_file = (owner, *parameter.name_parts[1:]), None
        if file:
            self.keys = ("instruments", owner, *self._keys_below(file, ("instruments", owner), config))
            self._value_in_file = file.value(self.keys)

    @property
    def is_settable(self) -> bool:
        return self._parameter.settable

    @property
    def moves_at_once(self) -> bool:
        """Whether the device vouches that its drive follows the parameter while it is connected."""
        return isinstance(self._parameter, SettingEntry) or any(
            each.shift_drive(0.0) for each in self._devices
        )

    def require_unedited(self, file: YamlFile | None) -> None:
        if file and file.value(self.keys) != self._value_in_file:
            raise InputError(f"{file.path}: {'.'.join(self.keys)} was changed during the run")

    def change(self, new: Decimal, file: YamlFile | None) -> dict[str, Any]:
        """What is to be written, and what it replaces."""
        self.require_unedited(file)
        return {
            "keys": list(self.keys),
            "old": float(self.old),
            "new": float(new),
            "old_text": (file and file.written(self.keys)) or self.as_written(self.old),
            "new_text": self.as_written(new),
        }

    def set(self, hertz: Decimal) -> None:
        """Move the drive itself. A frequency beyond its limits raises InputError."""
        self._checked(hertz)
        if not isinstance(self._parameter.instrument, CheckedInstrument):
            self._send(float(hertz / unit_size(self._unit, "Hz")))

    def restore(self) -> None:
        """Set the drive back, if it was moved."""
        if self._was_set:
            self._send(self._old_setting)
            self._was_set = False

    def as_written(self, hertz: Decimal) -> str:
        """A frequency as text, in the unit that the file uses or as a bare number in the parameter's own."""
        in_file = self._value_in_file
        written = "".join(filter(str.isalpha, in_file[-3:])) if isinstance(in_file, str) else ""
        unit = written if written.lower().endswith("hz") else ""
        return f"{(hertz / unit_size(unit or self._unit, 'Hz')).normalize():f} {unit}".strip()

    def new_drive(self, result: Result) -> Decimal:
        """The new drive, on the source's grid, or else in whole hertz unless the interval is finer."""
        if grid := Decimal(
            f"{max((getattr(each, 'drive_grid', 0) for each in self._devices), default=0):.12g}"
        ):
            return self._checked(self.old + grid * round(Decimal(result.detuning) / grid))
        digits = max(0, math.ceil(math.log10(10 / half_width_of(result.interval))))
        for places in range(digits, 0, -1):
            with suppress(InputError):
                return self._checked(self.old + round(Decimal(result.detuning), places))
        return self._checked(self.old + round(result.detuning))

    def _checked(self, hertz: Decimal) -> Decimal:
        """Refuse a frequency that a later load of the station would refuse, before it reaches the file."""
        value = float(hertz / unit_size(self._unit, "Hz"))
        with refusals_at(f"{self._parameter.full_name} cannot be {hertz:f} Hz"):
            self._parameter.validate(value)
            if isinstance(self._parameter.instrument, CheckedInstrument):
                self._set(value)
        return hertz

    def _send(self, value: float) -> None:
        if self.is_settable:
            with instrument_errors(f"setting {self._parameter.full_name} to {value!r}"):
                self._set(value)

    def _set(self, value: float) -> None:
        self._was_set = True
        self._parameter.set(value)
        for device in self._devices:
            device.shift_drive(0.0)  # checks the frequency against the source's own range and grid

    def _keys_below(self, file: YamlFile, top: tuple[str, ...], config: Mapping[str, Any]) -> tuple[str, ...]:
        """Where the instrument's entry gives the frequency, or else where it should."""
        parameter, instrument = self._parameter, self._parameter.root_instrument
        assert instrument is not None
        if isinstance(parameter, SettingEntry):
            setting, *inner = parameter.keys
            initial = ("parameters", setting, "initial_value")
            return (*(initial if file.has((*top, *initial)) else ("init", setting)), *inner)
        name = ".".join(parameter.name_parts[1:])
        entries: list[tuple[str, ...]] = [
            (section, key, "initial_value")
            for section in ("parameters", "add_parameters")
            for key in config.get(section) or ()
            if find_parameter(instrument, key) is parameter
        ]
        given = [keys for keys in (*entries, ("init", name)) if file.value((*top, *keys)) is not None]
        if isinstance(instrument, CheckedInstrument):
            return [*given, ("init", name)][0]
        return [*given, *entries, ("parameters", name, "initial_value")][0]


def drive_entries(
    device: Device, station: Station, files: Sequence[YamlFile]
) -> dict[QubitName | None, DriveEntry]:
    """That of each qubit of a chip, by its name. That of a device of one qubit goes by None."""
    drives: dict[Any, Any] = {None: device.drive_parameter()}
    if isinstance(capabilities := device.capabilities, ChipCapabilities):
        drives = dict.fromkeys(capabilities.of_qubit) | dict(device.drive_parameters())
    owners = {id(part): name for name, part in station.components.items()}
    if lacking := [name for name, own in drives.items() if not own or id(own.root_instrument) not in owners]:
        whose = name_of(device) if None in drives else listed(lacking)
        raise InputError(
            f"--update finds no drive frequency of {whose} in the station. It needs the key "
            "drive_frequency, or on a ParameterDevice the key drive."
        )
    assert station.config is not None
    devices = [part for part in parts_of(device) if isinstance(part, Device)]
    entries, first_at = {}, dict[tuple[str, ...], Any]()
    for name, drive in drives.items():
        owner = owners[id(drive.root_instrument)]
        # Of two files that have the instrument, the later one has replaced the earlier.
        file = next((each for each in files[::-1] if each.has(("instruments", owner))), None)
        users = [each for each in devices if each.drive_parameter() is drive]
        entry = entries[name] = DriveEntry(
            drive, owner, station.config["instruments"].get(owner, {}), file, users
        )
        if (other := first_at.setdefault(folded(entry.keys), name)) != name:
            raise InputError(
                f"--update cannot move the drives of {listed([other, name])} apart: "
                f"both are {'.'.join(entry.keys)} in {entry.path or 'the station'}"
            )
    return entries
