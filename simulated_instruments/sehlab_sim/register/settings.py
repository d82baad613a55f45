"""The station keys of the simulated register."""

from pathlib import Path
from typing import Self

from pydantic import ValidationInfo, field_serializer, field_validator, model_validator

from sehlab.base.settings import located, setting
from sehlab.core import readout_pair
from sehlab.model.hamiltonian import Hamiltonian
from sehlab_sim.imperfections import ReadoutErrorSettings

MAX_COUPLED_QUBITS = 12
"""The most qubits that can evolve as one state vector."""


class RegisterSettings(ReadoutErrorSettings):
    """The station keys of a `SimulatedRegister`."""

    model: Path | Hamiltonian | None = setting(None, "Model file")
    ideal_reshaping: bool = setting(False, "Ideal reshaping: layers are averaged, and not played")
    pulse_error: float = setting(0.0, "Chance of a Pauli error on each pulsed qubit", ge=0, le=1)
    min_pulse_spacing: float = setting(0.0, "Shortest wait between layers", "s", ge=0, le=1e9)
    max_delay: float | None = setting(None, "Longest delay", "s", ge=1e-15, le=1e9)
    delay_step: float | None = setting(None, "Grid of each wait", "s", ge=1e-15, le=1e9)
    shot_overhead: float = setting(0.0, "Simulated time between shots", "s", ge=0, le=1e9)
    tolerance: float = setting(1e-3, "Numerical error of each shot's state", ge=1e-10, le=0.1)

    @field_validator("model", mode="before")
    @classmethod
    def _locate(cls, model: object, info: ValidationInfo) -> object:
        if not isinstance(model, str | Path | Hamiltonian | None):
            raise ValueError(f"expected a model file or a Hamiltonian, got {model!r}")
        return located(Path(model), info) if isinstance(model, str | Path) else model

    @field_serializer("model")
    def _name_model(self, model: Path | Hamiltonian | None) -> str | None:
        return str(model) if isinstance(model, Path) else None

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        readout_pair((self.readout_error_0, self.readout_error_1))
        if self.ideal_reshaping and self.pulse_error:
            raise ValueError("ideal_reshaping plays no pulses, so it cannot have a pulse_error")
        return self
