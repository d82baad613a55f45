"""Ramsey shots as timed circuits on a Qiskit back end; see docs/qiskit.md."""

from sehlab.importing import needs_extra

with needs_extra("qiskit"):
    from sehlab_drivers.qiskit.device import QiskitDevice

__all__ = ["QiskitDevice"]
