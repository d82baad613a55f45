"""The station keys of the Qiskit twin."""

from typing import Annotated, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from sehlab.base import checked, quoted
from sehlab.base.settings import Checked, setting
from sehlab_sim.driven_qubit import DrivenSettings
from sehlab_sim.imperfections import ReadoutErrorSettings, WiringFault
from sehlab_sim.injection import InjectionSettings

FEWEST_QUBITS, MOST_QUBITS = 3, 7


class BackendSettings(InjectionSettings, ReadoutErrorSettings):
    """The timing constraints, job limits and readout errors of a twin back end."""

    injectable = ("timeout", "dropped_connection", "short_block", "error_queue", "wrong_shots")

    dt: float = setting(2e-9 / 9, "Sample period", "s", ge=1e-12, le=1e-6)
    sx_samples: int = setting(256, "Length of sx", "dt", ge=1, le=10**5)
    sx_samples_of: dict[int, Annotated[int, Field(ge=1, le=10**5)]] = setting({}, "The same by qubit", "dt")
    granularity: int = setting(16, "Delays are multiples of this", "dt", ge=1, le=10**4)
    min_length: int = setting(64, "Shortest delay", "dt", ge=1, le=10**4)
    pulse_alignment: int = setting(16, "Pulses start at multiples of this", "dt", ge=1, le=10**4)
    acquire_alignment: int = setting(16, "Measurements start at multiples of this", "dt", ge=1, le=10**4)
    max_circuits: int = setting(100, "Most circuits in a job", ge=1)
    max_shots: int = setting(100_000, "Most shots of a circuit", ge=1)


class OtherQubit(Checked):
    """A qubit of a `QiskitTwin` besides `physical_qubit`. It has that one's T1, T2 and readout by default."""

    detuning: float = setting(0.0, "Qubit frequency minus the unshifted drive's", "Hz", ge=-1e10, le=1e10)
    t1: float | None = setting(None, "T1", "s", gt=0)
    t2: float | None = setting(None, "T2", "s", gt=0)
    readout_error_0: float | None = setting(None, "P(read 1 | state 0)", ge=0, le=1)
    readout_error_1: float | None = setting(None, "P(read 0 | state 1)", ge=0, le=1)


class QiskitTwinSettings(BackendSettings, DrivenSettings):
    """The station keys of a `QiskitTwin`."""

    detuning: float = setting(0.0, "Qubit frequency minus the unshifted drive's", "Hz", ge=-1e10, le=1e10)
    reset_time: float = setting(250e-6, "Wait between shots", "s", ge=0, le=100)
    drive_shift: float = setting(0.0, "Offset of the drive's oscillator", "Hz", ge=-1e10, le=1e10)
    physical_qubit: int = setting(0, "The qubit that these keys describe", ge=0)
    fault: WiringFault = setting("none", "A fault in the wiring")
    pulse_shape: Literal["square", "gaussian"] = setting("gaussian", "Shape of the sx pulse")
    other_qubits: tuple[OtherQubit, ...] = setting((), "The keys of each other qubit, in order")
    zz: tuple[float, ...] = setting((), "Shift of a qubit by its neighbour in 1, along the chain", "Hz")

    @field_validator("other_qubits", "zz", mode="before")
    @classmethod
    def _along_the_chain(cls, given: object, info: ValidationInfo) -> tuple[object, ...]:
        if not isinstance(entries := given or (), list | tuple):
            raise ValueError(f"expected a list, got {quoted(given)}")
        if info.field_name == "zz":
            return tuple(checked("zz", each, "Hz", low=-1e9, high=1e9) for each in entries)
        return tuple(OtherQubit.parse(each, f"entry {place}: ") for place, each in enumerate(entries, 1))

    @model_validator(mode="after")
    def _check_chain(self) -> Self:
        if (qubits := self.qubits) > MOST_QUBITS:
            raise ValueError(f"other_qubits makes {qubits} qubits, and the twin has at most {MOST_QUBITS}")
        if self.physical_qubit >= qubits:
            raise ValueError(f"physical_qubit must be below {qubits}, got {self.physical_qubit}")
        if len(self.zz) >= qubits:
            raise ValueError(f"zz has {len(self.zz)} entries, and a chain of {qubits} has {qubits - 1} links")
        for number, own in enumerate(self.each_qubit):
            if own.t1 and own.t2 and own.t2 > 2 * own.t1:
                raise ValueError(f"qubit {number}: t2 ({own.t2:g} s) cannot exceed twice t1 ({own.t1:g} s)")
        return self

    @property
    def qubits(self) -> int:
        return max(len(self.other_qubits) + 1, FEWEST_QUBITS)

    @property
    def each_qubit(self) -> list[Self]:
        """These settings as they hold for each qubit of the chain."""
        others = [*self.other_qubits, *[OtherQubit()] * FEWEST_QUBITS][: self.qubits - 1]
        changes = [each.model_dump(exclude_none=True) for each in others]
        changes.insert(self.physical_qubit, {})
        return [
            self.model_copy(update=own | {"sx_samples": self.sx_samples_of.get(number, self.sx_samples)})
            for number, own in enumerate(changes)
        ]
