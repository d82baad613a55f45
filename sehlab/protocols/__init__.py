"""Protocols: ask/tell state machines with no I/O."""

from collections.abc import Mapping
from inspect import signature
from typing import Any

from sehlab.errors import InputError, choices_hint
from sehlab.protocols.adaptive import AdaptiveRamsey
from sehlab.protocols.base import Protocol
from sehlab.protocols.noise_scan import NoiseScan
from sehlab.protocols.ramsey import ExtendedRamsey, Ramsey
from sehlab.protocols.rfe import RFE, ExtendedRFE, StrongExtendedRFE
from sehlab.protocols.sweep import Sweep
from sehlab.protocols.tracking import DriftTracker

PROTOCOLS: dict[str, type[Protocol]] = {
    kind.name: kind
    for kind in (AdaptiveRamsey, Ramsey, ExtendedRamsey, RFE, ExtendedRFE, StrongExtendedRFE, Sweep)
}


def keywords_of(name: str) -> set[str]:
    return set(signature(PROTOCOLS[name]).parameters)


def rebuild_protocol(name: str, settings: Mapping[str, Any]) -> Protocol:
    """The protocol of a logged run on one qubit, which need not be one for sensing."""
    others: dict[str, type[Protocol]] = {kind.name: kind for kind in (DriftTracker, NoiseScan)}
    return others[name](**settings) if name in others else build_protocol(name, settings)


def build_protocol(name: str, settings: Mapping[str, Any]) -> Protocol:
    """Make a protocol from its name on the command line."""
    if name not in PROTOCOLS:
        raise InputError(f"unknown protocol {name!r}. {choices_hint(name, PROTOCOLS)}")
    for key in settings:
        takers = [other for other in PROTOCOLS if key in keywords_of(other)]
        if name not in takers:
            raise InputError(f"{name} does not take {key}. Protocols that do: {', '.join(takers) or 'none'}.")
    return PROTOCOLS[name](**settings)
