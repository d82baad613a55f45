"""Works out which instruments of a station a device needs, and which of the others have settings."""

import re
from collections.abc import Iterable, Iterator, Mapping
from inspect import signature

from sehlab.hardware.instrument import CheckedInstrument
from sehlab.hardware.station.spec import InstrumentSpec, StationSpec

# Keywords of a constructor that say how to reach an instrument, and set nothing on it.
_CONNECTION = re.compile(
    r"\w*(address|host|port|serial|timeout|terminator|path)\w*|(\w+_)?(name|id|ip)"
    r"|label|metadata|visalib|pyvisa_sim_file|device_clear"
)


def needed_by(devices: Iterable[str], station: StationSpec) -> set[str]:
    """The devices, the instruments that their entries name, those that these name, and so on."""
    known = {spec.init.get("name", name): name for name, spec in station.specs.items()}
    known |= {name: name for name in station.files}
    needed, waiting = set(), list(devices)
    while waiting:
        if (name := waiting.pop()) not in needed:
            needed.add(name)
            if spec := station.specs.get(name):
                waiting += [known[each] for each in _names_in([spec.needs, _keywords(spec)]) if each in known]
    return needed


def has_settings(spec: InstrumentSpec) -> bool:
    """Whether opening the instrument sets something on it, on which a run might rely."""
    entries = [*spec.parameters.values(), *spec.added_parameters.values()]
    has_values = any("initial_value" in entry.model_fields_set for entry in entries)
    return has_values or not all(_CONNECTION.fullmatch(key.lower()) for key in spec.init)


def _keywords(spec: InstrumentSpec) -> dict[str, object]:
    """With their defaults, since a default may name an instrument too."""
    if issubclass(spec.kind, CheckedInstrument):
        defaults = {key: field.default for key, field in spec.kind.settings_model.model_fields.items()}
    else:
        defaults = {key: each.default for key, each in signature(spec.kind.__init__).parameters.items()}
    return {key: value for key, value in (defaults | spec.init).items() if key not in ("name", "label")}


def _names_in(value: object) -> Iterator[str]:
    """The first word of each text of the form "awg", "awg.wait" or "${awg.address}"."""
    if isinstance(value, str) and (match := re.fullmatch(r"(?:\$\{)?(\w+)(\..+)?", value)):
        yield match[1]
    elif isinstance(value, Mapping | list | tuple):
        for each in value.values() if isinstance(value, Mapping) else value:
            yield from _names_in(each)
