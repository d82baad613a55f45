# mypy: disable-error-code="import-untyped"
"""From the settings to a back end and its sampler."""

from typing import Any

from qiskit.providers import BackendV2

from sehlab.base import InputError, import_object
from sehlab_drivers.qiskit import ibm
from sehlab_drivers.qiskit.settings import ConnectionSettings


def open_backend(settings: ConnectionSettings) -> BackendV2:
    given = settings.backend
    if isinstance(given, str) and "." not in given and ":" not in given:
        return ibm.backend_named(given, settings.account)
    if settings.account is not None:
        raise InputError("account: it applies only when backend is the name of an IBM back end")
    backend = _made(given)
    if not isinstance(backend, BackendV2):
        raise InputError(f"backend: expected a Qiskit BackendV2, got {type(backend).__name__}")
    return backend


def open_sampler(settings: ConnectionSettings, backend: BackendV2) -> Any:
    """The sampler, or None if the back end has none of its own."""
    if settings.sampler is None:
        return ibm.sampler_for(backend) if ibm.is_ibm(backend) else None
    sampler = _made(settings.sampler, backend)
    if isinstance(sampler, BackendV2) or not callable(getattr(sampler, "run", None)):
        raise InputError(f"sampler: expected a V2 sampler, got {type(sampler).__name__}")
    ibm.check_options(sampler)
    used = getattr(sampler, "backend", None)
    used = used() if callable(used) else used  # a method on IBM's sampler, a property on Qiskit's
    if isinstance(used, BackendV2) and used.name != backend.name:
        raise InputError(f"sampler: it runs on {used.name}, but the circuits are timed for {backend.name}")
    return sampler


def identity_of(backend: BackendV2) -> dict[str, str | None]:
    return {
        "vendor": type(backend).__module__.partition(".")[0],
        "model": backend.name,
        "serial": None,
        "firmware": backend.backend_version and str(backend.backend_version),
    }


def _made(given: object, *arguments: object) -> Any:
    found = import_object(given) if isinstance(given, str) else given
    return found(*arguments) if callable(found) else found
