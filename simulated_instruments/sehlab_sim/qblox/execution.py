"""Runs one sequencer's program in q1simulator, and keeps what comes out."""

import io
import warnings
from contextlib import redirect_stdout, suppress
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sehlab.base import needs_extra

with needs_extra("qblox"), warnings.catch_warnings():
    # The pinned release uses names that newer QCoDeS deprecates, which no user can mend.
    warnings.filterwarnings("ignore", "Importing .* from the top level 'qcodes' namespace")
    import PySide6  # noqa: F401  q1simulator needs a Qt, and would not say which package is missing
    from q1simulator.event_distributor import EventDistributor  # type: ignore[import-untyped]
    from q1simulator.q1core import Q1Core  # type: ignore[import-untyped]
    from q1simulator.rt_renderer import Renderer, Settings  # type: ignore[import-untyped]

_FULL_SCALE = 2**15
_NO_LIMIT = 2**62
_PHASE_STEPS = 10**6  # in a turn; phases closer than this give the same 16-bit samples, near enough


@dataclass(frozen=True)
class Window:
    """An acquisition: when it starts, where it is stored, and the NCO's phase then, in turns."""

    start: int
    index: int
    bin: int
    turns: float


@dataclass
class Execution:
    """What a sequencer played and acquired. Times are in ns since the sequencers synchronised."""

    starts: list[int] = field(default_factory=list)
    bursts: list[NDArray[np.complex64]] = field(default_factory=list)
    """I + iQ from each start on, as a part of full scale. Between bursts the output is silent."""
    windows: list[Window] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)


class _LoneDistributor(EventDistributor):  # type: ignore[misc]
    """A sequencer that runs by itself need not keep others told of its time."""

    def set_sequencer_time(self, *_: object) -> None:
        pass


class _QuickSettings(Settings):  # type: ignore[misc]
    """Nearly every instruction copies these, and the general deepcopy would take a third of a run."""

    def __deepcopy__(self, _: object) -> Self:
        return type(self)(**vars(self) | {"awg_offs": self.awg_offs.copy(), "awg_gain": self.awg_gain.copy()})


class _SparseRenderer(Renderer):  # type: ignore[misc]
    """Renders only while an output is active, and each burst once: a whole run is billions of samples."""

    def __init__(self, name: str, distributor: Any) -> None:
        super().__init__(name, distributor)
        self.next_settings = _QuickSettings()
        self.execution = Execution()
        self._rendered: dict[object, NDArray[np.complex64]] = {}

    def _turns(self) -> float:
        offset = self.nco_phase_offset + self.relative_phase + self.delta_phase
        return float(offset + self.nco_frequency * 1e-9 * self.time) % 1

    def _render(self, time: int) -> None:
        start, settings = self.time, self.settings
        end = min(start + int(time), _NO_LIMIT if any(settings.awg_offs.tolist()) else max(self.waves_end))
        burst = None
        if end > start and not self.no_render_till_sync:
            levels = settings.awg_gain.tobytes(), settings.awg_offs.tobytes()
            nco = self.nco_frequency, round(self._turns() * _PHASE_STEPS) % _PHASE_STEPS
            burst = *map(id, self.waves), start - self.wave_start, end - start, levels, nco
        # With a limit in the past, the simulator checks the instruction and moves its clock, and no more.
        self.max_render_time = end if burst and burst not in self._rendered else -1
        super()._render(time)
        self.max_render_time = _NO_LIMIT
        if self.out0:
            samples = (self.out0.pop() + 1j * self.out1.pop()) / _FULL_SCALE
            self._rendered[burst] = samples.astype(np.complex64)
        if burst:
            self.execution.starts.append(start - self.t_sync)
            self.execution.bursts.append(self._rendered[burst])

    def _add_acquisition(self, acq_index: int, bin_index: int, *rest: Any) -> None:
        super()._add_acquisition(acq_index, bin_index, *rest)
        window = Window(self.time - self.t_sync, int(acq_index), int(bin_index), self._turns())
        self.execution.windows.append(window)


def execute(sequencer: Any) -> Execution:
    """Run what was uploaded to one of the vendor's sequencers, with the parameters that it has now."""
    name, reads = sequencer.full_name, sequencer.parent.is_qrm_type
    distributor = _LoneDistributor()
    distributor.set_sequencer_sync_en(name, True)
    distributor.arm_sequencer(name, True)
    distributor.start_sequencer(name)
    renderer = _SparseRenderer(name, distributor)
    core = Q1Core(name, renderer, reads, distributor, isa_version=1)
    core.max_core_cycles = _NO_LIMIT

    renderer.mod_en_awg, renderer.nco_frequency = sequencer.mod_en_awg(), sequencer.nco_freq()
    for path in (0, 1):
        gain, offset = (sequencer.parameters[f"{key}_awg_path{path}"]() for key in ("gain", "offset"))
        renderer.gain_awg_path(int(gain * (_FULL_SCALE - 1)), path)
        renderer.offset_awg_path(int(offset * (_FULL_SCALE - 1)), path)
    sequence = sequencer.sequence.cache.get(get_if_invalid=False)
    renderer.set_waveforms({each["index"]: np.array(each["data"]) for each in sequence["waveforms"].values()})
    if reads:
        renderer.set_integratrion_length_acq(sequencer.integration_length_acq())
        renderer.set_acquisitions({a["index"]: a["num_bins"] for a in sequence["acquisitions"].values()})
    renderer.reset()
    # The simulator prints its errors, and raises some, besides flagging them.
    with redirect_stdout(io.StringIO()):
        core.load(sequence["program"])
        with suppress(Exception):
            core.run()
    renderer.execution.errors = sorted(core.errors | renderer.errors)
    return renderer.execution
