"""Finds the classes and functions that station files name."""

import pkgutil

from sehlab.errors import InputError, cause_of


def import_object(name: str) -> object:
    """Import "package.module.name" or "package.module:name". This runs the module's code."""
    if ":" not in name:
        name = ":".join(name.rsplit(".", 1))  # or a module's own ImportError would be hidden
    try:
        return pkgutil.resolve_name(name)
    except Exception as error:
        raise InputError(f"cannot import {name.replace(':', '.')!r}. {cause_of(error)}") from None
