"""The station keys of the Qiskit twin."""

from typing import Annotated, Literal, Self

from pydantic import model_validator

from sehlab.checked import WHOLE_NUMBER, in_units, setting
from sehlab_sim.seeded import SeededSettings

QUBITS = 3
_Hertz = Annotated[float, in_units("Hz")]
_Number = Annotated[float, in_units("")]
_OptionalSeconds = Annotated[float | None, in_units("s")]
_Count = Annotated[int, WHOLE_NUMBER]


class QiskitTwinSettings(SeededSettings):
    detuning: _Hertz = setting(0.0, "Qubit frequency minus the unshifted drive's", "Hz", ge=-1e10, le=1e10)
    drive_shift: _Hertz = setting(0.0, "Offset of the drive's oscillator", "Hz", ge=-1e10, le=1e10)
    physical_qubit: _Count = setting(0, "The qubit that is detuned", ge=0, le=QUBITS - 1)
    t1: _OptionalSeconds = setting(None, "T1", "s", gt=0)
    t2: _OptionalSeconds = setting(None, "T2", "s", gt=0)
    readout_error_0: _Number = setting(0.0, "P(read 1 | state 0)", ge=0, le=1)
    readout_error_1: _Number = setting(0.0, "P(read 0 | state 1)", ge=0, le=1)
    fault: Literal["none", "swapped_iq", "inverted_readout", "wrong_amplitude", "missing_trigger"] = setting(
        "none", "A fault in the wiring"
    )
    pulse_shape: Literal["square", "gaussian"] = setting("gaussian", "Shape of the sx pulse")
    dt: Annotated[float, in_units("s")] = setting(2e-9 / 9, "Sample period", "s", ge=1e-12, le=1e-6)
    sx_samples: _Count = setting(256, "Length of sx", "dt", ge=1, le=10**5)
    granularity: _Count = setting(16, "Delays are multiples of this", "dt", ge=1, le=10**4)
    min_length: _Count = setting(64, "Shortest delay", "dt", ge=1, le=10**4)
    pulse_alignment: _Count = setting(16, "Pulses start at multiples of this", "dt", ge=1, le=10**4)
    acquire_alignment: _Count = setting(16, "Measurements start at multiples of this", "dt", ge=1, le=10**4)
    max_circuits: _Count = setting(100, "Most circuits in a job", ge=1)
    max_shots: _Count = setting(100_000, "Most shots of a circuit", ge=1)

    @model_validator(mode="after")
    def _check_coherence(self) -> Self:
        if self.t1 and self.t2 and self.t2 > 2 * self.t1:
            raise ValueError(f"t2 ({self.t2:g} s) cannot exceed twice t1 ({self.t1:g} s)")
        return self
