# mypy: disable-error-code="import-untyped"
"""Plays sequences on many qubits of a Qiskit back end at once, each with its own delay and phase."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from qcodes.parameters import Parameter
from qiskit.transpiler import Target

from sehlab.base import InputError
from sehlab.base.arrays import Complexes
from sehlab.core import Chip, ChipCapabilities, ChipOutcome, Outcome, QubitName, chosen_qubits
from sehlab.core.qubit_names import ALL
from sehlab.hardware.pulsed import errors_to_declare
from sehlab.hardware.pulses import Schedule, Timing
from sehlab.hardware.readout import Discriminator
from sehlab_drivers.qiskit import ibm
from sehlab_drivers.qiskit.batching import Batching
from sehlab_drivers.qiskit.circuits import Grid
from sehlab_drivers.qiskit.connection import BackendDevice
from sehlab_drivers.qiskit.qubit import PhysicalQubit
from sehlab_drivers.qiskit.settings import QiskitSettings

_USUAL_LATENCY = 10.0  # in s, for a job whose latency is not stated; taking it as free would cost many jobs
_PLAIN_BITS = Discriminator(0.0, 0.5)


class QiskitChip(Chip):
    """Some of the owner's `physical` qubits, named by the back end's numbers."""

    owner: BackendDevice[Any]

    def __init__(
        self,
        owner: BackendDevice[Any],
        physical: Sequence[int],
        qubits: object,
        settings: Callable[[], QiskitSettings],
    ) -> None:
        self._physical, self._settings = physical, settings
        target, faulty = owner._backend.target, ibm.faulty_qubits(owner._backend)
        self._grids: dict[QubitName, Grid] = {}
        self._left_out: dict[QubitName, str] = {}
        for qubit in map(int, chosen_qubits(qubits, physical)):
            try:
                self._grids[qubit] = _playable_grid(target, qubit, faulty)
            except InputError as error:
                if not (isinstance(qubits, str) and qubits.strip().lower() == ALL):
                    raise InputError(f"qubits: {error}. Leave that qubit out.") from None
                self._left_out[qubit] = str(error)
        if not self._grids:
            raise InputError(f"qubits: none can be played, as {self._left_out[physical[0]]}")
        super().__init__(owner, list(self._grids))
        self._links = owner._links([grid.qubit for grid in self._grids.values()])
        rates = {name: getattr(target["measure"].get((name,)), "error", None) for name in self.qubits}
        self._errors_in_target = {name: (rate, rate) for name, rate in rates.items() if rate is not None}
        self._read_settings()

    @property
    def capabilities(self) -> ChipCapabilities:
        self._follow_settings()
        return self._capabilities

    @property
    def all_qubits(self) -> Sequence[QubitName]:
        return self._physical

    def as_chip(self, qubits: object) -> "QiskitChip":
        chosen = chosen_qubits(qubits, self.qubits)
        return (
            self if chosen == self.qubits else QiskitChip(self.owner, self._physical, chosen, self._settings)
        )

    def play(self, requests: Sequence[Any]) -> list[ChipOutcome]:
        capabilities, rows = self.capabilities, []
        for request in requests:
            delays = capabilities.delays_to_play(request)
            rows.append(
                {
                    name: self.timing_of(name).schedule(
                        replace(part, delay=delays[name]), self._shared.max_delay
                    )
                    for name, part in request.parts.items()
                }
            )
        return [
            ChipOutcome(
                {
                    name: self._outcome(iq, self.timing_of(name).delay(row[name]))
                    for name, iq in clouds.items()
                }
            )
            for row, clouds in zip(rows, self.measure(rows), strict=True)
        ]

    def calibrate(self) -> list[ChipOutcome]:
        """Prepare all qubits in 0, and all in 1, in one job, and measure each one's readout errors.

        That job is saved if the target states them all, unless `calibration_shots` asks for it.
        """
        self._follow_settings()
        if len(self._errors_in_target) == len(self.qubits) and "calibration_shots" not in self.owner._stated:
            return []
        shots = self._shared.calibration_shots
        zeros, ones = self.measure(
            [{name: self.timing_of(name).train(pulses, shots) for name in self.qubits} for pulses in (0, 2)]
        )
        errors = {name: self._discriminator.errors(zeros[name], ones[name]) for name in self.qubits}
        self._declare(errors)
        return [
            ChipOutcome({name: self._outcome(iq, 0.0) for name, iq in each.items()}) for each in (zeros, ones)
        ]

    def measure(self, rows: Sequence[Mapping[QubitName, Schedule]]) -> list[dict[QubitName, Complexes]]:
        """Play each row's schedules together, and give each qubit's bits, which stand in for I + iQ."""
        self._follow_settings()
        self._require_same_timing()
        parts = [[self._qubits[name].part(schedule) for name, schedule in row.items()] for row in rows]
        bits = self.owner._measure(
            parts, self._batching, self._shared.qasm_folder, mirrored=self._shared.swap_iq
        )
        return [
            dict(zip(row, each.T.astype(complex), strict=True)) for row, each in zip(rows, bits, strict=True)
        ]

    def timing_of(self, name: QubitName) -> Timing:
        """The pulses of one qubit."""
        return self._qubits[name].timing

    def discriminator_of(self, name: QubitName) -> Discriminator:
        return self._discriminator

    def drive_parameters(self) -> Mapping[QubitName, Parameter]:
        """The target's frequencies, at which the back end is taken to drive. They can only be read."""
        target = self.owner._backend.target
        stated = target.qubit_properties or ()
        if len(stated) != target.num_qubits:  # IBM leaves out a qubit that has none, which shifts the rest
            return {}
        return {
            name: Parameter(f"frequency_{name}", unit="Hz", get_cmd=partial(float, hertz), set_cmd=False)
            for name, grid in self._grids.items()
            if (hertz := getattr(stated[grid.qubit], "frequency", None))
        }

    def shift_drive(self, shift: float) -> bool:
        return self.owner.shift_drive(shift)

    def _follow_settings(self) -> None:
        if self._owners_settings is not self.owner.settings:
            self._read_settings()

    def _read_settings(self) -> None:
        owner, self._owners_settings = self.owner, self.owner.settings
        costs = {
            "round_latency": owner.settings.round_latency
            if "round_latency" in owner._stated
            else _USUAL_LATENCY,
            "request_overhead": owner.settings.request_overhead * len(self.qubits),  # it grows with the gates
        }
        self._shared = shared = self._settings().model_copy(update=costs)
        self._qubits = {
            name: PhysicalQubit(grid, shared.of_qubit(grid.qubit)) for name, grid in self._grids.items()
        }
        self._batching = Batching(shared, owner.requests_per_load)
        rotation, threshold = shared.readout_rotation, shared.readout_threshold
        self._discriminator = (
            _PLAIN_BITS if rotation is None or threshold is None else Discriminator(rotation, threshold)
        )
        self._declare(self._errors_in_target)

    def _declare(self, readout_errors: Mapping[QubitName, tuple[float, float]]) -> None:
        declared = {name: errors_to_declare(own) for name, own in readout_errors.items()}
        each = {
            name: qubit.capabilities(self.owner.requests_per_load, declared.get(name))
            for name, qubit in self._qubits.items()
        }
        self._capabilities = ChipCapabilities.of(each, links=self._links, left_out=self._left_out or None)

    def _require_same_timing(self) -> None:
        target = self.owner._backend.target
        try:
            is_same = all(Grid.of(target, grid.qubit) == grid for grid in self._grids.values())
        except InputError:
            is_same = False
        if not is_same:
            raise self.owner._timing_changed()

    def _outcome(self, iq: Complexes, delay: float) -> Outcome:
        bits = self._discriminator.classify(iq)
        return Outcome(int(bits.sum()), delay, bits.tobytes(), iq if self._shared.keep_iq else None)


def _playable_grid(target: Target, qubit: int, faulty: Collection[int]) -> Grid:
    if qubit in faulty:
        raise InputError(f"the back end marks qubit {qubit} as faulty")
    grid = Grid.of(target, qubit)
    _ = grid.min_gap  # it raises if no delay can follow an sx
    return grid
