"""Imports what station files name, and what the extras install."""

import pkgutil
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sehlab.errors import InputError, cause_of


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
