"""Makes a device a QCoDeS instrument with checked settings, and finds instruments and parameters by name."""

import logging
import re
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Annotated, Any, ClassVar, Generic, Self, TypeVar

from pydantic import AfterValidator
from qcodes.instrument import Instrument, InstrumentBase
from qcodes.parameters import Parameter, ParameterBase
from qcodes.utils import getattr_indexed

from sehlab._version import __version__
from sehlab.base import InputError, InstrumentError, choices_hint
from sehlab.base.settings import Checked, located, unit_of
from sehlab.base.unit_hints import hint_units, hint_units_of_new
from sehlab.core import Capabilities, Device, name_of

StationPath = Annotated[Path | None, AfterValidator(lambda path, info: path and located(path, info))]
"""An optional setting that names a file, relative to the station file if it comes from one."""

S = TypeVar("S", bound=Checked)
T = TypeVar("T")
_log = logging.getLogger(__name__)
_users: dict[int, threading.Thread] = {}
_changing_users = threading.Lock()


class CheckedInstrument(Instrument, Generic[S]):
    """An instrument whose settings are one pydantic model, with a QCoDeS parameter for each field."""

    settings_model: ClassVar[type[Any]]
    fixed_keys: ClassVar[tuple[str, ...]] = ()
    """The settings that cannot change once the instrument has been made."""
    _is_in_with_block = False

    def __init__(self, name: str, **settings: Any) -> None:
        hint_units_of_new(self, settings, f"{name}.")
        self._settings: S = self.settings_model.parse(settings, name)
        self._stated_keys = set(settings)
        self._replace_namesake(name)
        super().__init__(name)
        for key, field in self.settings_model.model_fields.items():
            self.add_parameter(
                key,
                label=field.description,
                unit=unit_of(field),
                get_cmd=partial(self._read_setting, key),
                set_cmd=partial(self._change_setting, key),
            )

    @property
    def settings(self) -> S:
        """The current settings. To change one, set its QCoDeS parameter."""
        return self._settings

    def _replace_namesake(self, name: str) -> None:
        """A notebook's cell that runs again makes the same instrument again, perhaps of a redefined class."""
        if not Instrument.exist(name):
            return
        old = Instrument.find_instrument(name)
        is_held = vars(old).get("_is_in_with_block") or "_station_claims" in vars(old) or is_in_use(old)
        if is_held or type(old).__name__ != type(self).__name__:
            raise InputError(
                f"an instrument named {name!r} is already open. Close it, or give this one another name."
            )
        _log.warning("Closing the earlier %s named %r, which this one replaces.", type(old).__name__, name)
        old.close()

    def _read_setting(self, key: str) -> Any:
        return self.settings.model_dump(mode="json", include={key})[key]

    def _change_setting(self, key: str, value: Any) -> None:
        if key in self.fixed_keys:
            raise InputError(f"{self.name}.{key} is fixed once connected; make a new {type(self).__name__}")
        if key != "drive_frequency":  # sehlab moves that one itself
            hint_units({key: value}, f"{self.name}.")
        changed = self.settings_model.parse(dict(self.settings) | {key: value}, self.name)
        self._before_change(key, changed)
        self._settings = changed
        self._stated_keys.add(key)

    def _before_change(self, key: str, changed: S) -> None:
        """Follow a change of this setting, or raise InputError to refuse it."""

    def _before_close(self) -> None:
        """Leave the hardware safe. It is called once, and the instrument closes even if it fails."""

    def close(self) -> None:
        try:
            if Instrument.is_valid(self):
                self._before_close()
        finally:
            super().close()

    def snapshot_base(self, update: Any = False, params_to_skip_update: Sequence[str] | None = None) -> Any:
        # Reading these parameters touches no hardware, and their caches may hold text such as "1 MHz".
        return super().snapshot_base(True, params_to_skip_update)

    def get_idn(self) -> dict[str, str | None]:
        return {"vendor": "sehlab", "model": type(self).__name__, "serial": None, "firmware": __version__}

    def __enter__(self) -> Self:
        self._is_in_with_block = True
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class SettingEntry(Parameter):
    """A parameter for one entry of a setting that is a mapping. `keys` lead to it from `init`."""

    def __init__(self, instrument: CheckedInstrument[Any], keys: Sequence[str], **options: Any) -> None:
        name = re.sub(r"\W", "_", "_".join(keys), flags=re.ASCII)
        super().__init__(name, instrument=instrument, bind_to_instrument=False, **options)
        self.keys = tuple(keys)


class InstrumentDevice(Device, CheckedInstrument[S]):
    """A `Device` that is also a QCoDeS instrument, so that a station file can name it.

    A subclass sets `settings_model` to a `Checked` model, and reads the values from `self.settings`. Each
    field becomes a keyword, a station key and a QCoDeS parameter, and is checked again whenever it changes.
    `fixed_keys` lists the fields that must not change. Leaving a `with` block closes the instrument.

    Args:
        name: The instrument's name in QCoDeS.
        **settings: Values for the fields of `settings_model`.

    Example:
        >>> from sehlab.hardware import Checked, InstrumentDevice, setting
        >>> class GridSettings(Checked):
        ...     step: float = setting(4e-9, "Delay grid", "s", gt=0)
        >>> class AlwaysOne(InstrumentDevice):
        ...     settings_model = GridSettings
        ...     capabilities = property(lambda self: sehlab.Capabilities(delay_step=self.settings.step))
        ...
        ...     def play(self, requests):
        ...         return [sehlab.Outcome(r.shots, self.capabilities.delay_to_play(r)) for r in requests]
        >>> with AlwaysOne("always_one", step="8 ns") as device:
        ...     device.step(), device.capabilities.delay_step
        (8e-09, 8e-09)
    """


C = TypeVar("C", bound=Capabilities)


def capabilities_from(kind: type[C], settings: Checked, **others: Any) -> C:
    """Capabilities with these values, and for the rest those of the settings that have the same names."""
    stated = {key: value for key, value in settings if key in kind.__dataclass_fields__}
    if isinstance(constant := stated.get("phase_error"), float):  # the polynomial's first term
        stated["phase_error"] = (constant,) if constant else ()
    return kind(**stated | others)


def tightest(*limits: int | None) -> int | None:
    """The least of these limits, where None is no limit."""
    return min((limit for limit in limits if limit is not None), default=None)


def lacks_delay_offset(device: object) -> bool:
    """Whether the device plays a lab's own pulses, and nobody has said what they add to each delay."""
    return (
        isinstance(device, CheckedInstrument)
        and "delay_offset" in device.settings_model.model_fields.keys() - device._stated_keys
    )


def is_in_use(part: object) -> bool:
    """Whether a run is playing on it."""
    return id(part) in _users


@contextmanager
def in_use(device: object) -> Iterator[None]:
    """Keep other threads' runs off a device, and off the instruments that it plays on."""
    if isinstance(device, CheckedInstrument) and "_settings" not in vars(device):
        raise InputError(f"{device._short_name} was closed, or replaced by a newer device of its name")
    parts = getattr(type(device), "_instruments", lambda _: [device])(device)
    this_thread = threading.current_thread()
    with _changing_users:
        for part in parts:
            if (user := _users.get(id(part), this_thread)) is not this_thread:
                raise InstrumentError(f"{name_of(part)} is in use by a run in the thread {user.name!r}")
        taken = {id(part) for part in parts} - _users.keys()
        _users.update(dict.fromkeys(taken, this_thread))
    try:
        yield
    finally:
        with _changing_users:
            for key in taken:
                del _users[key]


def find_part(instrument: InstrumentBase, path: str) -> Any:
    """Follow a path such as "ch1.delay" or "channels[0].delay" down from an instrument."""
    part: Any = instrument
    for step in path.split("."):
        try:
            part = getattr_indexed(part, step)
        except (AttributeError, LookupError, TypeError):
            choices = [*getattr(part, "parameters", ()), *getattr(part, "submodules", ())]
            raise InputError(f"{instrument.name} has no {path!r}. {choices_hint(step, choices)}") from None
    return part


def find_parameter(instrument: InstrumentBase, path: str) -> ParameterBase:
    """The parameter at `path` on an instrument."""
    part = find_part(instrument, path)
    if not isinstance(part, ParameterBase):
        raise InputError(
            f"{instrument.name}.{path} is no parameter. {choices_hint(path, instrument.parameters)}"
        )
    return part


def named_parameter(name: str, key: str) -> ParameterBase:
    """The parameter that the setting `key` names as INSTRUMENT.PARAMETER."""
    owner, _, path = name.partition(".")
    return find_parameter(find_instrument(owner, Instrument, key), path)


def find_instrument(name: str, kind: type[T], key: str) -> T:
    """The open instrument that the setting `key` names, which must be of this kind."""
    found: object = Instrument.find_instrument(name) if Instrument.exist(name) else None
    if not isinstance(found, kind):
        problem = "names no instrument above it" if found is None else f"is no {kind.__name__}"
        raise InputError(f"{key}: {name!r} {problem}")
    return found
