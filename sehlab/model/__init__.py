"""Stochastically evolving Hamiltonians: their noise paths, unitaries and channels, and qDRIFT.

The names in `__all__` are public, and the submodules are internal. Nothing here reads or writes a file.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sehlab.model.averages import Expectations, expectations
    from sehlab.model.channels import Channel, channel
    from sehlab.model.conversions import from_qiskit, from_qutip, to_qiskit, to_qutip
    from sehlab.model.hamiltonian import Hamiltonian
    from sehlab.model.paths import NoisePaths, sample_paths
    from sehlab.model.processes import SDE, Brownian, GeometricBrownian, OrnsteinUhlenbeck, StaticDisorder
    from sehlab.model.qdrift import QDrift
    from sehlab.model.qdrift_bounds import (
        ErrorBound,
        pointwise_bound,
        static_bound,
        stochastic_bound,
        time_dependent_bound,
    )

__all__ = [
    "SDE",
    "Brownian",
    "Channel",
    "ErrorBound",
    "Expectations",
    "GeometricBrownian",
    "Hamiltonian",
    "NoisePaths",
    "OrnsteinUhlenbeck",
    "QDrift",
    "StaticDisorder",
    "channel",
    "expectations",
    "from_qiskit",
    "from_qutip",
    "pointwise_bound",
    "sample_paths",
    "static_bound",
    "stochastic_bound",
    "time_dependent_bound",
    "to_qiskit",
    "to_qutip",
]

# NumPy, SciPy and numba take seconds to import, so names load on first use, from the lightest module on.
_HOMES = (
    "processes",
    "qdrift_bounds",
    "hamiltonian",
    "conversions",
    "averages",
    "channels",
    "paths",
    "qdrift",
)


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'sehlab.model' has no attribute {name!r}")
    modules = (import_module(f"{__name__}.{home}") for home in _HOMES)
    return next(getattr(module, name) for module in modules if hasattr(module, name))


def __dir__() -> list[str]:
    return __all__
