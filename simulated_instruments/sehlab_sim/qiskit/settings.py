"""The station keys of the Qiskit twin."""

from typing import ClassVar, Literal

from sehlab.base.settings import Count, Hertz, Seconds, setting
from sehlab_sim.injection import InjectionSettings
from sehlab_sim.lossy import LossySettings

QUBITS = 3


class BackendSettings(InjectionSettings):
    injectable: ClassVar[tuple[str, ...]] = (
        "timeout",
        "dropped_connection",
        "short_block",
        "error_queue",
        "wrong_shots",
    )

    dt: Seconds = setting(2e-9 / 9, "Sample period", "s", ge=1e-12, le=1e-6)
    sx_samples: Count = setting(256, "Length of sx", "dt", ge=1, le=10**5)
    granularity: Count = setting(16, "Delays are multiples of this", "dt", ge=1, le=10**4)
    min_length: Count = setting(64, "Shortest delay", "dt", ge=1, le=10**4)
    pulse_alignment: Count = setting(16, "Pulses start at multiples of this", "dt", ge=1, le=10**4)
    acquire_alignment: Count = setting(16, "Measurements start at multiples of this", "dt", ge=1, le=10**4)
    max_circuits: Count = setting(100, "Most circuits in a job", ge=1)
    max_shots: Count = setting(100_000, "Most shots of a circuit", ge=1)


class QiskitTwinSettings(BackendSettings, LossySettings):
    detuning: Hertz = setting(0.0, "Qubit frequency minus the unshifted drive's", "Hz", ge=-1e10, le=1e10)
    drive_shift: Hertz = setting(0.0, "Offset of the drive's oscillator", "Hz", ge=-1e10, le=1e10)
    physical_qubit: Count = setting(0, "The qubit that is detuned", ge=0, le=QUBITS - 1)
    fault: Literal["none", "swapped_iq", "inverted_readout", "wrong_amplitude", "missing_trigger"] = setting(
        "none", "A fault in the wiring"
    )
    pulse_shape: Literal["square", "gaussian"] = setting("gaussian", "Shape of the sx pulse")
