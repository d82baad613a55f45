"""Protocols, which are state machines with no I/O, and the one registry that finds them by name."""

from collections.abc import Mapping
from dataclasses import fields
from inspect import signature
from typing import Any

from sehlab.base import InputError, choices_hint, load_plugin, plugin_names
from sehlab.base.settings import checked_keywords
from sehlab.core import Protocol, Result, RunResult
from sehlab.protocols.adaptive import AdaptiveRamsey
from sehlab.protocols.coherence import Coherence
from sehlab.protocols.learning import HamiltonianLearner
from sehlab.protocols.noise_scan import NoiseScan
from sehlab.protocols.ramsey import ExtendedRamsey, Ramsey
from sehlab.protocols.rfe import RFE, ExtendedRFE, StrongExtendedRFE
from sehlab.protocols.sweep import Sweep
from sehlab.protocols.tracking import DriftTracker

PROTOCOLS: dict[str, type[Protocol]] = {
    each.name: each
    for each in (AdaptiveRamsey, Ramsey, ExtendedRamsey, RFE, ExtendedRFE, StrongExtendedRFE, Sweep)
}
"""The protocols that `sense` chooses from, besides those of plugins."""
_WITH_OWN_COMMAND: dict[str, type[Protocol]] = {
    each.name: each for each in (Coherence, DriftTracker, NoiseScan)
}
_PLUGINS = "sehlab.protocols"


def protocol_class(name: str, kind: str | None = None) -> type[Protocol]:
    """The class of a protocol that `sense` takes or, if a `kind` is given, of a logged run's."""
    found = _built_in(name, kind) or load_plugin(_PLUGINS, name)
    if found is None:
        raise InputError(
            f"unknown protocol {name!r}. {choices_hint(name, {*PROTOCOLS, *plugin_names(_PLUGINS)})}"
        )
    if not (
        isinstance(found, type)
        and issubclass(found, Protocol)
        and (kind or getattr(found, "name", None) == name)
    ):
        raise InputError(f"the plugin {name!r} must be a subclass of sehlab.Protocol whose name is {name!r}")
    return found


def result_class(name: str, kind: str, stored: Mapping[str, Any] | None) -> type[RunResult]:
    """The class of a logged run's result. A plugin is not imported for this, and need not be installed."""
    if built_in := _built_in(name, kind):
        return built_in.result_type
    return Result if stored and stored.get("detuning") is not None else RunResult


def _built_in(name: str, kind: str | None) -> type[Protocol] | None:
    if kind == HamiltonianLearner.kind:  # its runs are named after its estimator, such as "adaptive"
        return HamiltonianLearner
    return PROTOCOLS.get(name) or (_WITH_OWN_COMMAND.get(name) if kind else None)


def keywords_of(name: str) -> set[str]:
    return set(signature(protocol_class(name)).parameters)


def build_protocol(name: str, settings: Mapping[str, Any]) -> Protocol:
    """Make a protocol for sensing, ours or a plugin's, from its name and its keywords."""
    keywords = keywords_of(name)
    for key in settings:
        if key not in keywords:
            takers = [other for other in PROTOCOLS if key in keywords_of(other)]
            raise InputError(f"{name} does not take {key}. Protocols that do: {', '.join(takers) or 'none'}.")
    if name not in PROTOCOLS:  # ours read "1 MHz" themselves, and a plugin should not have to
        ours = {spec.name: spec for each in reversed(PROTOCOLS.values()) for spec in fields(each)}  # type: ignore[arg-type]
        numbers = [ours[key] for key, value in settings.items() if key in ours and value is not None]
        settings = {
            **settings,
            **checked_keywords([each for each in numbers if each.metadata.get("limits")], settings),
        }
    return protocol_class(name)(**settings)
