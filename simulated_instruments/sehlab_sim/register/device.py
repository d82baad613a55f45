"""The register as a QCoDeS instrument."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from pydantic import ValidationInfo, field_serializer, field_validator, model_validator

from sehlab.base import InputError
from sehlab.base.settings import Number, OptionalSeconds, Seconds, located, setting
from sehlab.core import (
    Clock,
    RegisterCapabilities,
    RegisterDevice,
    RegisterOutcome,
    RegisterRequest,
    readout_pair,
)
from sehlab.model.hamiltonian import Hamiltonian
from sehlab.model_files.model_file import load_model
from sehlab_sim.seeded import SeededInstrument, SeededSettings

if TYPE_CHECKING:
    from sehlab_sim.register.player import Player

MOST_TOGETHER = 12
"""Qubits that evolve as one state."""


class RegisterSettings(SeededSettings):
    model: Path | Hamiltonian | None = setting(None, "Model file")
    ideal_reshaping: bool = setting(False, "Ideal reshaping: layers are averaged, and not played")
    pulse_error: Number = setting(
        0.0, "Chance of a Pauli error on each qubit that a layer pulses", ge=0, le=1
    )
    readout_error_0: Number = setting(0.0, "P(read 1 | state 0)", ge=0, le=1)
    readout_error_1: Number = setting(0.0, "P(read 0 | state 1)", ge=0, le=1)
    min_pulse_spacing: Seconds = setting(0.0, "Shortest wait between layers", "s", ge=0, le=1e9)
    max_delay: OptionalSeconds = setting(None, "Longest delay", "s", ge=1e-15, le=1e9)
    delay_step: OptionalSeconds = setting(None, "Grid of each wait", "s", ge=1e-15, le=1e9)
    shot_overhead: Seconds = setting(0.0, "Simulated time between shots", "s", ge=0, le=1e9)
    tolerance: Number = setting(1e-3, "Numerical error of each shot's state", ge=1e-10, le=0.1)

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
    if model.qubits > MOST_TOGETHER and not settings.ideal_reshaping:
        raise InputError(
            f"{name}.model has {model.qubits} qubits, and layers are played on at most {MOST_TOGETHER}. "
            f"With --set {name}.ideal_reshaping=true, decoupled patches evolve apart."
        )
    return model


class SimulatedRegister(RegisterDevice, SeededInstrument[RegisterSettings]):
    """Qubits under a stochastically evolving Hamiltonian. Each keyword is also a QCoDeS parameter."""

    settings_model = RegisterSettings

    def __init__(self, name: str = "register", **settings: Any) -> None:
        self._model = _model_of(RegisterSettings.parse(settings, name), name)
        self._player: Player | None = None
        self._time = 0.0
        super().__init__(name, **settings)
        self.add_parameter("true_model", label="The model in use", get_cmd=lambda: self._model.to_dict())

    def _change_setting(self, key: str, value: Any) -> None:
        if key != "seed":
            changed = RegisterSettings.parse(dict(self._settings) | {key: value}, self.name)
            self._model = _model_of(changed, self.name, None if key == "model" else self._model)
            self._player = None
        super()._change_setting(key, value)

    @property
    def capabilities(self) -> RegisterCapabilities:
        timing = ("min_pulse_spacing", "max_delay", "delay_step", "shot_overhead", "ideal_reshaping")
        settings = {key: getattr(self._settings, key) for key in timing}
        return RegisterCapabilities(qubits=self._model.qubits, clock=Clock.RESTART, **settings)

    def now(self) -> float:
        return self._time

    def play(self, requests: Sequence[RegisterRequest]) -> list[RegisterOutcome]:
        from sehlab_sim.register.player import Player  # it loads numba

        if not isinstance(requests, Iterable):
            raise InputError(f"play takes a list of requests, got {requests!r}")
        capabilities, requests = self.capabilities, list(requests)
        delays = [capabilities.delay_to_play(request) for request in requests]
        self._player = self._player or Player(self._model, self._settings, MOST_TOGETHER)
        outcomes = self._player.play(requests, delays, seed=int(self._generator.integers(2**63)))
        self._time += sum(len(each.bits) * (each.delay + capabilities.shot_overhead) for each in outcomes)
        return outcomes
