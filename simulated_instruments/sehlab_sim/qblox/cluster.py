"""Extends Qblox's dummy cluster with sequencers that really run, and qubits on its cables."""

import io
from contextlib import chdir, redirect_stdout
from functools import partial
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from sehlab.base import InputError, InstrumentError, needs_extra
from sehlab.base.arrays import Complexes
from sehlab.hardware.instrument import find_instrument
from sehlab_drivers.qblox.cluster import Link, QbloxCluster
from sehlab_sim.qblox.chip import TwinChip
from sehlab_sim.qblox.execution import Execution, execute
from sehlab_sim.qblox.network import Connection, Network
from sehlab_sim.qblox.sample import Connector, Sample
from sehlab_sim.qblox.signals import Output, Receiver, integrals
from sehlab_sim.twin_qubit import TwinQubit

with needs_extra("qblox"):
    import qblox_instruments as vendor  # type: ignore[import-untyped]
    from qblox_instruments.types import DebugLevel  # type: ignore[import-untyped]

_OUTPUT_VOLTS = 3.3  # q1simulator's full scale for RF modules, of which modulation leaves 1/√2
_INPUT_VOLTS = 1.0
# A slot, and a sequencer in it.
_Place = tuple[int, int]


class ClusterTwin(QbloxCluster):
    """A twin of a Cluster, with one qubit or a chip on its cables.

    Args:
        name: The instrument's name in QCoDeS.
        qubit: The name of the open `TwinQubit` on output 0 of a QCM-RF in slot 2, and a QRM-RF in slot 4.
        chip: Or else the name of an open `TwinChip`. There is a module in each slot that it is wired to.

    Example:
        >>> with sehlab.open_station("sim-qblox") as qblox:
        ...     qblox.station.cluster.get_idn()["model"]
        'Cluster twin'
    """

    def __init__(self, name: str, qubit: str | None = None, chip: str | None = None) -> None:
        self._source: TwinQubit | TwinChip
        if qubit is not None and chip is None:
            self._source = find_instrument(qubit, TwinQubit, "qubit")
        elif chip is not None and qubit is None:
            self._source = find_instrument(chip, TwinChip, "chip")
        else:
            raise InputError("give either qubit or chip, for what is on the twin's cables")
        self._states: dict[_Place, str] = {}
        self._errors: dict[_Place, list[str]] = {}
        self._binned: set[_Place] = set()
        wired, kinds = self._sample().qubits.values(), vendor.ClusterType
        modules = {each.drive[0]: kinds.CLUSTER_QCM_RF for each in wired}
        modules |= {each.feedline[0]: kinds.CLUSTER_QRM_RF for each in wired}
        self._slots = sorted(modules)
        super().__init__(name, name, dummy_cfg=modules)
        # As on hardware. On a dummy, the vendor's driver would read the error queue after every command.
        self._debug = self._scpi._debug = DebugLevel.MINIMAL_CHECK

    def get_idn(self) -> dict[str, str | None]:
        return super().get_idn() | {"model": "Cluster twin", "serial": None}

    def _sample(self) -> Sample:
        return self._source.sample() if isinstance(self._source, TwinChip) else Sample.of_one(self._source)

    def _linked(self, transport: Any) -> Link:
        self._network = Network(transport, self._source)
        self._links.append(Link(self.name, Connection(self._network), partial(Connection, self._network)))
        return self._links[-1]

    # The vendor's modules copy the docstrings of the methods below, and fail on one that has none.

    def arm_sequencer(self, slot: int | None = None, sequencer: int | None = None) -> None:
        """Ready the sequencers for a start."""
        for place in self._places(slot, sequencer):
            super().arm_sequencer(*place)
            self._states[place] = "ARMED"
            self._binned.discard(place)

    def start_sequencer(self, slot: int | None = None, sequencer: int | None = None) -> None:
        """Run the programs to their end, once all that must synchronise have been started."""
        self.get_num_system_error()  # a start gets no further than the commands before it
        with self._network.without_faults():
            self._start(self._places(slot, sequencer))

    def _start(self, places: list[_Place]) -> None:
        for place in places:
            if self._states.get(place) == "ARMED":
                self._states[place] = "RUNNING"
        running = [place for place, state in self._states.items() if state == "RUNNING"]
        synced = [place for place in self._places() if self._sequencer(place).sync_en()]
        for place in running:
            if place not in synced:
                self._run([place])
        # The others hang in wait_sync until every sequencer that takes part has got there.
        if synced and set(synced) <= set(running) and not self._sample().misses_trigger:
            self._run(synced)

    def stop_sequencer(self, slot: int | None = None, sequencer: int | None = None) -> None:
        """Stop the sequencers, and flag those that had not finished."""
        for place in self._places(slot, sequencer):
            super().stop_sequencer(*place)
            if self._states.get(place) == "RUNNING":
                self._errors[place] = ["FORCED STOP"]
            self._states[place] = "STOPPED"

    def clear_sequencer_flags(self, slot: int | None = None, sequencer: int | None = None) -> None:
        """Forget the flags of earlier runs."""
        for place in self._places(slot, sequencer):
            super().clear_sequencer_flags(*place)
            self._errors.pop(place, None)
            self._binned.discard(place)

    def get_sequencer_status(self, slot: int, sequencer: int, *_: float, **__: float) -> Any:
        """The state, with the errors that q1simulator found. It never waits."""
        place, flags = (slot, sequencer), vendor.SequencerStatusFlags
        errors = [error.replace(" ", "_") for error in self._errors.get(place, [])]
        status = vendor.SequencerStatuses["ERROR" if errors else "OKAY"]
        state = vendor.SequencerStates[self._states.get(place, "IDLE")]
        info = [flags.ACQ_BINNING_DONE] if place in self._binned else []
        raised = [flags.__members__.get(error, flags.UNKNOWN) for error in errors]
        log = [error for error in errors if error not in flags.__members__]
        return vendor.SequencerStatus(status, state, info, [], raised, log)

    def _set_sequencer_program(self, slot: int, sequencer: int, program: str) -> None:
        """Assemble in a folder of its own, since the dummy leaves files in the current one."""
        with TemporaryDirectory() as folder, chdir(folder), redirect_stdout(io.StringIO()) as log:
            super()._set_sequencer_program(slot, sequencer, program)
        errors = self._network.dummy._system_error
        if errors and "Assembly failed" in errors[-1]:  # which is all that the queue would say
            errors.pop()
            raise InstrumentError(f"the assembler refused the program: {log.getvalue().strip()}")

    def _places(self, slot: int | None = None, sequencer: int | None = None) -> list[_Place]:
        slots = self._slots if slot is None else (slot,)
        return [(at, index) for at in slots for index in (range(6) if sequencer is None else (sequencer,))]

    def _sequencer(self, place: _Place) -> Any:
        return self.submodules[f"module{place[0]}"].submodules[f"sequencer{place[1]}"]

    def _run(self, running: list[_Place]) -> None:
        executions = {place: execute(self._sequencer(place)) for place in running}
        receivers = {
            place: self._receiver(place, execution)
            for place, execution in executions.items()
            if self._sequencer(place).parent.is_qrm_type and not execution.errors
        }
        sample = self._sample()
        outputs = {connector: self._output(connector, executions) for connector in sample.connectors}
        for place, values in zip(
            receivers, integrals(sample, outputs, list(receivers.values())), strict=True
        ):
            self._store(place, executions[place], values)
            self._binned.add(place)
        if receivers:
            self._network.acquired(len(receivers))
        for place, execution in executions.items():
            super().start_sequencer(*place)
            self._states[place], self._errors[place] = "STOPPED", execution.errors

    def _output(self, connector: Connector, executions: dict[_Place, Execution]) -> Output:
        """What leaves an output: nothing, unless its LO, its switch and a sequencer are on."""
        slot, index = connector
        module = self.submodules[f"module{slot}"]
        stem, switch = ("out0_in0", 0b10) if module.is_qrm_type else (f"out{index}", 1 << index)
        feeding = [
            execution
            for place, execution in executions.items()
            if place[0] == slot and self._sequencer(place).parameters[f"connect_out{index}"]() == "IQ"
        ]
        closed = any(each.marker_ovr_en() and each.marker_ovr_value() & switch for each in module.sequencers)
        on = closed and module.parameters[f"{stem}_lo_en"]()
        volts = _OUTPUT_VOLTS * 10 ** (-module.parameters[f"out{index}_att"]() / 20)
        return Output(feeding if on else [], volts, module.parameters[f"{stem}_lo_freq"]())

    def _receiver(self, place: _Place, execution: Execution) -> Receiver:
        sequencer = self._sequencer(place)
        nco = sequencer.nco_freq() if sequencer.demod_en_acq() else 0.0
        gain = 10 ** (-sequencer.parent.in0_att() / 20) / _INPUT_VOLTS * (sequencer.connect_acq() == "in0")
        return Receiver((place[0], 0), execution.windows, sequencer.integration_length_acq(), nco, gain)

    def _store(self, place: _Place, execution: Execution, values: Complexes) -> None:
        """Put each acquisition's integral into its bin, for the driver to fetch."""
        sequencer = self._sequencer(place)
        sequencer.delete_dummy_binned_acquisition_data()
        for name, acquisition in sequencer.sequence.cache.get(get_if_invalid=False)["acquisitions"].items():
            sums, counts = np.zeros(acquisition["num_bins"], complex), [0] * acquisition["num_bins"]
            for window, value in zip(execution.windows, values, strict=True):
                if window.index == acquisition["index"]:
                    sums[window.bin] += value
                    counts[window.bin] += 1
            bins = [
                vendor.DummyBinnedAcquisitionData((total.real / n, total.imag / n), 0, n) if n else None
                for total, n in zip(sums.tolist(), counts, strict=True)
            ]
            match self._source.strike("shots", "ACQ:ALISt?", {"nan_samples": 1, "wrong_shots": 1}):
                case "nan_samples":
                    bins[len(bins) // 2] = None  # which is how the firmware gives NaN
                case "wrong_shots":
                    bins.pop()
            sequencer.set_dummy_binned_acquisition_data(name, bins)
