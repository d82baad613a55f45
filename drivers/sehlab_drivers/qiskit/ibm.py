"""Opens and checks IBM's back ends and samplers, through qiskit-ibm-runtime, which the user installs."""

import importlib
import sys
from collections.abc import Mapping
from typing import Any

from sehlab.base import InputError

_PACKAGE = "qiskit_ibm_runtime"
# With any other value, the service would not play the circuit as written, from the ground state.
_NEEDED_OPTIONS = {
    "dynamical_decoupling": {"enable": False},
    "twirling": {"enable_gates": False, "enable_measure": False},
    "execution": {"init_qubits": True},
}


def backend_named(name: str, account: str | None) -> Any:
    """A back end of an account that was saved beforehand, so that no token passes through sehlab."""
    try:
        runtime = importlib.import_module(_PACKAGE)
    except ModuleNotFoundError as error:
        raise InputError(
            f"backend: {name!r} is taken as an IBM back end, and {error.name} is not installed. "
            "Run: pip install qiskit-ibm-runtime"
        ) from None
    return runtime.QiskitRuntimeService(name=account).backend(name)


def is_ibm(backend: object) -> bool:
    runtime = sys.modules.get(_PACKAGE)
    return runtime is not None and isinstance(backend, runtime.IBMBackend)


def require_stated_sign(backend: object, settings: Mapping[str, object]) -> None:
    if is_ibm(backend) and "swap_iq" not in settings:
        raise InputError(
            "swap_iq: state it for an IBM back end. It decides the sign of the detuning, which no "
            "circuit can reveal. IBM's own frequency calibration implies true; see docs/qiskit.md."
        )


def sampler_for(backend: object) -> Any:
    options = {group: dict(values) for group, values in _NEEDED_OPTIONS.items()}
    return importlib.import_module(_PACKAGE).SamplerV2(mode=backend, options=options)


def check_options(sampler: object) -> None:
    """Refuse a sampler that is set to alter circuits. An option left unset has the value that we need."""
    for group, values in _NEEDED_OPTIONS.items():
        options = getattr(getattr(sampler, "options", None), group, None)
        for key, needed in values.items():
            if getattr(options, key, None) is (not needed):
                raise InputError(f"sampler: a Ramsey shot needs options.{group}.{key} = {needed}")


def faulty_qubits(backend: Any) -> set[int]:
    """Those that the back end's properties mark as not operational."""
    properties = backend.properties() if hasattr(backend, "properties") else None
    return set(properties.faulty_qubits()) if hasattr(properties, "faulty_qubits") else set()  # type: ignore[union-attr]


def couplers(backend: Any) -> set[tuple[int, ...]]:
    """The pairs in the back end's configuration. The target drops one whose gate is faulty, and ZZ stays."""
    configuration = backend.configuration() if hasattr(backend, "configuration") else None
    return set(map(tuple, getattr(configuration, "coupling_map", None) or ()))
