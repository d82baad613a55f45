"""A twin of a Qiskit back end, on Aer. It is given circuits, never a delay or a phase."""

from sehlab.base import needs_extra

with needs_extra("qiskit"):
    from sehlab_sim.qiskit.chip import QiskitChipTwin
    from sehlab_sim.qiskit.twin import QiskitTwin

__all__ = ["QiskitChipTwin", "QiskitTwin"]
