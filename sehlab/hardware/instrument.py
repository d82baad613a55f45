"""QCoDeS glue: a base for devices that are instruments with checked settings, and parameter look-up."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from types import TracebackType
from typing import Any, ClassVar, Generic, Self, TypeVar

from qcodes.instrument import Instrument, InstrumentBase
from qcodes.parameters import ParameterBase
from qcodes.utils import getattr_indexed

from sehlab._version import __version__
from sehlab.base import InputError, InstrumentError, choices_hint
from sehlab.base.settings import Checked, unit_of
from sehlab.core import Device, name_of

S = TypeVar("S", bound=Checked)
_users: dict[int, threading.Thread] = {}
_changing_users = threading.Lock()


class CheckedInstrument(Instrument, Generic[S]):
    """An instrument whose settings are one pydantic model, with a QCoDeS parameter for each field."""

    settings_model: ClassVar[type[Any]]

    def __init__(self, name: str, **settings: Any) -> None:
        self._settings: S = self.settings_model.parse(settings, name)
        super().__init__(name)
        for key, field in self.settings_model.model_fields.items():
            self.add_parameter(
                key,
                label=field.description,
                unit=unit_of(field),
                get_cmd=partial(self._read_setting, key),
                set_cmd=partial(self._change_setting, key),
            )

    def _read_setting(self, key: str) -> Any:
        return self._settings.model_dump(mode="json", include={key})[key]

    def _change_setting(self, key: str, value: Any) -> None:
        self._settings = self.settings_model.parse(dict(self._settings) | {key: value}, self.name)

    def snapshot_base(self, update: Any = False, params_to_skip_update: Sequence[str] | None = None) -> Any:
        # Reading these parameters touches no hardware, and their caches may hold text such as "1 MHz".
        return super().snapshot_base(True, params_to_skip_update)

    def get_idn(self) -> dict[str, str | None]:
        return {"vendor": "sehlab", "model": type(self).__name__, "serial": None, "firmware": __version__}

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.close()


class InstrumentDevice(Device, CheckedInstrument[S]):
    """A device that is such an instrument."""


@contextmanager
def in_use(device: object) -> Iterator[None]:
    """Keep other threads' runs off a device, and off the instruments that it plays on."""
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


T = TypeVar("T")


def find_instrument(name: str, kind: type[T], key: str) -> T:
    """The open instrument that the setting `key` names, which must be of this kind."""
    found: object = Instrument.find_instrument(name) if Instrument.exist(name) else None
    if not isinstance(found, kind):
        problem = "names no instrument above it" if found is None else f"is no {kind.__name__}"
        raise InputError(f"{key}: {name!r} {problem}")
    return found
