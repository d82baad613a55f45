"""A chip for the Cluster's twin: qubits that each have a drive line and a resonator, with ZZ between them."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from pydantic import field_validator, model_validator

from sehlab.base import InputError, quoted
from sehlab.base.keys import respelt
from sehlab.base.settings import Hertz, setting
from sehlab.core import ByQubit, QubitName, link_pairs, links_among, qubit_name
from sehlab_sim.injection import InjectingInstrument, InjectionSettings
from sehlab_sim.qblox.sample import Sample, Wired
from sehlab_sim.twin_qubit import TwinQubit, TwinQubitSettings, amplifier_noise

_COMMON_KEYS = ("clock", "latency", "request_overhead", *InjectionSettings.model_fields)


class WiredSettings(TwinQubitSettings):
    """The keys of one qubit of a `TwinChip`."""

    drive_slot: int = setting(2, "Slot of the QCM-RF that drives it", ge=1, le=20)
    drive_output: int = setting(0, "Output of that module", ge=0, le=1)
    readout_slot: int = setting(4, "Slot of the QRM-RF on its feedline", ge=1, le=20)
    resonator_frequency: float = setting(7e9, "Frequency of its resonator", "Hz", gt=0, le=1e12)
    resonator_linewidth: float = setting(2e6, "Full width of its resonator", "Hz", gt=0, le=1e12)


class TwinChipSettings(WiredSettings):
    """The station keys of a `TwinChip`. A key beside `qubits` holds for each that has none of its own."""

    qubits: dict[str, dict[str, Any]] = setting(..., "Each qubit's own keys, by its name")
    zz: dict[str, Hertz] = setting({}, "Shift by a neighbour in 1, for each link such as q1:q2", "Hz")

    @field_validator("qubits", mode="before")
    @classmethod
    def _by_name(cls, given: object) -> dict[str, Any]:
        if not isinstance(given, Mapping) or not given:
            raise ValueError(f"expected each qubit's keys under its name, got {quoted(given)}")
        keys = WiredSettings.model_fields
        return {str(qubit_name(name)): respelt(own or {}, keys, str(name)) for name, own in given.items()}

    @model_validator(mode="after")
    def _check_wiring(self) -> Self:
        each = self.of_qubit().values()
        if both := {own.drive_slot for own in each} & {own.readout_slot for own in each}:
            raise ValueError(f"slot {min(both)} is both a drive_slot and a readout_slot")
        self.neighbours()
        return self

    def of_qubit(self) -> dict[QubitName, WiredSettings]:
        """Each qubit's complete settings. Their seeds follow from the chip's, and differ."""
        shared = {key: getattr(self, key) for key in WiredSettings.model_fields}
        seeds = np.random.SeedSequence(self.seed or 0).generate_state(len(self.qubits)).tolist()
        found = {}
        for seed, (name, own) in zip(seeds, self.qubits.items(), strict=True):
            if common := [key for key in own if key in _COMMON_KEYS]:
                raise InputError(
                    f"qubits.{name}.{common[0]}: all qubits share this key, so give it beside them"
                )
            found[qubit_name(name)] = WiredSettings.parse(shared | own | {"seed": seed}, f"qubits.{name}")
        return found

    def neighbours(self) -> dict[QubitName, dict[QubitName, float]]:
        """For each qubit, the ZZ with each of its neighbours."""
        found: dict[QubitName, dict[QubitName, float]] = {qubit_name(name): {} for name in self.qubits}
        for link, shift in self.zz.items():
            for first, second in links_among(link_pairs(link), found, found):
                found[first][second] = found[second][first] = shift
        return found


class _QubitOfAChip(TwinQubit):
    settings_model = WiredSettings

    def follow(self, settings: WiredSettings, key: str) -> None:
        """Take all these settings at once, after a change of this key of the chip."""
        self._settings, key = settings, key if key == "seed" else "clock"  # only a seed restarts the shots
        self._change_setting(key, getattr(settings, key))


class TwinChip(InjectingInstrument[TwinChipSettings]):
    """The qubits on the cables of a `ClusterTwin`. They know their own wiring, and nothing of the driver's.

    Args:
        name: The instrument's name in QCoDeS.
        qubits: Each qubit's own keys by its name: those of `TwinQubit`, the `drive_slot`, `drive_output` and
            `readout_slot` that it is wired to, and its `resonator_frequency` and `resonator_linewidth` in Hz.
        zz: For each link, written as "q1:q2", the Hz by which one qubit in 1 raises the other's frequency.
        **settings: The same keys as under a qubit's name, for all qubits that give none of their own.

    Example:
        >>> with sehlab.open_chip("sim-qblox-chip") as qblox:
        ...     qblox.station.chip.qubit["q1"].true_detuning()
        310000.0
    """

    settings_model = TwinChipSettings

    def __init__(self, name: str, **settings: Any) -> None:
        self.qubit = ByQubit[_QubitOfAChip]()
        """The `TwinQubit` of each name."""
        super().__init__(name, **settings)
        for place, (qubit, own) in enumerate(self.settings.of_qubit().items()):
            self.qubit[qubit] = _QubitOfAChip(f"{name}_qubit{place}", **dict(own))
        first = next(iter(self.qubit.values()))
        self.add_parameter("time", label="Time on the chip's clock", unit="s", get_cmd=first.time.get)

    def sample(self) -> Sample:
        """The qubits as they are wired now."""
        wired = {}
        for name, own in self.settings.of_qubit().items():
            resonator = own.resonator_frequency, own.resonator_linewidth
            wired[name] = Wired(
                self.qubit[name], (own.drive_slot, own.drive_output), (own.readout_slot, 0), resonator
            )
        snr = self.settings.readout_snr
        return Sample(
            wired, self.settings.neighbours(), lambda shots: amplifier_noise(self._generator, snr, shots)
        )

    def _before_change(self, key: str, changed: TwinChipSettings) -> None:
        if _slots(changed) != _slots(self.settings):
            raise InputError(f"the qubits of {self.name} and their slots are fixed; make a new TwinChip")
        super()._before_change(key, changed)
        of_qubit = changed.of_qubit()
        for name, qubit in self.qubit.items():
            qubit.follow(of_qubit[name], key)

    def _before_close(self) -> None:
        for qubit in self.qubit.values():
            qubit.close()


def _slots(settings: TwinChipSettings) -> dict[QubitName, tuple[int, int]]:
    return {name: (own.drive_slot, own.readout_slot) for name, own in settings.of_qubit().items()}
