"""Devices that play sequences as timed circuits on a Qiskit back end; see docs/qiskit.md."""

from sehlab.base import needs_extra

with needs_extra("qiskit"):
    from sehlab_drivers.qiskit.device import QiskitDevice
    from sehlab_drivers.qiskit.register import QiskitRegister

__all__ = ["QiskitDevice", "QiskitRegister"]
