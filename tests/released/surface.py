"""Describes public names and commands in plain values, so that two releases can be compared."""

import dataclasses
import enum
import inspect
import math

import typer

from support import app

MODULES = (
    "sehlab",
    "sehlab.analysis.noise",
    "sehlab.model",
    "sehlab.register",
    "sehlab.conformance",
    "sehlab_drivers",
    "sehlab_drivers.bench",
    "sehlab_drivers.qblox",
    "sehlab_drivers.qiskit",
    "sehlab_sim",
    "sehlab_sim.bench",
    "sehlab_sim.qblox",
    "sehlab_sim.qiskit",
)
REQUIRED, OPAQUE = "<required>", "<opaque>"


def value_of(default):
    if isinstance(default, enum.Enum):
        return default.value
    if isinstance(default, tuple | list):
        return [value_of(each) for each in default]
    if isinstance(default, float) and not math.isfinite(default):
        return repr(default)
    return default if isinstance(default, str | int | float | None) else OPAQUE


def parameters(function):
    """Name, kind and default of each."""
    return [
        [
            each.name,
            each.kind.name.lower(),
            REQUIRED if each.default is each.empty else value_of(each.default),
        ]
        for each in inspect.signature(function).parameters.values()
        if not each.name.startswith("_") and each.name != "self"
    ]


def fields(kind):
    """What an instance is declared to have, which need not show on its class."""
    names = [spec.name for spec in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    names += [*getattr(kind, "model_fields", ()), *getattr(kind, "_fields", ())]
    return sorted(name for name in names if not name.startswith("_"))


def station_keys(kind):
    return {
        key: REQUIRED if spec.is_required() else value_of(spec.get_default(call_default_factory=True))
        for key, spec in kind.settings_model.model_fields.items()
    }


def commands():
    group = typer.main.get_command(app)
    context = typer.Context(group)
    found = {name: group.get_command(context, name) for name in group.list_commands(context)}
    return {name: _command(command) for name, command in ({"sehlab": group} | found).items()}


def _command(command):
    """An option stands under each of its spellings. Arguments keep their order."""
    arguments, options = [], {}
    for each in command.params:
        shape = {"required": each.required, "repeats": bool(each.multiple) or each.nargs == -1}
        if each.param_type_name == "argument":
            arguments.append({"name": each.name} | shape)
        else:
            shape |= {"values": 0 if each.is_flag or each.count else each.nargs}
            options |= dict.fromkeys([*each.opts, *each.secondary_opts], shape)
    return {"arguments": arguments, "options": options}
