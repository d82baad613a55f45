"""Everything about a station that can be checked without connecting to it."""

from collections.abc import Mapping
from dataclasses import dataclass
from inspect import signature
from pathlib import Path
from typing import Any, get_args

from qcodes.instrument import Instrument

from sehlab.errors import InputError, choices_hint
from sehlab.importing import import_object, qualified_name
from sehlab.instrument import CheckedInstrument
from sehlab.register import RegisterDevice
from sehlab.station.schema import AddedParameterEntry, InstrumentEntry, ParameterEntry, StationFile
from sehlab.station.source import read_yaml

PLACEHOLDER = "FILL-IN"


@dataclass
class Blueprint:
    """How to build one instrument."""

    name: str
    where: str
    kind: type[Instrument]
    replaces_open_one: bool
    init: dict[str, Any]
    parameters: dict[str, ParameterEntry]
    added_parameters: dict[str, AddedParameterEntry]

    def as_config(self) -> dict[str, Any]:
        """The entry as it was used, for the snapshot."""
        sections: dict[str, Any] = {"parameters": self.parameters, "add_parameters": self.added_parameters}
        return {"type": qualified_name(self.kind), "init": _plain(self.init)} | {
            title: {key: _plain(entry.model_dump(exclude_unset=True)) for key, entry in section.items()}
            for title, section in sections.items()
        }


def read_blueprints(path: Path, overrides: Mapping[str, object]) -> dict[str, Blueprint]:
    """Check a station file, with `overrides` of the form NAME.KEY applied to it."""
    entries = StationFile.parse(read_yaml(path), f"{path}: ").instruments
    blueprints = {
        name: _blueprint(name, entry, f"{path}: instruments.{name}") for name, entry in entries.items()
    }
    changes: dict[str, dict[str, object]] = {name: {} for name in blueprints}
    for target, value in overrides.items():
        name, _, key = target.partition(".")
        if name not in blueprints or not key:
            raise InputError(
                f"{path}: cannot set {target!r}: expected NAME.KEY. {choices_hint(name, blueprints)}"
            )
        changes[name][key] = value
    for blueprint in blueprints.values():
        if issubclass(blueprint.kind, CheckedInstrument):
            context = {"folder": path.parent, "instruments": list(blueprints)}
            _check_settings(blueprint, blueprint.kind, changes[blueprint.name], context)
        else:
            _check_keywords(blueprint, changes[blueprint.name])
    unfilled = [
        f"{blueprint.where}.{key}: replace the placeholder {PLACEHOLDER}, or use --set {name}.{key}=..."
        for name, blueprint in blueprints.items()
        for key, value in blueprint.init.items()
        if isinstance(value, str) and PLACEHOLDER in value
    ]
    if unfilled:
        raise InputError("\n".join(unfilled))
    return blueprints


def choose_device(path: Path, blueprints: Mapping[str, Blueprint], wanted: str | None, kind: type) -> str:
    """The name of the instrument that plays the shots."""
    devices = [name for name, blueprint in blueprints.items() if issubclass(blueprint.kind, kind)]
    if not devices and kind is RegisterDevice:
        raise InputError(
            f"{path}: no instrument here is a register of many qubits. "
            "Use sim-register or sim-qiskit-register, or add a sehlab_drivers.qiskit.QiskitRegister."
        )
    registers = [name for name, blueprint in blueprints.items() if issubclass(blueprint.kind, RegisterDevice)]
    if registers and not devices:
        raise InputError(
            f"{path}: {registers[0]!r} is a register of many qubits, and cannot play Ramsey shots on one. "
            "Use a one-qubit station, such as sim-qubit."
        )
    if not devices:
        raise InputError(
            f"{path}: no instrument here can play Ramsey shots. Add one of type "
            "sehlab_drivers.ParameterDevice, sehlab_drivers.FunctionDevice or sehlab_sim.SimulatedQubit."
        )
    if wanted in devices or (wanted is None and len(devices) == 1):
        return wanted or devices[0]
    problem = "has several devices: name one with --device" if wanted is None else f"has no device {wanted!r}"
    raise InputError(f"{path} {problem}. {choices_hint(wanted or '', devices)}")


def _blueprint(name: str, raw: object, where: str) -> Blueprint:
    if not name.isidentifier():
        raise InputError(f"{where}: an instrument's name is letters, digits and _, and starts with no digit")
    entry = InstrumentEntry.parse(raw, where)
    try:
        kind = import_object(entry.type)
    except InputError as error:
        raise InputError(f"{where}.type: {error}") from None
    if not (isinstance(kind, type) and issubclass(kind, Instrument)):
        raise InputError(f"{where}.type: {entry.type} is not a subclass of qcodes.instrument.Instrument")
    return Blueprint(
        name=name,
        where=where,
        kind=kind,
        replaces_open_one=entry.enable_forced_reconnect,
        init=entry.init | entry.model_dump(include={"address", "port"}, exclude_none=True),
        parameters={
            key: ParameterEntry.parse(options, f"{where}.parameters.{key}")
            for key, options in entry.parameters.items()
        },
        added_parameters={
            key: AddedParameterEntry.parse(options, f"{where}.add_parameters.{key}")
            for key, options in entry.add_parameters.items()
        },
    )


def _check_settings(
    blueprint: Blueprint,
    kind: type[CheckedInstrument[Any]],
    changes: Mapping[str, object],
    context: dict[str, Any],
) -> None:
    """Gather the settings of one of our own devices into `init`, and check them together."""
    fields = kind.settings_model.model_fields
    for key, entry in blueprint.parameters.items():
        if key not in fields:
            raise InputError(f"{blueprint.where}.parameters.{key}: unknown key. {choices_hint(key, fields)}")
        if "initial_value" in entry.model_fields_set:
            if key in blueprint.init:
                raise InputError(f"{blueprint.where}: {key} is set under both init and parameters")
            blueprint.init[key] = entry.initial_value
            rest = entry.model_dump(exclude_unset=True, exclude={"initial_value"})
            blueprint.parameters[key] = ParameterEntry(**rest)
    for key, value in changes.items():
        kinds = (get_args(fields[key].annotation) or (fields[key].annotation,)) if key in fields else ()
        # A setting may take a file, or else the object that such a file describes.
        is_path = Path in kinds and value is not None and type(value) not in kinds
        blueprint.init[key] = Path(str(value)).expanduser().absolute() if is_path else value
    settings = kind.settings_model.parse(blueprint.init, blueprint.where, context)
    blueprint.init |= {key: value for key, value in settings if isinstance(value, Path)}


def _check_keywords(blueprint: Blueprint, changes: Mapping[str, object]) -> None:
    """Apply overrides to any other instrument, and check `init` against its constructor."""
    arguments = list(signature(blueprint.kind.__init__).parameters.values())[1:]
    keywords = {a.name: a for a in arguments if a.kind in (a.POSITIONAL_OR_KEYWORD, a.KEYWORD_ONLY)}
    takes_others = any(argument.kind == argument.VAR_KEYWORD for argument in arguments)
    for key, value in changes.items():
        if key in blueprint.added_parameters:
            added = blueprint.added_parameters[key].model_dump(exclude_unset=True)
            blueprint.added_parameters[key] = AddedParameterEntry(**added | {"initial_value": value})
        elif key not in blueprint.parameters and key in {"address", "port", *blueprint.init, *keywords}:
            blueprint.init[key] = value
        else:
            options = blueprint.parameters.get(key, ParameterEntry()).model_dump(exclude_unset=True)
            blueprint.parameters[key] = ParameterEntry(**options | {"initial_value": value})
    for key in blueprint.init:
        if not takes_others and key not in keywords:
            raise InputError(f"{blueprint.where}.init.{key}: unknown key. {choices_hint(key, keywords)}")
    for key, argument in keywords.items():
        if argument.default is argument.empty and key not in {"name", *blueprint.init}:
            raise InputError(f"{blueprint.where}.init.{key}: this key is required")


def _plain(values: Mapping[str, Any]) -> dict[str, Any]:
    return {key: str(value) if isinstance(value, Path) else value for key, value in values.items()}
