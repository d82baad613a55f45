"""Devices that need no hardware: a simulated qubit, chip or register, and a replay of recorded counts."""

from sehlab_sim.chip.device import SimulatedChip
from sehlab_sim.qubit import SimulatedQubit
from sehlab_sim.register.device import SimulatedRegister
from sehlab_sim.replay import RecordedQubit
from sehlab_sim.twin_qubit import TwinQubit

__all__ = ["RecordedQubit", "SimulatedChip", "SimulatedQubit", "SimulatedRegister", "TwinQubit"]
