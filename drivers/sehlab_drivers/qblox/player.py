"""Plays shots on a Cluster: loads the qubits' sequencers, starts them together, and fetches each shot."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from qcodes.instrument import Instrument
from qcodes.utils import DelayedKeyboardInterrupt

from sehlab.base import (
    InputError,
    InstrumentError,
    NoTriggerError,
    TransientError,
    instrument_errors,
    needs_extra,
)
from sehlab.base.arrays import Complexes
from sehlab.core import QubitName
from sehlab.hardware.instrument import find_instrument
from sehlab_drivers.qblox import program
from sehlab_drivers.qblox.cluster import QbloxCluster, raise_on_errors
from sehlab_drivers.qblox.port import Port
from sehlab_drivers.qblox.qubit import QubitSettings
from sehlab_drivers.qblox.settings import QbloxSettings
from sehlab_drivers.recovery import switch_off

with needs_extra("qblox"):
    from qblox_instruments import Cluster  # type: ignore[import-untyped]

_POLL = 0.005
_HEALTHY = "OKAY", "RESOLVED"


class Ports(NamedTuple):
    """Those of one qubit."""

    drive: Port
    readout: Port


class Player:
    """The sequencers that some settings name, of one qubit or many. Making one only reads the cluster."""

    def __init__(self, name: str, settings: QbloxSettings) -> None:
        self._name = name
        self.cluster = find_instrument(settings.cluster, Cluster, "cluster")
        self.ports = {
            qubit: _ports(self.cluster, own, f"qubits.{qubit}." if settings.qubits else "")
            for qubit, own in settings.of_qubit.items()
        }
        self._live = self._has_failed = False
        self._reference: str | None = None

    @property
    def modules(self) -> list[Any]:
        return list(dict.fromkeys(port.module for port in self._ports_of(self.ports)))

    def acquire(
        self, settings: QbloxSettings, shift: float, rows: Sequence[program.Row]
    ) -> list[dict[QubitName, Complexes]]:
        """Play rows that fit, with the drives `shift` Hz higher, and give each part's I + iQ in V."""
        try:
            with instrument_errors(f"{self._name}: playing on {settings.cluster}"):
                blocks = program.laid_out(settings.shots(), rows)
                iq = self._play_once(settings, shift, blocks)
        except BaseException:
            self._has_failed = True
            self._distrust_links()  # the vendor's parsers leave the rest of a reply that they cannot read
            raise
        self._has_failed = False
        cut = {name: np.split(iq[name], np.cumsum(program.shots_read(blocks[name]))[:-1]) for name in iq}
        return [{name: cut[name][index] for name in row.parts} for index, row in enumerate(rows)]

    def tune(self, oscillators: Mapping[QubitName, int]) -> None:
        with instrument_errors(f"{self._name}: moving the local oscillator"), DelayedKeyboardInterrupt():
            for name, frequency in oscillators.items():
                self.ports[name].drive.tune(frequency)

    @property
    def is_live(self) -> bool:
        """Whether an output that it switched on may still be on."""
        return self._live

    def shutdown(self) -> None:
        if not Instrument.is_valid(self.cluster):
            if self._live:
                raise InstrumentError(f"{self._name}: the cluster was closed with the outputs still on")
            return
        self._live = True
        ports = self._ports_of(self.ports)
        switch_off({f"The output of {port.sequencer.full_name}": port.switch_off for port in ports})
        self._live = False

    def recover(self) -> None:
        self._distrust_links()
        with instrument_errors(f"{self._name}: recovering"), DelayedKeyboardInterrupt():
            self.cluster.clear_error_queue()  # what a broken round left there is no fault of the next one

    def _play_once(
        self, settings: QbloxSettings, shift: float, blocks: Mapping[QubitName, Sequence[program.Block]]
    ) -> dict[QubitName, Complexes]:
        """Load, start and wait for the sequencers, and return the I + iQ of each qubit's shots in V."""
        ports, timeout = self._ports_of(blocks), settings.timeout
        seconds = (
            sum(each.shots * each.length for each in next(iter(blocks.values()))) * program.SAMPLE_PERIOD
        )
        # Ctrl-C between a query and its reply would garble the commands that turn the outputs off.
        with DelayedKeyboardInterrupt():
            self._load(settings, shift, blocks)
        _wait(lambda: self.cluster.get_system_status().status.name in _HEALTHY, timeout)
        with DelayedKeyboardInterrupt():
            flags = self._check_cluster("switching the outputs on")
            for port in ports:
                port.sequencer.arm_sequencer()
            for port in ports:
                port.sequencer.start_sequencer()
        # A list, so that all are asked for their errors each time.
        finished = _wait(lambda: all([port.finished() for port in ports]), seconds + timeout)  # noqa: C419
        with DelayedKeyboardInterrupt():
            if raised := self._check_cluster("the shots") - flags:
                raise InstrumentError(f"{self._name}: during the shots, {', '.join(sorted(raised))} came up")
            if not finished:
                raise self._no_trigger_error()
            return {
                name: self._fetch(self.ports[name].readout, sum(program.shots_read(own)))
                * settings.of_qubit[name].input_volts
                / settings.of_qubit[name].shot().integration
                for name, own in blocks.items()
            }

    def _ports_of(self, names: Iterable[QubitName]) -> list[Port]:
        return [port for name in names for port in self.ports[name]]

    def _distrust_links(self) -> None:
        if isinstance(self.cluster, QbloxCluster):
            self.cluster.distrust_links()

    def _check_reference(self) -> None:
        """A restarted cluster is back on its own reference, and every frequency would be off."""
        reference = self.cluster.reference_source.get()
        if self._has_failed and self._reference not in (None, reference):
            raise InstrumentError(
                f"{self.cluster.name}: reference_source has gone from {self._reference} to {reference} "
                "since a fault, as after a restart. Load the station again."
            )
        self._reference = reference

    def _load(
        self, settings: QbloxSettings, shift: float, blocks: Mapping[QubitName, Sequence[program.Block]]
    ) -> None:
        playing, shots = self._ports_of(blocks), settings.shots()
        sequences = [
            compiled(shots[name], own)
            for name, own in blocks.items()
            for compiled in (program.drive_sequence, program.readout_sequence)
        ]
        self._check_reference()
        self._live = True
        for port in self._ports_of(name for name in self.ports if name not in blocks):
            port.stand_by()
        for name in blocks:
            _prepare(self.ports[name], settings.of_qubit[name], shift, playing)
        for port, sequence in zip(playing, sequences, strict=True):
            port.sequencer.sequence.set(sequence)
            port.sequencer.clear_sequencer_flags()
        for name in blocks:
            self.ports[name].readout.sequencer.delete_acquisition_data(all=True)
        raise_on_errors(self.cluster, "loading the sequences")
        for port in playing:
            port.switch_on()

    def _check_cluster(self, action: str) -> set[str]:
        """Raise what is wrong now, and return the flags of what was wrong earlier."""
        raise_on_errors(self.cluster, action)
        status = self.cluster.get_system_status()
        if status.status.name not in _HEALTHY:
            raise InstrumentError(f"{self._name}: the cluster is not ready. {status}")
        slots = [module.slot_idx for module in self.modules]
        of_modules = {f"{flag.name} in slot {slot}" for slot in slots for flag in status.slot_flags[slot - 1]}
        return {flag.name for flag in status.flags} | of_modules

    def _fetch(self, readout: Port, shots: int) -> Complexes:
        acquisitions = readout.sequencer.get_acquisitions(as_numpy=True)
        bins = acquisitions[program.ACQUISITION]["acquisition"]["bins"]
        counts = np.nan_to_num(bins["avg_cnt"])
        if not counts.any():
            raise self._no_trigger_error()
        iq = np.asarray(bins["integration"]["path0"] + 1j * bins["integration"]["path1"], np.complex128)
        if wrong := np.count_nonzero((counts != 1) | ~np.isfinite(iq)) + abs(shots - iq.size):
            raise TransientError(
                f"{readout.sequencer.full_name}: get_acquisitions gave {wrong} of {shots} bins "
                "that do not hold exactly one shot"
            )
        return iq

    def _no_trigger_error(self) -> NoTriggerError:
        ours = self._ports_of(self.ports)
        others = [
            sequencer.full_name
            for module in self.cluster.get_connected_modules().values()
            for sequencer in module.sequencers
            if all(sequencer is not port.sequencer for port in ours) and sequencer.sync_en.get()
        ]
        advice = (
            f"The start trigger waits for every sequencer with sync_en: turn that off on {', '.join(others)}."
            if others
            else "The start trigger goes over the backplane: check that the modules are seated, "
            "and any SYNQ cable to another cluster."
        )
        return NoTriggerError(f"{self._name}: the sequencers were started, and no shots arrived. {advice}")


def _ports(cluster: Any, qubit: QubitSettings, where: str) -> Ports:
    first, second = qubit.sequencers
    try:
        drive = Port.find(cluster, "drive_slot", qubit.drive_slot, "QCM-RF", first, qubit.drive_output)
        readout = Port.find(cluster, "readout_slot", qubit.readout_slot, "QRM-RF", second)
        drive.check_attenuation("drive_attenuation", qubit.drive_attenuation)
        readout.check_attenuation("readout_attenuation", qubit.readout_attenuation)
    except InputError as error:
        raise InputError(f"{where}{error}") from None
    return Ports(drive, readout)


def _prepare(ports: Ports, qubit: QubitSettings, shift: float, playing: Sequence[Port]) -> None:
    (drive, readout), oscillator = ports, qubit.drive_oscillator(shift)
    # The oscillator moves in whole Hz, so the NCO takes what is left of a shift.
    nco = qubit.drive_frequency - oscillator + shift
    drive.prepare(oscillator, -nco if qubit.swap_iq else nco, qubit.drive_attenuation, playing)
    tone = qubit.readout_oscillator(), qubit.readout_intermediate_frequency
    readout.prepare(*tone, qubit.readout_attenuation, playing)
    readout.module.in0_att.set(round(qubit.input_attenuation))
    readout.sequencer.connect_acq.set("in0")
    readout.sequencer.demod_en_acq.set(True)
    readout.sequencer.integration_length_acq.set(qubit.shot().integration)


def _wait(done: Callable[[], bool], seconds: float) -> bool:
    """Poll until `done`. False if the time ran out."""
    deadline = time.monotonic() + seconds
    while True:
        overdue = time.monotonic() > deadline
        with DelayedKeyboardInterrupt():
            if done():
                return True
        if overdue:
            return False
        time.sleep(_POLL)
