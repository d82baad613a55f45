"""Sets up one RF output of a Qblox module, switches it on and off, and reads its sequencer's status."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

from sehlab.base import InputError, InstrumentError
from sehlab_drivers.recovery import UnreachableError

# The firmware may rank these as mere warnings, but each of them spoils the shots.
_HARMFUL_WARNINGS = "OUTPUT_OVERFLOW", "CLOCK_INSTABILITY", "ACQ_BINNING_OUT_OF", "ACQ_INTEGRATOR_OUT_OF"
# With these settings, the I and Q paths each play their waveform as it is.
_PLAIN_PATH = {"gain": 1.0, "offset": 0.0, "cont_mode_en": False, "upsample_rate": 0}


@dataclass(frozen=True)
class Port:
    """One RF output of a module, with one of the sequencers that feed it."""

    module: Any
    sequencer: Any
    output: int

    @classmethod
    def find(cls, cluster: Any, key: str, slot: int, kind: str, sequencer: int, output: int = 0) -> Self:
        """The port in the slot that the setting `key` names, which must hold this kind of module."""
        modules = cluster.get_connected_modules()
        kinds = {at: f"{each.module_type}{'-RF' if each.is_rf_type else ''}" for at, each in modules.items()}
        if kinds.get(slot) != kind:
            present = ", ".join(f"{found} in slot {at}" for at, found in kinds.items()) or "no module"
            raise InputError(f"{key}: slot {slot} holds no {kind}. The cluster has {present}.")
        return cls(modules[slot], modules[slot].sequencers[sequencer], output)

    def check_attenuation(self, key: str, attenuation: float) -> None:
        """The attenuator's range depends on the module's revision, so only the module knows it."""
        try:
            self.module.parameters[f"out{self.output}_att"].validate(round(attenuation))
        except ValueError:
            raise InputError(
                f"{key}: {self.module.short_name} cannot attenuate by {attenuation:g} dB"
            ) from None

    def tune(self, frequency: int) -> None:
        # Setting it again would make it lock again, and may start the module's mixer calibration.
        if self._oscillator("freq").get() != frequency:
            self._oscillator("freq").set(frequency)

    def prepare(self, oscillator: int, nco: float, attenuation: float, playing: Collection[Self]) -> None:
        """Set all that shapes the output but the mixer corrections, which are the lab's calibration.

        Only the sequencers of the ports that are `playing` stay connected to it.
        """
        self.sequencer.stop_sequencer()
        self.module.parameters[f"out{self.output}_att"].set(round(attenuation))
        self.tune(oscillator)
        for other in self.module.sequencers:
            if all(other is not port.sequencer for port in playing):
                other.parameters[f"connect_out{self.output}"].set("off")
        values: dict[str, object] = {"sync_en": True, "mod_en_awg": True, "nco_phase_offs": 0}
        for path in (0, 1):
            values |= {f"{name}_awg_path{path}": value for name, value in _PLAIN_PATH.items()}
        for output in range(1 if self.module.is_qrm_type else 2):
            values[f"connect_out{output}"] = "IQ" if output == self.output else "off"
        for name, value in values.items():
            self.sequencer.parameters[name].set(value)
        if self.sequencer.nco_freq.get() != nco:
            self.sequencer.nco_freq.set(nco)

    def stand_by(self) -> None:
        """Stay out of the next start, which would otherwise wait for this sequencer."""
        self.sequencer.stop_sequencer()
        self.sequencer.sync_en.set(False)

    def switch_on(self) -> None:
        if not self._oscillator("en").get():
            self._oscillator("en").set(True)
        # On RF modules the two low marker bits work the RF switches.
        self.sequencer.marker_ovr_value.set(0b11 if self.module.is_qrm_type else 1 << self.output)
        self.sequencer.marker_ovr_en.set(True)

    def switch_off(self) -> None:
        """Switch the output off, and read it back. A step that fails does not stop the others."""
        failures = []
        for step in (
            self.sequencer.stop_sequencer,
            partial(self._oscillator("en").set, False),
            partial(self.sequencer.marker_ovr_value.set, 0),
            partial(self.sequencer.marker_ovr_en.set, True),
            partial(self.sequencer.parameters[f"connect_out{self.output}"].set, "off"),
            # Left on, this would make the lab's next experiment wait for our sequencer.
            partial(self.sequencer.sync_en.set, False),
        ):
            try:
                step()
            except UnreachableError:
                raise
            except Exception as error:
                failures.append(error)
        if failures:
            raise failures[0]
        # A command sent into a connection that has dropped is lost without a sign.
        states = self._oscillator("en"), self.sequencer.marker_ovr_value, self.sequencer.sync_en
        if any(state.get() for state in states):
            raise InstrumentError(f"{self.module.full_name} did not take the commands that switch it off")

    def finished(self) -> bool:
        """Whether the program has run to its end and its shots are stored. A raised flag is an error."""
        status = self.sequencer.get_sequencer_status()
        notes = [flag.name for flag in (*status.info_flags, *status.warn_flags)]
        errors = [flag.name for flag in status.err_flags]
        errors += [note for note in notes if note.startswith(_HARMFUL_WARNINGS)]
        if errors or status.status.name == "ERROR":
            details = ", ".join([*errors, *map(str, status.log)]) or "an error"
            raise InstrumentError(f"{self.sequencer.full_name} reports {details}")
        return status.state.name == "STOPPED" and (not self.module.is_qrm_type or "ACQ_BINNING_DONE" in notes)

    def _oscillator(self, name: str) -> Any:
        stem = "out0_in0" if self.module.is_qrm_type else f"out{self.output}"
        return self.module.parameters[f"{stem}_lo_{name}"]
