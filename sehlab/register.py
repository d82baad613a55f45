"""The interface of a register of many qubits. docs/register.md describes it."""

from sehlab.core import RegisterCapabilities, RegisterDevice, RegisterOutcome, RegisterQubit, RegisterRequest
from sehlab.model.layers import Cycle, Twirl

__all__ = [
    "Cycle",
    "RegisterCapabilities",
    "RegisterDevice",
    "RegisterOutcome",
    "RegisterQubit",
    "RegisterRequest",
    "Twirl",
]
