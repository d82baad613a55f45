"""The simulated register as a device and a QCoDeS instrument, with its settings."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from pydantic import ValidationInfo, field_serializer, field_validator, model_validator

from sehlab.base import InputError
from sehlab.base.settings import located, setting
from sehlab.core import RegisterCapabilities, RegisterDevice, RegisterOutcome, RegisterRequest, readout_pair
from sehlab.hardware.instrument import capabilities_from
from sehlab.model.hamiltonian import Hamiltonian
from sehlab.model_files.model_file import load_model
from sehlab_sim.imperfections import ReadoutErrorSettings
from sehlab_sim.seeded import SeededInstrument

if TYPE_CHECKING:
    from sehlab_sim.register.player import Player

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


def _model_of(settings: RegisterSettings, name: str, known: Hamiltonian | None = None) -> Hamiltonian:
    if settings.model is None:
        raise InputError(f"{name}.model: name a model file, for example with --set {name}.model=truth.yaml")
    model = known or (load_model(settings.model) if isinstance(settings.model, Path) else settings.model)
    if model.qubits > MAX_COUPLED_QUBITS and not settings.ideal_reshaping:
        raise InputError(
            f"{name}.model has {model.qubits} qubits, and layers are played on at most {MAX_COUPLED_QUBITS}. "
            f"With --set {name}.ideal_reshaping=true, decoupled patches evolve apart."
        )
    return model


class SimulatedRegister(RegisterDevice, SeededInstrument[RegisterSettings]):
    """Many qubits under a Hamiltonian with noisy coefficients, with instant and perfect pulses.

    Each keyword is also a QCoDeS parameter. docs/register.md lists them all.

    Args:
        name: The instrument's name in QCoDeS.
        model: A model file, or a `sehlab.model.Hamiltonian` with coefficients in Hz.
        ideal_reshaping: Whether to evolve under the Pauli layers' average, in place of playing them.
        pulse_error: The chance of a Pauli error on each qubit that a layer pulses.
        seed: The seed of the random numbers.

    Example:
        >>> request = sehlab.register.RegisterRequest("+0", delay=25e-6, basis="XZ", shots=1)
        >>> with SimulatedRegister(model=sehlab.model.Hamiltonian({"Z0 Z1": 10e3})) as register:
        ...     register.play([request])[0].bits.tolist()
        [[1, 0]]
    """

    settings_model = RegisterSettings

    def __init__(self, name: str = "register", **settings: Any) -> None:
        super().__init__(name, **settings)
        self._model = _model_of(self.settings, name)
        self._player: Player | None = None
        self._time = 0.0
        self.add_parameter("true_model", label="The model in use", get_cmd=lambda: self._model.to_dict())

    def _before_change(self, key: str, changed: RegisterSettings) -> None:
        if key != "seed":
            self._model = _model_of(changed, self.name, None if key == "model" else self._model)
            self._player = None

    @property
    def capabilities(self) -> RegisterCapabilities:
        qubits = self._model.qubits
        return capabilities_from(RegisterCapabilities, self.settings, qubits=qubits, clock="restart")

    def now(self) -> float:
        return self._time

    def play(self, requests: Sequence[RegisterRequest]) -> list[RegisterOutcome]:
        from sehlab_sim.register.player import Player  # it loads numba

        if not isinstance(requests, Iterable):
            raise InputError(f"play takes a list of requests, got {requests!r}")
        capabilities, requests = self.capabilities, list(requests)
        delays = [capabilities.delay_to_play(request) for request in requests]
        self._player = self._player or Player(self._model, self.settings, MAX_COUPLED_QUBITS)
        outcomes = self._player.play(requests, delays, seed=int(self._generator.integers(2**63)))
        self._time += sum(len(each.bits) * (each.delay + capabilities.shot_overhead) for each in outcomes)
        return outcomes
