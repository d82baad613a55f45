"""The station keys of the Qiskit devices."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, Self

from pydantic import field_serializer, field_validator

from sehlab.base import checked_count, qualified_name, quoted
from sehlab.base.settings import setting
from sehlab.core.capabilities import pulse_phase_pair
from sehlab.hardware.instrument import StationPath
from sehlab.hardware.pulsed_settings import PulsedSettings, RoundSettings, ShotOrder


class ConnectionSettings(RoundSettings):
    """The station keys that both Qiskit devices have."""

    backend: Any = setting(..., "An IBM back end's name, a BackendV2, or a function that returns one")
    sampler: Any = setting(None, "A V2 sampler, or a function of the back end that returns one")
    account: str | None = setting(None, "Name of a saved IBM account")
    max_circuits: int | None = setting(None, "Most circuits in a job", ge=1)
    max_circuit_shots: int = setting(100_000, "Most shots of one circuit in a job", ge=1)
    max_job_shots: int = setting(10_000_000, "Most shots in a job", ge=1)
    reset_time: float = setting(250e-6, "The back end's wait between shots", "s", ge=0, le=100)
    resubmit: bool = setting(False, "Whether a round may be submitted, and paid for, again after a fault")
    # As on IBM's machines, which play one shot of each circuit in turn.
    shot_order: ShotOrder = setting("interleaved", "Order in which a job's shots are played")
    # Only the host's part, as IBM states no cost for a circuit.
    request_overhead: float = setting(1e-4, "Time to build and load one circuit", "s", ge=0, le=1e9)

    @field_serializer("backend", "sampler")
    def _name_only(self, given: Any) -> str | None:
        """These objects can hold a service and its credentials, which must stay out of the snapshot."""
        return given if given is None or isinstance(given, str) else qualified_name(given)


class QiskitSettings(ConnectionSettings, PulsedSettings):
    """The station keys of a `QiskitDevice`."""

    physical_qubit: int = setting(0, "Index of the qubit on the back end", ge=0)
    pulse_shape: Literal["unknown", "square", "gaussian"] = setting("unknown", "Shape of the sx pulse")
    drive_shift: str | None = setting(None, "INSTRUMENT.PARAMETER that offsets the drive, in Hz")
    qasm_folder: StationPath = setting(None, "Folder for each round's circuits as OpenQASM 3")
    pulse_phase_of: dict[int, tuple[float, float]] = setting({}, "pulse_phase by physical qubit", "rad")
    # The back end classifies each shot, and the bit stands in for I + iQ.
    readout_rotation: float | None = setting(0.0, "Discriminator's rotation", "rad", ge=-7, le=7)
    readout_threshold: float | None = setting(0.5, "Discriminator's threshold", ge=-1, le=1)

    @field_validator("pulse_phase_of", mode="before")
    @classmethod
    def _by_qubit(cls, given: object) -> object:
        if not isinstance(phases := {} if given is None else given, Mapping):
            raise ValueError(f"expected a phase for each qubit, as {{3: [0.01, 0.05]}}; got {quoted(given)}")
        return {checked_count("a qubit's index", key): pulse_phase_pair(phases[key]) for key in phases}

    @field_serializer("pulse_phase_of")
    def _keys_as_in_json(self, phases: Mapping[int, Any]) -> dict[str, Any]:
        return {str(qubit): phase for qubit, phase in phases.items()}

    def of_qubit(self, physical: int) -> Self:
        """`pulse_phase` was measured on `physical_qubit`, and says nothing of another."""
        stated = self.pulse_phase if physical == self.physical_qubit else None
        return self.model_copy(update={"pulse_phase": stated or self.pulse_phase_of.get(physical)})


class QiskitRegisterSettings(ConnectionSettings):
    """The station keys of a `QiskitRegister`."""

    physical_qubits: list[int] | None = setting(None, "The back end's index of each qubit; by default all")
    swap_iq: bool = setting(False, "Whether the back end's phases are mirrored")
    max_delay: float | None = setting(None, "Longest delay", "s", ge=1e-15, le=1e9)

    @field_validator("physical_qubits", mode="before")
    @classmethod
    def _distinct(cls, given: object) -> object:
        if isinstance(given, str) or not isinstance(given, Iterable):
            return given
        qubits = [checked_count("a qubit's index", each) for each in given]
        if not qubits or len(set(qubits)) < len(qubits):
            raise ValueError(f"list at least one qubit, and each only once; got {qubits}")
        return qubits
