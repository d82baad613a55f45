"""The interface of a register of many qubits. docs/register.md describes it."""

from sehlab.core.register import RegisterCapabilities, RegisterDevice, RegisterOutcome, RegisterRequest
from sehlab.model.layers import Cycle, Twirl

__all__ = ["Cycle", "RegisterCapabilities", "RegisterDevice", "RegisterOutcome", "RegisterRequest", "Twirl"]
