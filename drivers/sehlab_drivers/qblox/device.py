"""Plays schedules on a Cluster: loads both sequencers, starts them together, and fetches each shot."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qcodes.instrument import Instrument
from qcodes.utils import DelayedKeyboardInterrupt

from sehlab.errors import InstrumentError, NoTriggerError, cause_of, instrument_errors
from sehlab.importing import needs_extra
from sehlab.instrument import find_instrument
from sehlab.pulsed import PulsedDevice
from sehlab.pulses import Schedule, Timing
from sehlab_drivers.qblox import program
from sehlab_drivers.qblox.cluster import QbloxCluster, identity
from sehlab_drivers.qblox.port import Port
from sehlab_drivers.qblox.settings import QbloxSettings

with needs_extra("qblox"):
    from qblox_instruments import Cluster  # type: ignore[import-untyped]

_POLL = 0.005
_HEALTHY = "OKAY", "RESOLVED"


class QbloxDevice(PulsedDevice[QbloxSettings]):
    """A qubit driven by a QCM-RF and read by a QRM-RF. Making one sets nothing on the cluster."""

    settings_model = QbloxSettings

    def __init__(self, name: str, **settings: Any) -> None:
        self._shift, self._live = 0.0, False
        cluster, *ports = _wiring(QbloxSettings.parse(settings, name))
        super().__init__(name, **settings)
        self._attach(cluster, *ports)

    @property
    def timing(self) -> Timing:
        return self._settings.shot().timing

    def fits(self, schedules: Sequence[Schedule]) -> bool:
        return program.fits(self._settings.shot(), schedules)

    def acquire(self, schedules: Sequence[Schedule]) -> list[NDArray[np.complex128]]:
        shot = self._settings.shot()
        seconds = sum(each.shots * shot.length(each) for each in schedules) * program.SAMPLE_PERIOD
        with instrument_errors(f"{self.name}: playing on {self._settings.cluster}"):
            # Ctrl-C between a query and its reply would garble the commands that turn the outputs off.
            with DelayedKeyboardInterrupt():
                self._load(shot, schedules)
            self._wait(lambda: self._cluster.get_system_status().status.name in _HEALTHY, 0)
            with DelayedKeyboardInterrupt():
                flags = self._check_cluster()
                for port in self._ports:
                    port.sequencer.arm_sequencer()
                for port in self._ports:
                    port.sequencer.start_sequencer()
            # A list, so that both are asked for their errors each time.
            finished = self._wait(lambda: all([port.finished() for port in self._ports]), seconds)  # noqa: C419
            with DelayedKeyboardInterrupt():
                if raised := self._check_cluster() - flags:
                    raise InstrumentError(
                        f"{self.name}: during the shots, {', '.join(sorted(raised))} came up"
                    )
                if not finished:
                    raise self._never_recorded()
                iq = self._fetch() * self._settings.input_volts / shot.integration
        return np.split(iq, np.cumsum([each.shots for each in schedules])[:-1])

    def shift_drive(self, shift: float) -> bool:
        oscillator = self._settings.drive_oscillator(shift)
        with instrument_errors(f"{self.name}: moving the local oscillator"), DelayedKeyboardInterrupt():
            self._drive.tune(oscillator)
        self._shift = shift
        return True

    def shutdown(self) -> None:
        if not Instrument.is_valid(self._cluster):
            if self._live:
                raise InstrumentError(f"{self.name}: the cluster was closed with the outputs still on")
            return
        failures = []
        with DelayedKeyboardInterrupt():
            for step in [step for port in self._ports for step in port.steps_to_switch_off()]:
                try:
                    step()
                except Exception as error:
                    failures.append(cause_of(error))
            self._live = bool(failures)
        if failures:
            raise InstrumentError(f"{self.name}: the outputs may still be on. {failures[0]}")

    def close(self) -> None:
        try:
            if "_cluster" in vars(self):  # not once closed
                self._detach()
        finally:
            super().close()

    def get_idn(self) -> dict[str, str | None]:
        modules = " and ".join(f"{p.module.module_type}-RF in slot {p.module.slot_idx}" for p in self._ports)
        idn = identity(self._cluster.get_idn())
        return idn | {"model": f"{idn['model']} with {modules}"}

    @property
    def _ports(self) -> tuple[Port, Port]:
        return self._drive, self._readout

    def _attach(self, cluster: Any, drive: Port, readout: Port) -> None:
        self._cluster, self._drive, self._readout = cluster, drive, readout
        if isinstance(cluster, QbloxCluster):
            cluster.before_close.append(self.shutdown)

    def _detach(self) -> None:
        try:
            self.shutdown()
        finally:
            if self.shutdown in (hooks := vars(self._cluster).get("before_close", [])):
                hooks.remove(self.shutdown)

    def _change_setting(self, key: str, value: Any) -> None:
        changed = QbloxSettings.parse(dict(self._settings) | {key: value}, self.name)
        changed.drive_oscillator(self._shift)
        wiring = _wiring(changed)
        if wiring != (self._cluster, *self._ports):
            self._detach()
            self._attach(*wiring)
        super()._change_setting(key, value)

    def _load(self, shot: program.Shot, schedules: Sequence[Schedule]) -> None:
        settings, drive, readout = self._settings, self._drive, self._readout
        oscillator = settings.drive_oscillator(self._shift)
        # The oscillator moves in whole Hz, so the NCO takes what is left of a shift.
        nco = settings.drive_frequency - oscillator + self._shift
        sequences = program.drive_sequence(shot, schedules), program.readout_sequence(shot, schedules)

        self._live = True
        drive.prepare(oscillator, -nco if settings.swap_iq else nco, settings.drive_attenuation)
        readout.prepare(
            settings.readout_oscillator(),
            settings.readout_intermediate_frequency,
            settings.readout_attenuation,
        )
        readout.module.in0_att.set(round(settings.input_attenuation))
        readout.sequencer.connect_acq.set("in0")
        readout.sequencer.demod_en_acq.set(True)
        readout.sequencer.integration_length_acq.set(shot.integration)
        for port, sequence in zip(self._ports, sequences, strict=True):
            port.sequencer.sequence.set(sequence)
            port.sequencer.clear_sequencer_flags()
        readout.sequencer.delete_acquisition_data(all=True)
        self._check_error_queue()
        for port in self._ports:
            port.switch_on()

    def _wait(self, done: Callable[[], bool], expected: float) -> bool:
        deadline = time.monotonic() + expected + self._settings.timeout
        while True:
            overdue = time.monotonic() > deadline
            with DelayedKeyboardInterrupt():
                if done():
                    return True
            if overdue:
                return False
            time.sleep(_POLL)

    def _check_error_queue(self) -> None:
        errors = [self._cluster.get_system_error() for _ in range(self._cluster.get_num_system_error())]
        if errors:
            raise InstrumentError(f"{self.name}: the cluster reports {'; '.join(errors)}")

    def _check_cluster(self) -> set[str]:
        """Raise what is wrong now, and return the flags of what was wrong earlier."""
        self._check_error_queue()
        status = self._cluster.get_system_status()
        if status.status.name not in _HEALTHY:
            raise InstrumentError(f"{self.name}: the cluster is not ready. {status}")
        slots = [port.module.slot_idx for port in self._ports]
        return {flag.name for flag in status.flags} | {
            f"{flag.name} in slot {slot}" for slot in slots for flag in status.slot_flags[slot - 1]
        }

    def _fetch(self) -> NDArray[np.complex128]:
        acquisitions = self._readout.sequencer.get_acquisitions(as_numpy=True)
        bins = acquisitions[program.ACQUISITION]["acquisition"]["bins"]
        counts = np.nan_to_num(bins["avg_cnt"])
        if not counts.any():
            raise self._never_recorded()
        if wrong := np.count_nonzero(counts != 1):
            raise InstrumentError(f"{self.name}: {wrong} of {counts.size} bins do not hold exactly one shot")
        return np.asarray(bins["integration"]["path0"] + 1j * bins["integration"]["path1"], np.complex128)

    def _never_recorded(self) -> NoTriggerError:
        others = [
            sequencer.full_name
            for module in self._cluster.get_connected_modules().values()
            for sequencer in module.sequencers
            if all(sequencer is not port.sequencer for port in self._ports) and sequencer.sync_en.get()
        ]
        advice = (
            f"The start trigger waits for every sequencer with sync_en: turn that off on {', '.join(others)}."
            if others
            else "The start trigger goes over the backplane: check that both modules are seated, "
            "and any SYNQ cable to another cluster."
        )
        return NoTriggerError(f"{self.name}: the sequencers were started, and no shots arrived. {advice}")


def _wiring(settings: QbloxSettings) -> tuple[Any, Port, Port]:
    """The cluster and the two ports that the settings name. This only reads from the cluster."""
    cluster = find_instrument(settings.cluster, Cluster, "cluster")
    index = settings.sequencer
    drive = Port.find(cluster, "drive_slot", settings.drive_slot, "QCM-RF", index, settings.drive_output)
    readout = Port.find(cluster, "readout_slot", settings.readout_slot, "QRM-RF", index)
    drive.check_attenuation("drive_attenuation", settings.drive_attenuation)
    readout.check_attenuation("readout_attenuation", settings.readout_attenuation)
    return cluster, drive, readout
