"""The simulated register as a device and a QCoDeS instrument."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sehlab.base import InputError
from sehlab.core import RegisterCapabilities, RegisterDevice, RegisterOutcome, RegisterRequest
from sehlab.hardware.instrument import capabilities_from
from sehlab.model.hamiltonian import Hamiltonian
from sehlab.model_files.model_file import load_model
from sehlab_sim.register.settings import MAX_COUPLED_QUBITS, RegisterSettings
from sehlab_sim.seeded import SeededInstrument

if TYPE_CHECKING:
    from sehlab_sim.register.player import Player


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
        self._player = self._player or Player(self._model, self.settings)
        outcomes = self._player.play(requests, delays, seed=int(self._generator.integers(2**63)))
        self._time += sum(len(each.bits) * (each.delay + capabilities.shot_overhead) for each in outcomes)
        return outcomes
