"""Every name, keyword, station key and flag of 0.1.0 still works. Additions are allowed."""

import importlib
import inspect
from importlib.util import find_spec

import pytest

import sehlab
from released import facts, surface
from released.surface import OPAQUE, REQUIRED

NAMES, COMMANDS = facts.stored("names"), facts.stored("commands")
_EXTRAS = {"qblox": "q1simulator", "qiskit": "qiskit_aer"}
_POSITIONAL = ("positional_only", "positional_or_keyword")


def find(name):
    module, attribute = name.split(":")
    if (needed := _EXTRAS.get(module.rpartition(".")[2])) and not find_spec(needed):
        pytest.skip(f"{needed} is not installed")
    return getattr(importlib.import_module(module), attribute)


def broken_defaults(old, new):
    for name, default in old.items():
        if name not in new:
            yield f"{name} is gone"
        elif default == OPAQUE and new[name] == REQUIRED:
            yield f"{name} is now required"
        elif default not in (REQUIRED, OPAQUE, new[name]):
            yield f"the default of {name} was {default!r} and is {new[name]!r}"
    yield from (f"{name} is new and required" for name in new if name not in old and new[name] == REQUIRED)


def broken_calls(old, new):
    """Why a call that fits the old parameters might not mean the same under the new."""

    def names(parameters, *kinds):
        return [name for name, kind, _ in parameters if kind in kinds]

    def defaults(parameters):
        return {name: default for name, kind, default in parameters if not kind.startswith("var_")}

    yield from broken_defaults(defaults(old), defaults(new))
    before, after = names(old, *_POSITIONAL), names(new, *_POSITIONAL)
    if before != (after if names(old, "var_positional") else after[: len(before)]):
        yield f"the positional parameters were {before} and are {after}"
    for name in set(names(new, "positional_only")) - set(names(old, "positional_only")):
        yield f"{name} is no keyword"
    for kind in ("var_positional", "var_keyword"):
        if names(old, kind) and not names(new, kind):
            yield f"its {kind} parameter is gone"


def broken_members(kind, old):
    declared = {name for base in kind.__mro__ for name in inspect.get_annotations(base)}
    present = {*dir(kind), *surface.fields(kind), *declared}
    for name in (*old.get("fields", ()), *old.get("attributes", ()), *old.get("methods", ())):
        if name not in present:
            yield f"{name} is gone"
    for name, parameters in old.get("methods", {}).items():
        if hasattr(kind, name):
            faults = broken_calls(parameters, surface.parameters(getattr(kind, name)))
            yield from (f"{name}: {fault}" for fault in faults)
    for name, value in old.get("constants", {}).items():
        if getattr(kind, name, None) != value:
            yield f"{name} is not {value!r}"
    yield from (f"it is no {base}" for base in old.get("bases", ()) if not issubclass(kind, find(base)))
    for name in set(getattr(kind, "__abstractmethods__", ())) - set(old.get("abstract", ())):
        yield f"a subclass must now define {name}"
    if "station_keys" in old:
        faults = broken_defaults(old["station_keys"], surface.station_keys(kind))
        yield from (f"station keys: {fault}" for fault in faults)


@pytest.mark.parametrize("name", NAMES)
def test_a_public_name_keeps_working(name):
    thing, old = find(name), NAMES[name]
    module, attribute = name.split(":")
    assert attribute in importlib.import_module(module).__all__
    faults = list(broken_calls(old["call"], surface.parameters(thing))) if "call" in old else []
    if old.keys() - {"call"}:
        faults += broken_members(thing, old)
    assert faults == []


def test_a_trackers_estimate_keeps_its_fields():
    estimate = sehlab.DriftTracker(max_detuning=1e6, diffusion=100).estimate
    assert {"detuning", "interval", "locked", "jumps", "elapsed"} <= set(dir(estimate))


def broken_command(old, new):
    def by_place(command):
        return {f"argument {place}": each for place, each in enumerate(command["arguments"], 1)}

    before, after = old["options"] | by_place(old), new["options"] | by_place(new)
    for name, was in before.items():
        if name not in after:
            yield f"{name} is gone"
        elif was.get("values") != after[name].get("values"):
            yield f"{name} takes another number of values"
        elif was["repeats"] and not after[name]["repeats"]:
            yield f"{name} no longer repeats"
    # The spellings of one option share a description, and a new alias asks for nothing new.
    required = [after[name] for name, was in before.items() if was["required"] and name in after]
    for name, now in after.items():
        if now["required"] and not any(now is each for each in required):
            yield f"{name} is now required"


@pytest.fixture(scope="module")
def commands():
    return surface.commands()


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_keeps_its_flags_and_arguments(commands, name):
    assert list(broken_command(COMMANDS[name], commands[name])) == []


@pytest.mark.parametrize(
    ("new", "fits"),
    [
        (lambda a, b=1, d=0, *, c=2, e=0: None, True),
        (lambda a=0, b=1, c=2: None, True),
        (lambda a, d=0, b=1, *, c=2: None, False),
        (lambda a, *, b=1, c=2: None, False),
        (lambda a, /, b=1, *, c=2: None, False),
        (lambda a, b=5, *, c=2: None, False),
        (lambda a, b, *, c=2: None, False),
        (lambda a, b=1: None, False),
        (lambda a, b=1, *, c=2, e: None, False),
    ],
)
def test_the_comparison_allows_only_additions(new, fits):
    old = surface.parameters(lambda a, b=1, *, c=2: None)
    assert (not list(broken_calls(old, surface.parameters(new)))) == fits
