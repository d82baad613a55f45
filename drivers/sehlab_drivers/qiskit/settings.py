"""The station keys of the Qiskit devices."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import ValidationInfo, field_serializer, field_validator

from sehlab.base import qualified_name
from sehlab.base.settings import (
    WHOLE_NUMBER,
    Checked,
    Count,
    OptionalSeconds,
    Seconds,
    in_units,
    located,
    setting,
)
from sehlab.core import Clock
from sehlab.hardware.pulsed_settings import PulsedSettings


class ConnectionSettings(Checked):
    backend: Any = setting(..., "An IBM back end's name, a BackendV2, or a function that returns one")
    sampler: Any = setting(None, "A V2 sampler, or a function of the back end that returns one")
    account: str | None = setting(None, "Name of a saved IBM account")
    max_circuits: Annotated[int | None, WHOLE_NUMBER] = setting(None, "Most circuits in a job", ge=1)
    max_circuit_shots: Count = setting(100_000, "Most shots of one circuit in a job", ge=1)
    max_job_shots: Count = setting(10_000_000, "Most shots in a job", ge=1)
    resubmit: bool = setting(False, "Whether a round may be submitted, and paid for, again after a fault")

    @field_serializer("backend", "sampler")
    def _name_only(self, given: Any) -> str | None:
        """These objects can hold a service and its credentials, which must stay out of the snapshot."""
        if given is None or isinstance(given, str):
            return given
        return qualified_name(given)


class QiskitSettings(PulsedSettings, ConnectionSettings):
    physical_qubit: Count = setting(0, "Index of the qubit on the back end", ge=0)
    pulse_shape: Literal["unknown", "square", "gaussian"] = setting("unknown", "Shape of the sx pulse")
    reset_time: Seconds = setting(250e-6, "The back end's wait between shots", "s", ge=0, le=100)
    drive_shift: str | None = setting(None, "INSTRUMENT.PARAMETER that offsets the drive, in Hz")
    qasm_folder: Path | None = setting(None, "Folder for each round's circuits as OpenQASM 3")
    # The back end classifies each shot, and the bit stands in for I + iQ.
    readout_rotation: Annotated[float | None, in_units("rad")] = setting(
        0.0, "Discriminator's rotation", "rad", ge=-7, le=7
    )
    readout_threshold: Annotated[float | None, in_units("")] = setting(
        0.5, "Discriminator's threshold", ge=-1, le=1
    )

    @field_validator("qasm_folder")
    @classmethod
    def _locate(cls, folder: Path | None, info: ValidationInfo) -> Path | None:
        return folder and located(folder, info)


class QiskitRegisterSettings(ConnectionSettings):
    physical_qubits: list[Count] | None = setting(None, "The back end's index of each qubit; by default all")
    swap_iq: bool = setting(False, "Whether the back end's phases are mirrored")
    clock: Clock = setting(Clock.FREE_RUNNING, "Whether the coefficients keep wandering between shots")
    max_delay: OptionalSeconds = setting(None, "Longest delay", "s", ge=1e-15, le=1e9)
    reset_time: Seconds = setting(250e-6, "The back end's wait between shots", "s", ge=0, le=100)
    round_latency: Seconds = setting(0.0, "A round's time in the queue and in loading", "s", ge=0, le=1e9)

    @field_validator("physical_qubits")
    @classmethod
    def _distinct(cls, qubits: list[int] | None) -> list[int] | None:
        if qubits is not None and (not qubits or len(set(qubits)) < len(qubits)):
            raise ValueError(f"list at least one qubit, and each only once; got {qubits}")
        return qubits
