"""Plays sequences on several qubits of a Cluster at once, each with its own delay, phase and readout tone."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sehlab.base.arrays import Complexes
from sehlab.core import (
    Capabilities,
    Chip,
    ChipCapabilities,
    ChipOutcome,
    Outcome,
    QubitName,
    chosen_qubits,
    links_among,
    off_on_error,
)
from sehlab.hardware.pulsed import PulsedDevice, errors_to_declare, pulsed_capabilities
from sehlab.hardware.pulses import Schedule, Timing, split_batch
from sehlab.hardware.readout import Discriminator, held_out_errors
from sehlab_drivers.qblox import program
from sehlab_drivers.qblox.qubit import QubitSettings
from sehlab_drivers.qblox.settings import QbloxSettings

Clouds = dict[QubitName, Complexes]


class Calibration(NamedTuple):
    """The discriminator that a qubit's shots are judged by, and the error rates to declare for it."""

    discriminator: Discriminator
    errors: tuple[float, float] | None


class QbloxChip(Chip):
    """Some of the qubits that a `QbloxDevice` names.

    Args:
        owner: That device.
        qubits: The choice, as the user gave it.
        acquire: Plays rows that fit the cluster.
        calibrations: Those of the owner's qubits so far, which a calibration here adds to.
    """

    owner: PulsedDevice[QbloxSettings]

    def __init__(
        self,
        owner: PulsedDevice[QbloxSettings],
        qubits: object,
        acquire: Callable[[Sequence[program.Row]], list[Clouds]],
        calibrations: dict[QubitName, Calibration],
    ) -> None:
        super().__init__(owner, chosen_qubits(qubits, owner.settings.of_qubit))
        self._acquire, self._calibrations = acquire, calibrations

    @property
    def capabilities(self) -> ChipCapabilities:
        links = self.owner.settings.all_links()
        links = links and links_among(links, self.all_qubits, self.qubits)
        return ChipCapabilities.of({name: self._capabilities_of(name) for name in self.qubits}, links=links)

    @property
    def all_qubits(self) -> Sequence[QubitName]:
        return list(self.owner.settings.of_qubit)

    def as_chip(self, qubits: object) -> "QbloxChip":
        chosen = chosen_qubits(qubits, self.qubits)
        return (
            self
            if chosen == self.qubits
            else QbloxChip(self.owner, chosen, self._acquire, self._calibrations)
        )

    def play(self, requests: Sequence[Any]) -> list[ChipOutcome]:
        capabilities, rows = self.capabilities, []
        timings = {name: self.timing_of(name) for name in self.qubits}
        for request in requests:
            delays = capabilities.delays_to_play(request)
            on_grid = {name: replace(part, delay=delays[name]) for name, part in request.parts.items()}
            rows.append(
                {
                    name: timings[name].schedule(on_grid[name], self.settings_of(name).max_delay)
                    for name in on_grid
                }
            )
        playing = dict.fromkeys(name for row in rows for name in row)
        if unknown := [
            name for name in playing if not (self.discriminator_of(name) or name in self._calibrations)
        ]:
            self.as_chip(unknown).calibrate()
        return [
            ChipOutcome(
                {name: self._outcome(name, clouds[name], timings[name].delay(row[name])) for name in row}
            )
            for row, clouds in zip(rows, self.measure(rows), strict=True)
        ]

    def calibrate(self) -> list[ChipOutcome]:
        """Prepare all qubits in 0, and all in 1, and find each one's discriminator and its error rates."""
        shots = self.owner.settings.calibration_shots
        prepared = self.measure(
            [{name: self.timing_of(name).train(pulses, shots) for name in self.qubits} for pulses in (0, 2)]
        )
        for name in self.qubits:
            stated, clouds = self.discriminator_of(name), [each[name] for each in prepared]
            errors = stated.errors(*clouds) if stated else held_out_errors(*clouds)
            self._calibrations[name] = Calibration(
                stated or Discriminator.fit(*clouds), errors_to_declare(errors)
            )
        return [
            ChipOutcome({name: self._outcome(name, each[name], 0.0) for name in each}) for each in prepared
        ]

    def measure(self, rows: Sequence[Mapping[QubitName, Schedule]]) -> list[Clouds]:
        """Play each row's schedules together, in as many loads as it takes, and give each shot's I + iQ."""
        batch = [program.Row(row, next(iter(row.values())).shots) for row in rows]
        pieces: list[list[Clouds]] = [[] for _ in rows]
        loads = split_batch(batch, partial(program.fits, self.owner.settings.shots()))
        with off_on_error(self):
            for load in loads:
                for (index, _), clouds in zip(load, self._acquire([row for _, row in load]), strict=True):
                    pieces[index].append(clouds)
        return [{name: np.concatenate([each[name] for each in own]) for name in own[0]} for own in pieces]

    def settings_of(self, name: QubitName) -> QubitSettings:
        """One qubit's own keys, with those that it shares."""
        return self.owner.settings.of_qubit[name]

    def timing_of(self, name: QubitName) -> Timing:
        """The pulses of one qubit."""
        return self.settings_of(name).shot().timing

    def discriminator_of(self, name: QubitName) -> Discriminator | None:
        """The one that the settings give, if any. It is used in place of a fitted one."""
        own = self.settings_of(name)
        rotation, threshold = own.readout_rotation, own.readout_threshold
        return None if rotation is None or threshold is None else Discriminator(rotation, threshold)

    def shift_drive(self, shift: float) -> bool:
        return self.owner.shift_drive(shift)

    def _capabilities_of(self, name: QubitName) -> Capabilities:
        own, calibration = self.settings_of(name), self._calibrations.get(name)
        # A request adds to the programs of every qubit in the load.
        own = own.model_copy(update={"request_overhead": own.request_overhead * len(self.qubits)})
        shot = own.shot()
        most = program.requests_per_load(shot, own.max_delay)
        return pulsed_capabilities(shot.timing, own, most, calibration.errors if calibration else None)

    def _outcome(self, name: QubitName, iq: Complexes, delay: float) -> Outcome:
        bits = (self.discriminator_of(name) or self._calibrations[name].discriminator).classify(iq)
        return Outcome(int(bits.sum()), delay, bits.tobytes(), iq if self.owner.settings.keep_iq else None)
