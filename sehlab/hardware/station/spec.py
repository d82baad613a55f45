"""Reads station files into a specification of each instrument, and checks all that needs no connection."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import EnumType
from inspect import isfunction, signature
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from qcodes.instrument import Instrument

from sehlab.base import (
    InputError,
    choices_hint,
    import_object,
    input_errors,
    load_plugin,
    qualified_name,
    with_decimal_point,
)
from sehlab.base.keys import C, known_as, parse_section, respelt
from sehlab.base.settings import Checked, user_path
from sehlab.base.unit_hints import hint_units
from sehlab.base.warning import warn_if_dropped
from sehlab.base.yaml_text import parse_yaml, read_yaml
from sehlab.hardware.instrument import CheckedInstrument
from sehlab.hardware.station.schema import AddedParameterEntry, InstrumentEntry, ParameterEntry, StationFile

PLACEHOLDER = "FILL-IN"
_log = logging.getLogger(__name__)


@dataclass
class InstrumentSpec:
    """How to build one instrument.

    Args:
        name: Its name in the file.
        path: That file.
        where: The file and the keys of its entry, for messages.
        kind: The driver's class.
        replaces_open_one: Whether to close an open instrument of this name first.
        needs: The instruments that it needs besides those that `init` names.
        init: The keywords of the constructor.
        parameters: The options of parameters that the driver has.
        added_parameters: The parameters to add.
    """

    name: str
    path: Path
    where: str
    kind: type[Instrument]
    replaces_open_one: bool
    needs: list[str]
    init: dict[str, Any]
    parameters: dict[str, ParameterEntry]
    added_parameters: dict[str, AddedParameterEntry]

    def as_config(self) -> dict[str, Any]:
        """The entry as it was used, for the snapshot."""
        config: dict[str, Any] = {"type": qualified_name(self.kind), "init": with_paths_as_text(self.init)}
        sections: dict[str, Any] = {"parameters": self.parameters, "add_parameters": self.added_parameters}
        for title, section in sections.items():
            given = {key: entry.model_dump(exclude_unset=True) for key, entry in section.items()}
            config[title] = {key: with_paths_as_text(options) for key, options in given.items()}
        return config


@dataclass
class StationSpec:
    """What a station's files say.

    Args:
        title: The files, for messages.
        files: The file of each instrument, by its name.
        specs: The instruments whose drivers were found.
        faults: What is wrong with an entry. It matters only if that instrument is to be opened.
        only_needed: Whether a file asks to open only what the device needs.
    """

    title: str
    files: dict[str, Path]
    specs: dict[str, InstrumentSpec]
    faults: dict[str, InputError]
    only_needed: bool


def read_station(paths: Sequence[Path], overrides: Mapping[str, object]) -> StationSpec:
    """Check the files of a station, with `overrides` of the form NAME.KEY applied to them."""
    parsed = _not_replaced({path: parse_section(StationFile, read_yaml(path), f"{path}: ") for path in paths})
    title, files = " and ".join(map(str, parsed)), dict[str, Path]()
    for path, file in parsed.items():
        for name in file.instruments:
            if (first := files.setdefault(name, path)) != path:
                raise InputError(f"the instrument {name!r} is in both {first} and {path}")
    changes: dict[str, dict[str, object]] = {name: {} for name in files}
    for target, value in overrides.items():
        name, _, key = str(target).partition(".")
        name = known_as(name, files)
        if name not in files or not key:
            raise InputError(
                f"{title}: cannot set {target!r}: expected NAME.KEY. {choices_hint(name, files)}"
            )
        for earlier, dropped in changes[name].items():
            if f"{earlier}.".startswith(f"{key}."):
                warn_if_dropped(f"{name}.{earlier}", dropped, value)
        changes[name][key] = value
    station = StationSpec(title, files, {}, {}, any(file.only_needed for file in parsed.values()))
    for name, path in files.items():
        try:
            station.specs[name] = spec = _spec(name, parsed[path].instruments[name], path)
            _check(spec, changes[name], list(files))
        except InputError as fault:
            station.faults[name] = fault
    return station


def _not_replaced(files: dict[Path, StationFile]) -> dict[Path, StationFile]:
    """A script may override a station by naming another one after it."""
    kept: dict[Path, StationFile] = {}
    for path, file in files.items():
        for earlier in [each for each in kept if kept[each].instruments.keys() <= file.instruments.keys()]:
            _log.warning("Warning: %s is not used, since %s has all of its instruments too.", earlier, path)
            del kept[earlier]
        kept[path] = file
    return kept


def _check(spec: InstrumentSpec, changes: Mapping[str, object], names: list[str]) -> None:
    if issubclass(spec.kind, CheckedInstrument):
        context = {"folder": spec.path.parent, "instruments": names}
        _check_settings(spec, spec.kind.settings_model, changes, context)
    else:
        _check_keywords(spec, changes)
    for name in spec.needs:
        if name not in names:
            raise InputError(f"{spec.where}.needs: {name!r} names no instrument. {choices_hint(name, names)}")


def require_filled_in(specs: Sequence[InstrumentSpec]) -> None:
    """Refuse the placeholders of a template, all in one message."""
    unfilled = [
        f"{spec.where}.{key}: replace the placeholder {PLACEHOLDER}, or use --set {spec.name}.{key}=..."
        for spec in specs
        for key, value in spec.init.items()
        if isinstance(value, str) and PLACEHOLDER in value
    ]
    if unfilled:
        raise InputError("\n".join(unfilled))


def _spec(name: str, raw: object, path: Path) -> InstrumentSpec:
    where = f"{path}: instruments.{name}"
    if not name.isidentifier():
        raise InputError(f"{where}: an instrument's name is letters, digits and _, and starts with no digit")
    entry = parse_section(InstrumentEntry, raw, where)
    with input_errors(f"{where}.type"):
        # A name with no dot is one that an installed package gave to its driver.
        is_path = "." in entry.type or ":" in entry.type
        kind = (None if is_path else load_plugin("sehlab.drivers", entry.type)) or import_object(entry.type)
    if not (isinstance(kind, type) and issubclass(kind, Instrument)):
        raise InputError(f"{where}.type: {entry.type} is not a subclass of qcodes.instrument.Instrument")
    init = respelt(entry.init, _init_keys(kind), f"{where}.init")
    beside = entry.model_dump(include={"address", "port"}, exclude_none=True)
    for key in init.keys() & beside:
        warn_if_dropped(f"{where}.{key}", init[key], beside[key])
    parameters = _entries(ParameterEntry, entry.parameters, f"{where}.parameters")
    added = _entries(AddedParameterEntry, entry.add_parameters, f"{where}.add_parameters")
    replaces = entry.enable_forced_reconnect
    return InstrumentSpec(name, path, where, kind, replaces, entry.needs, init | beside, parameters, added)


def _entries(model: type[C], section: Mapping[str, object], where: str) -> dict[str, C]:
    return {key: parse_section(model, options, f"{where}.{key}") for key, options in section.items()}


def _init_keys(kind: type[Instrument]) -> set[str]:
    """The keywords of a driver's constructor, with those of the base classes to which it hands the rest."""
    if issubclass(kind, CheckedInstrument):
        return set(kind.settings_model.model_fields)
    constructors = (vars(base).get("__init__") for base in kind.__mro__)
    return {key for each in constructors if isfunction(each) for key in signature(each).parameters}


def _kinds_in(annotation: Any) -> set[Any]:
    """The types that a setting takes, and the texts among its literal choices."""
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Literal:
        return set(parts)
    if origin in (Annotated, Union, UnionType):
        return {kind for part in parts[: 1 if origin is Annotated else None] for kind in _kinds_in(part)}
    return set(map(str, annotation)) if isinstance(annotation, EnumType) else {annotation}


def _as_meant(value: object, annotation: Any) -> object:
    """A setting from a file: a number with a decimal comma, or a choice in another letter case."""
    kinds = _kinds_in(annotation)
    if kinds <= {float, int, NoneType}:
        return with_decimal_point(value)
    return known_as(value, [kind for kind in kinds if isinstance(kind, str)])


def _check_settings(
    spec: InstrumentSpec, model: type[Checked], changes: Mapping[str, object], context: dict[str, Any]
) -> None:
    """Gather the settings of one of our own devices into `init`, and check them together."""
    fields = model.model_fields
    spec.parameters = respelt(spec.parameters, fields, f"{spec.where}.parameters")
    for key, entry in spec.parameters.items():
        if key not in fields:
            raise InputError(f"{spec.where}.parameters.{key}: unknown key. {choices_hint(key, fields)}")
        if "initial_value" in entry.model_fields_set:
            if key in spec.init:
                raise InputError(f"{spec.where}: {key} is set under both init and parameters")
            spec.init[key] = entry.initial_value
            rest = entry.model_dump(exclude_unset=True, exclude={"initial_value"})
            spec.parameters[key] = ParameterEntry(**rest)
    for key in spec.init.keys() & fields:
        spec.init[key] = _as_meant(spec.init[key], fields[key].annotation)
    for key, value in respelt(changes, fields, f"{spec.where}, as set").items():
        outer, *inner = key.split(".")
        outer = known_as(outer, fields)
        takes_text = outer not in fields or _kinds_in(fields[outer].annotation) & {str, Path, Any}
        if isinstance(value, str) and value.startswith("{") and not takes_text:
            value = parse_yaml(value, f"{spec.name}.{key}, as set")
        if inner and outer in fields and get_origin(fields[outer].annotation) is dict:
            spec.init[outer] = _with_entry(spec.init.get(outer), inner, value)
            continue
        kinds = (get_args(fields[key].annotation) or (fields[key].annotation,)) if key in fields else ()
        # A setting may take a file, or else the object that such a file describes.
        is_path = Path in kinds and value is not None and type(value) not in kinds
        spec.init[key] = user_path(str(value)).absolute() if is_path else value
    hint_units(spec.init, f"{spec.where}.")
    # The value of another instrument's parameter is known, and checked, only once that one is connected.
    later = {
        key
        for key in spec.init.keys() & fields
        if reference_in(spec.init[key]) and not fields[key].is_required()
    }
    settings = model.parse(
        {key: each for key, each in spec.init.items() if key not in later}, spec.where, context
    )
    spec.init |= {key: value for key, value in settings if isinstance(value, Path)}


def _with_entry(mapping: object, keys: list[str], value: object) -> object:
    """A copy of nested mappings, with this value under these keys."""
    if not keys:
        return value
    entries = dict(mapping) if isinstance(mapping, Mapping) else {}
    spelt = {str(key): key for key in entries}
    key = spelt.get(known_as(keys[0], spelt), keys[0])
    return entries | {key: _with_entry(entries.get(key), keys[1:], value)}


def _check_keywords(spec: InstrumentSpec, changes: Mapping[str, object]) -> None:
    """Apply overrides to any other instrument, and check `init` against its constructor."""
    arguments = list(signature(spec.kind.__init__).parameters.values())[1:]
    keywords = {a.name: a for a in arguments if a.kind in (a.POSITIONAL_OR_KEYWORD, a.KEYWORD_ONLY)}
    takes_others = any(argument.kind == argument.VAR_KEYWORD for argument in arguments)
    parameters, added = spec.parameters, spec.added_parameters
    for key, value in changes.items():
        update = {"initial_value": value}
        if key in added:
            added[key] = added[key].model_copy(update=update)
        elif key not in parameters and key in {"address", "port", *spec.init, *keywords}:
            spec.init[key] = value
        else:
            parameters[key] = parameters.get(key, ParameterEntry()).model_copy(update=update)
    for key in spec.init:
        if not takes_others and key not in keywords:
            raise InputError(f"{spec.where}.init.{key}: unknown key. {choices_hint(key, keywords)}")
    for key, argument in keywords.items():
        if argument.default is argument.empty and key not in {"name", *spec.init}:
            raise InputError(f"{spec.where}.init.{key}: this key is required")


def reference_in(value: object) -> re.Match[str] | None:
    """The two names in a value of the form "${instrument.parameter}"."""
    return re.fullmatch(r"\$\{(\w+)\.(.+)\}", value) if isinstance(value, str) else None


def with_paths_as_text(values: Mapping[str, Any]) -> dict[str, Any]:
    """The values in a form that a snapshot can store as JSON."""
    return {key: str(value) if isinstance(value, Path) else value for key, value in values.items()}
