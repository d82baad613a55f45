"""Plays schedules on a Cluster: loads both sequencers, starts them together, and fetches each shot."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from qcodes.instrument import Instrument
from qcodes.utils import DelayedKeyboardInterrupt

from sehlab.base import InstrumentError, NoTriggerError, TransientError, instrument_errors, needs_extra
from sehlab.base.arrays import Complexes
from sehlab.hardware.instrument import find_instrument
from sehlab.hardware.pulsed import PulsedDevice
from sehlab.hardware.pulses import Schedule, Timing
from sehlab.hardware.station.locks import Claim
from sehlab_drivers.qblox import program
from sehlab_drivers.qblox.cluster import QbloxCluster, host_of, identity, raise_on_errors
from sehlab_drivers.qblox.port import Port
from sehlab_drivers.qblox.settings import QbloxSettings
from sehlab_drivers.recovery import switch_off

with needs_extra("qblox"):
    from qblox_instruments import Cluster  # type: ignore[import-untyped]

_POLL = 0.005
_HEALTHY = "OKAY", "RESOLVED"


class QbloxDevice(PulsedDevice[QbloxSettings]):
    """A qubit that is driven by a QCM-RF and read by a QRM-RF. Making one sets nothing on the cluster.

    Args:
        name: The instrument's name in QCoDeS.
        cluster: The name of an open `QbloxCluster`.
        drive_slot: The slot of the QCM-RF.
        readout_slot: The slot of the QRM-RF.
        drive_full_scale: The peak of a full waveform at the drive's connector, unattenuated, in V.
        readout_full_scale: The same for the readout, in V.
        readout_frequency: The frequency of the readout tone, in Hz.
        **settings: The keys of `sehlab.hardware.WaveformSettings`, and the others in docs/qblox.md.

    Example:
        >>> with sehlab.open_station("sim-qblox") as qblox:
        ...     qblox.play([sehlab.Relaxation(delay=1e-6, shots=20)])[0].ones > 15
        True
    """

    settings_model = QbloxSettings
    retry_bad_shots = True
    _shift, _live, _has_failed = 0.0, False, False

    def __init__(self, name: str, **settings: Any) -> None:
        super().__init__(name, **settings)
        self._attach(*_wiring(self.settings))

    @property
    def timing(self) -> Timing:
        return self.settings.shot().timing

    @property
    def requests_per_load(self) -> int:
        return program.requests_per_load(self.settings.shot(), self.settings.max_delay)

    def fits(self, schedules: Sequence[Schedule]) -> bool:
        return program.fits(self.settings.shot(), schedules)

    def acquire(self, schedules: Sequence[Schedule]) -> list[Complexes]:
        try:
            with instrument_errors(f"{self.name}: playing on {self.settings.cluster}"):
                iq = self._play_once(self.settings.shot(), schedules)
        except BaseException:
            self._has_failed = True
            self._distrust_links()  # the vendor's parsers leave the rest of a reply that they cannot read
            raise
        self._has_failed = False
        return np.split(iq, np.cumsum([each.shots for each in schedules])[:-1])

    def _play_once(self, shot: program.Shot, schedules: Sequence[Schedule]) -> Complexes:
        """Load, start and wait for both sequencers, and return the I + iQ of all shots in V."""
        seconds = sum(each.shots * shot.length(each) for each in schedules) * program.SAMPLE_PERIOD
        # Ctrl-C between a query and its reply would garble the commands that turn the outputs off.
        with DelayedKeyboardInterrupt():
            self._load(shot, schedules)
        self._wait(lambda: self._cluster.get_system_status().status.name in _HEALTHY, 0)
        with DelayedKeyboardInterrupt():
            flags = self._check_cluster("switching the outputs on")
            for port in self._ports:
                port.sequencer.arm_sequencer()
            for port in self._ports:
                port.sequencer.start_sequencer()
        # A list, so that both are asked for their errors each time.
        finished = self._wait(lambda: all([port.finished() for port in self._ports]), seconds)  # noqa: C419
        with DelayedKeyboardInterrupt():
            if raised := self._check_cluster("the shots") - flags:
                raise InstrumentError(f"{self.name}: during the shots, {', '.join(sorted(raised))} came up")
            if not finished:
                raise self._no_trigger_error()
            integrals = self._fetch(sum(each.shots for each in schedules))
        return integrals * self.settings.input_volts / shot.integration

    def shift_drive(self, shift: float) -> bool:
        oscillator = self.settings.drive_oscillator(shift)
        with instrument_errors(f"{self.name}: moving the local oscillator"), DelayedKeyboardInterrupt():
            self._drive.tune(oscillator)
        self._shift = shift
        return True

    def shutdown(self) -> None:
        if not Instrument.is_valid(self._cluster):
            if self._live:
                raise InstrumentError(f"{self.name}: the cluster was closed with the outputs still on")
            return
        self._live = True
        switch_off({f"The output of {port.module.full_name}": port.switch_off for port in self._ports})
        self._live = False

    def recover(self) -> None:
        self._distrust_links()
        with instrument_errors(f"{self.name}: recovering"), DelayedKeyboardInterrupt():
            self._cluster.clear_error_queue()  # what a broken round left there is no fault of the next one

    def get_idn(self) -> dict[str, str | None]:
        modules = " and ".join(f"{p.module.module_type}-RF in slot {p.module.slot_idx}" for p in self._ports)
        idn = identity(self._cluster.get_idn())
        return idn | {"model": f"{idn['model']} with {modules}"}

    def _attach(self, cluster: Any, drive: Port, readout: Port) -> None:
        # A QbloxCluster holds a claim of its own.
        host = None if isinstance(cluster, QbloxCluster) else host_of(cluster)
        self._claim = Claim(self.name, host, owner=cluster) if host else None
        self._cluster, self._drive, self._readout = cluster, drive, readout
        self._ports = drive, readout
        self._reference: str | None = None
        if isinstance(cluster, QbloxCluster):
            cluster.before_close.append(self.shutdown)

    def _before_close(self) -> None:
        self._detach()

    def _detach(self) -> None:
        """Switch the outputs off, and let go of the cluster."""
        try:
            self.shutdown()
        finally:
            if self.shutdown in (hooks := getattr(self._cluster, "before_close", [])):
                hooks.remove(self.shutdown)
            if self._claim:
                self._claim.release()

    def _instruments(self) -> list[object]:
        return [self, self._cluster]

    def _distrust_links(self) -> None:
        if isinstance(self._cluster, QbloxCluster):
            self._cluster.distrust_links()

    def _check_reference(self) -> None:
        """A restarted cluster is back on its own reference, and every frequency would be off."""
        reference = self._cluster.reference_source.get()
        if self._has_failed and self._reference not in (None, reference):
            raise InstrumentError(
                f"{self.settings.cluster}: reference_source has gone from {self._reference} to {reference} "
                "since a fault, as after a restart. Load the station again."
            )
        self._reference = reference

    def _before_change(self, key: str, changed: QbloxSettings) -> None:
        changed.drive_oscillator(self._shift)
        if (wiring := _wiring(changed)) != (self._cluster, *self._ports):
            self._detach()
            self._attach(*wiring)
        super()._before_change(key, changed)

    def _load(self, shot: program.Shot, schedules: Sequence[Schedule]) -> None:
        settings, drive, readout = self.settings, self._drive, self._readout
        oscillator = settings.drive_oscillator(self._shift)
        # The oscillator moves in whole Hz, so the NCO takes what is left of a shift.
        nco = settings.drive_frequency - oscillator + self._shift
        sequences = program.drive_sequence(shot, schedules), program.readout_sequence(shot, schedules)

        self._check_reference()
        self._live = True
        drive.prepare(oscillator, -nco if settings.swap_iq else nco, settings.drive_attenuation)
        tone = settings.readout_oscillator(), settings.readout_intermediate_frequency
        readout.prepare(*tone, settings.readout_attenuation)
        readout.module.in0_att.set(round(settings.input_attenuation))
        readout.sequencer.connect_acq.set("in0")
        readout.sequencer.demod_en_acq.set(True)
        readout.sequencer.integration_length_acq.set(shot.integration)
        for port, sequence in zip(self._ports, sequences, strict=True):
            port.sequencer.sequence.set(sequence)
            port.sequencer.clear_sequencer_flags()
        readout.sequencer.delete_acquisition_data(all=True)
        raise_on_errors(self._cluster, "loading the sequences")
        for port in self._ports:
            port.switch_on()

    def _wait(self, done: Callable[[], bool], expected: float) -> bool:
        """Poll until `done`, for the expected seconds and the timeout. False if that time ran out."""
        deadline = time.monotonic() + expected + self.settings.timeout
        while True:
            overdue = time.monotonic() > deadline
            with DelayedKeyboardInterrupt():
                if done():
                    return True
            if overdue:
                return False
            time.sleep(_POLL)

    def _check_cluster(self, action: str) -> set[str]:
        """Raise what is wrong now, and return the flags of what was wrong earlier."""
        raise_on_errors(self._cluster, action)
        status = self._cluster.get_system_status()
        if status.status.name not in _HEALTHY:
            raise InstrumentError(f"{self.name}: the cluster is not ready. {status}")
        slots = [port.module.slot_idx for port in self._ports]
        of_modules = {f"{flag.name} in slot {slot}" for slot in slots for flag in status.slot_flags[slot - 1]}
        return {flag.name for flag in status.flags} | of_modules

    def _fetch(self, shots: int) -> Complexes:
        acquisitions = self._readout.sequencer.get_acquisitions(as_numpy=True)
        bins = acquisitions[program.ACQUISITION]["acquisition"]["bins"]
        counts = np.nan_to_num(bins["avg_cnt"])
        if not counts.any():
            raise self._no_trigger_error()
        iq = np.asarray(bins["integration"]["path0"] + 1j * bins["integration"]["path1"], np.complex128)
        if wrong := np.count_nonzero((counts != 1) | ~np.isfinite(iq)) + abs(shots - iq.size):
            raise TransientError(
                f"{self._readout.sequencer.full_name}: get_acquisitions gave {wrong} of {shots} bins "
                "that do not hold exactly one shot"
            )
        return iq

    def _no_trigger_error(self) -> NoTriggerError:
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
