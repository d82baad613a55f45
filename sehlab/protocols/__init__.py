"""Protocols: ask/tell state machines with no I/O."""

from collections.abc import Mapping
from dataclasses import fields
from inspect import signature
from typing import Any

from sehlab.base import InputError, checked, checked_count, choices_hint, load_plugin, plugin_names
from sehlab.core import Protocol
from sehlab.protocols.adaptive import AdaptiveRamsey
from sehlab.protocols.noise_scan import NoiseScan
from sehlab.protocols.ramsey import ExtendedRamsey, Ramsey
from sehlab.protocols.rfe import RFE, ExtendedRFE, StrongExtendedRFE
from sehlab.protocols.sweep import Sweep
from sehlab.protocols.tracking import DriftTracker

PROTOCOLS: dict[str, type[Protocol]] = {
    kind.name: kind
    for kind in (AdaptiveRamsey, Ramsey, ExtendedRamsey, RFE, ExtendedRFE, StrongExtendedRFE, Sweep)
}
_OF_OTHER_KINDS: dict[str, type[Protocol]] = {kind.name: kind for kind in (DriftTracker, NoiseScan)}
_PLUGINS = "sehlab.protocols"


def keywords_of(name: str) -> set[str]:
    return set(signature(_class_of(name)).parameters)


def build_protocol(name: str, settings: Mapping[str, Any]) -> Protocol:
    """Make a protocol for sensing, ours or a plugin's, from its name on the command line."""
    kind, keywords = _class_of(name), keywords_of(name)
    for key in settings:
        if key not in keywords:
            takers = [other for other in PROTOCOLS if key in keywords_of(other)]
            raise InputError(f"{name} does not take {key}. Protocols that do: {', '.join(takers) or 'none'}.")
    return kind(**(settings if name in PROTOCOLS else _as_numbers(settings)))


def rebuild_protocol(name: str, settings: Mapping[str, Any]) -> Protocol:
    """The protocol of a logged run on one qubit, which need not be one for sensing."""
    return (_OF_OTHER_KINDS.get(name) or _class_of(name))(**settings)


def _class_of(name: str) -> type[Protocol]:
    kind = PROTOCOLS.get(name) or load_plugin(_PLUGINS, name)
    if kind is None:
        hint = choices_hint(name, {*PROTOCOLS, *plugin_names(_PLUGINS)})
        raise InputError(f"unknown protocol {name!r}. {hint}")
    if not (isinstance(kind, type) and issubclass(kind, Protocol) and getattr(kind, "name", None) == name):
        raise InputError(f"the plugin {name!r} must be a subclass of sehlab.Protocol whose name is {name!r}")
    return kind


def _as_numbers(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Ours read "1 MHz" themselves, and a plugin should not have to."""
    specs = [spec for kind in PROTOCOLS.values() for spec in fields(kind)]  # type: ignore[arg-type]
    known = {spec.name: spec.metadata for spec in specs if spec.type in (float, float | None)}
    parsed = {
        key: checked(
            key,
            settings[key],
            known[key]["unit"],
            low=known[key]["limits"]["ge"],
            high=known[key]["limits"].get("le", float("inf")),
        )
        for key in settings
        if known.get(key) and settings[key] is not None
    }
    if "max_shots" in settings:
        parsed["max_shots"] = checked_count("max_shots", settings["max_shots"], low=1)
    return dict(settings) | parsed
