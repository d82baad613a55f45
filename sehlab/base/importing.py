"""Imports the classes that station files name, and what extras and plugins install."""

import pkgutil
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sehlab.base.errors import InputError, cause_of


def import_object(name: str) -> object:
    """Import "package.module.name" or "package.module:name". This runs the module's code."""
    if ":" not in name:
        name = ":".join(name.rsplit(".", 1))  # or a module's own ImportError would be hidden
    try:
        return pkgutil.resolve_name(name)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"cannot import {name.replace(':', '.')!r}. {cause_of(error)}") from None


def plugin_names(group: str) -> list[str]:
    """The names that installed packages offer in this group of entry points."""
    from importlib.metadata import entry_points

    return sorted(entry_points(group=group).names)


def load_plugin(group: str, name: str) -> object | None:
    """What an installed package offers under this entry point, if any does. No other plugin is imported."""
    from importlib.metadata import entry_points

    targets = sorted({entry.value for entry in entry_points(group=group, name=name)})
    if len(targets) > 1:
        raise InputError(f"several packages offer {name!r} under {group}: {', '.join(targets)}")
    return import_object(targets[0]) if targets else None


def qualified_name(thing: Any) -> str:
    """The module and name of a class or a function, or of any other object's class."""
    named = thing if hasattr(thing, "__qualname__") else type(thing)
    return f"{named.__module__}.{named.__qualname__}"


@contextmanager
def needs_extra(extra: str) -> Iterator[None]:
    """Around the imports of a vendor's stack: say how to install what is missing."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise InputError(
            f'{error.name} is not installed. In sehlab\'s folder, run: pip install ".[{extra}]"'
        ) from None
