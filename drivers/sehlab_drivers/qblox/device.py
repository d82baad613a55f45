"""The Qblox device that a station file names, of one qubit or of several."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from qcodes.parameters import ParameterBase

from sehlab.base import InputError
from sehlab.base.arrays import Complexes
from sehlab.core import Capabilities, QubitName
from sehlab.core.qubit_names import ALL
from sehlab.hardware.instrument import SettingEntry
from sehlab.hardware.pulsed import PulsedDevice, pulsed_capabilities
from sehlab.hardware.pulses import Schedule, Timing
from sehlab.hardware.station.locks import Claim
from sehlab_drivers.qblox import program
from sehlab_drivers.qblox.chip import Calibration, Clouds, QbloxChip
from sehlab_drivers.qblox.cluster import QbloxCluster, host_of, identity
from sehlab_drivers.qblox.player import Player
from sehlab_drivers.qblox.settings import ONLY, QbloxSettings


class QbloxDevice(PulsedDevice[QbloxSettings]):
    """Qubits that are driven by QCM-RFs and read by QRM-RFs. Making one sets nothing on the cluster.

    With `qubits` it is a chip, which plays a `ChipRequest` and reads the qubits of a feedline at once.

    Args:
        name: The instrument's name in QCoDeS.
        cluster: The name of an open `QbloxCluster`.
        drive_slot: The slot of the QCM-RF.
        readout_slot: The slot of the QRM-RF.
        drive_full_scale: The peak of a full waveform at the drive's connector, unattenuated, in V.
        readout_full_scale: The same for the readout, in V.
        readout_frequency: The frequency of the readout tone, in Hz.
        qubits: For several qubits, each one's own keys by its name. The other keys hold for all of them.
        links: The pairs of those that shift each other's frequency, if they are known.
        **settings: The keys of `sehlab.hardware.WaveformSettings`, and the others in docs/qblox.md.

    Example:
        >>> with sehlab.open_station("sim-qblox") as qblox:
        ...     qblox.play([sehlab.Relaxation(delay=1e-6, shots=20)])[0].ones > 15
        True
    """

    settings_model = QbloxSettings
    retry_bad_shots = True
    _shift = 0.0

    def __init__(self, name: str, **settings: Any) -> None:
        self._calibrations: dict[QubitName, Calibration] = {}
        super().__init__(name, **settings)
        self._attach(Player(name, self.settings))

    @property
    def capabilities(self) -> Capabilities:
        if chip := self.as_chip(ALL):
            return chip.capabilities
        own = self.settings.of_qubit[ONLY]
        return pulsed_capabilities(self.timing, own, self.requests_per_load, self._readout_error)

    @property
    def timing(self) -> Timing:
        return self._shot.timing

    @property
    def requests_per_load(self) -> int:
        return program.requests_per_load(self._shot, self.settings.max_delay)

    def as_chip(self, qubits: object) -> QbloxChip | None:
        return QbloxChip(self, qubits, self._acquire, self._calibrations) if self.settings.qubits else None

    def play(self, requests: Sequence[Any]) -> list[Any]:
        return chip.play(requests) if (chip := self.as_chip(ALL)) else super().play(requests)

    def calibrate(self) -> list[Any]:
        return chip.calibrate() if (chip := self.as_chip(ALL)) else super().calibrate()

    def fits(self, schedules: Sequence[Schedule]) -> bool:
        return program.fits({ONLY: self._shot}, _rows(schedules))

    def acquire(self, schedules: Sequence[Schedule]) -> list[Complexes]:
        return [each[ONLY] for each in self._acquire(_rows(schedules))]

    def drive_parameter(self) -> ParameterBase | None:
        return None if self.settings.qubits else super().drive_parameter()

    def drive_parameters(self) -> Mapping[QubitName, ParameterBase]:
        return {
            name: SettingEntry(
                self,
                ("qubits", str(name), "drive_frequency"),
                unit="Hz",
                get_cmd=partial(self._drive_of, name),
                set_cmd=partial(self._set_drive, name),
            )
            for name in (self.settings.of_qubit if self.settings.qubits else ())
        }

    def shift_drive(self, shift: float) -> bool:
        self._player.tune(self.settings.drive_oscillators(shift))
        self._shift = shift
        return True

    def shutdown(self) -> None:
        self._player.shutdown()

    def recover(self) -> None:
        self._player.recover()

    def get_idn(self) -> dict[str, str | None]:
        modules = " and ".join(
            f"{each.module_type}-RF in slot {each.slot_idx}" for each in self._player.modules
        )
        idn = identity(self._player.cluster.get_idn())
        return idn | {"model": f"{idn['model']} with {modules}"}

    def snapshot_base(self, update: Any = False, params_to_skip_update: Sequence[str] | None = None) -> Any:
        used = {str(name): vars(each.discriminator) for name, each in self._calibrations.items()}
        return super().snapshot_base(update, params_to_skip_update) | (
            {"discriminators": used} if used else {}
        )

    @property
    def _shot(self) -> program.Shot:
        if self.settings.qubits:
            raise InputError(f"{self.name} is a chip, and each of its qubits has pulses of its own")
        return self.settings.of_qubit[ONLY].shot()

    def _acquire(self, rows: Sequence[program.Row]) -> list[Clouds]:
        return self._player.acquire(self.settings, self._shift, rows)

    def _drive_of(self, name: QubitName) -> float:
        return self.settings.of_qubit[name].drive_frequency

    def _set_drive(self, name: QubitName, frequency: float) -> None:
        entries = self.settings.qubits
        self.parameters["qubits"].set(
            entries | {str(name): entries[str(name)] | {"drive_frequency": frequency}}
        )

    def _attach(self, player: Player) -> None:
        cluster = player.cluster
        # A QbloxCluster holds a claim of its own.
        host = None if isinstance(cluster, QbloxCluster) else host_of(cluster)
        self._claim = Claim(self.name, host, owner=cluster) if host else None
        self._player = player
        if isinstance(cluster, QbloxCluster):
            cluster.before_close.append(self.shutdown)

    def _before_close(self) -> None:
        self._detach()

    def _detach(self) -> None:
        """Switch the outputs off, and let go of the cluster."""
        try:
            if self._player.is_live:  # a device that was only looked at, as by a plan, sets nothing
                self.shutdown()
        finally:
            if self.shutdown in (hooks := getattr(self._player.cluster, "before_close", [])):
                hooks.remove(self.shutdown)
            if self._claim:
                self._claim.release()

    def _instruments(self) -> list[object]:
        return [self, self._player.cluster]

    def _before_change(self, key: str, changed: QbloxSettings) -> None:
        if changed.qubits.keys() != self.settings.qubits.keys():
            raise InputError(
                f"the names under {self.name}.qubits are fixed once connected; make a new device"
            )
        changed.drive_oscillators(self._shift)
        player = Player(self.name, changed)
        if (player.cluster, player.ports) != (self._player.cluster, self._player.ports):
            self._detach()
            self._attach(player)
        self._calibrations.clear()
        super()._before_change(key, changed)


def _rows(schedules: Sequence[Schedule]) -> list[program.Row]:
    return [program.Row({ONLY: each}, each.shots) for each in schedules]
