"""The station keys of the Qiskit twin."""

from typing import Literal

from sehlab.base.settings import setting
from sehlab_sim.driven_qubit import DrivenSettings
from sehlab_sim.imperfections import ReadoutErrorSettings, WiringFault
from sehlab_sim.injection import InjectionSettings

QUBITS = 3


class BackendSettings(InjectionSettings, ReadoutErrorSettings):
    """The timing constraints, job limits and readout errors of a twin back end."""

    injectable = ("timeout", "dropped_connection", "short_block", "error_queue", "wrong_shots")

    dt: float = setting(2e-9 / 9, "Sample period", "s", ge=1e-12, le=1e-6)
    sx_samples: int = setting(256, "Length of sx", "dt", ge=1, le=10**5)
    granularity: int = setting(16, "Delays are multiples of this", "dt", ge=1, le=10**4)
    min_length: int = setting(64, "Shortest delay", "dt", ge=1, le=10**4)
    pulse_alignment: int = setting(16, "Pulses start at multiples of this", "dt", ge=1, le=10**4)
    acquire_alignment: int = setting(16, "Measurements start at multiples of this", "dt", ge=1, le=10**4)
    max_circuits: int = setting(100, "Most circuits in a job", ge=1)
    max_shots: int = setting(100_000, "Most shots of a circuit", ge=1)


class QiskitTwinSettings(BackendSettings, DrivenSettings):
    """The station keys of a `QiskitTwin`."""

    detuning: float = setting(0.0, "Qubit frequency minus the unshifted drive's", "Hz", ge=-1e10, le=1e10)
    reset_time: float = setting(250e-6, "Wait between shots", "s", ge=0, le=100)
    drive_shift: float = setting(0.0, "Offset of the drive's oscillator", "Hz", ge=-1e10, le=1e10)
    physical_qubit: int = setting(0, "The qubit that is detuned", ge=0, le=QUBITS - 1)
    fault: WiringFault = setting("none", "A fault in the wiring")
    pulse_shape: Literal["square", "gaussian"] = setting("gaussian", "Shape of the sx pulse")
