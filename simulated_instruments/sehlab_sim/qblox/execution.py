"""Runs one sequencer's program in q1simulator, and keeps what comes out."""

import io
from contextlib import redirect_stdout, suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sehlab.importing import needs_extra

with needs_extra("qblox"):
    import PySide6  # noqa: F401  q1simulator needs a Qt, and would not say which package is missing
    from q1simulator.event_distributor import EventDistributor  # type: ignore[import-untyped]
    from q1simulator.q1core import Q1Core  # type: ignore[import-untyped]
    from q1simulator.rt_renderer import Renderer  # type: ignore[import-untyped]

_FULL_SCALE = 2**15
_NO_LIMIT = 2**62


@dataclass(frozen=True)
class Window:
    """An acquisition: when it starts, where it is stored, and the NCO's phase then, in turns."""

    start: int
    index: int
    bin: int
    turns: float


@dataclass
class Execution:
    """Times are in ns since the sequencers synchronised."""

    starts: list[int] = field(default_factory=list)
    bursts: list[NDArray[np.complex64]] = field(default_factory=list)
    """I + iQ from each start on, as a part of full scale. Between bursts the output is silent."""
    windows: list[Window] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)


class _SparseRenderer(Renderer):  # type: ignore[misc]
    """Renders only while something sounds: the whole of a run would be billions of zeros."""

    def __init__(self, name: str, distributor: Any) -> None:
        super().__init__(name, distributor)
        self.execution = Execution()
        self._seen: dict[bytes, NDArray[np.complex64]] = {}

    def _render(self, time: int) -> None:
        start = self.time
        end = _NO_LIMIT if self.settings.awg_offs.any() else max(self.waves_end)
        self.max_render_time = end if end > start else -1
        super()._render(time)
        self.max_render_time = _NO_LIMIT
        if self.out0:
            i, q = self.out0.pop(), self.out1.pop()
            key = i.tobytes() + q.tobytes()
            if key not in self._seen:  # shots repeat, so this bounds the memory
                self._seen[key] = ((i + 1j * q) / _FULL_SCALE).astype(np.complex64)
            self.execution.starts.append(start - self.t_sync)
            self.execution.bursts.append(self._seen[key])

    def _add_acquisition(self, acq_index: int, bin_index: int, *rest: Any) -> None:
        super()._add_acquisition(acq_index, bin_index, *rest)
        offset = self.nco_phase_offset + self.relative_phase + self.delta_phase
        turns = offset + self.nco_frequency * 1e-9 * self.time
        self.execution.windows.append(Window(self.time - self.t_sync, int(acq_index), int(bin_index), turns))


def execute(sequencer: Any) -> Execution:
    """Run what was uploaded to one of the vendor's sequencers, with the parameters that it has now."""
    name, reads = sequencer.full_name, sequencer.parent.is_qrm_type
    distributor = EventDistributor()
    distributor.set_sequencer_sync_en(name, True)
    distributor.arm_sequencer(name, True)
    distributor.start_sequencer(name)
    renderer = _SparseRenderer(name, distributor)
    core = Q1Core(name, renderer, reads, distributor, isa_version=1)
    core.max_core_cycles = _NO_LIMIT

    renderer.mod_en_awg, renderer.nco_frequency = sequencer.mod_en_awg(), sequencer.nco_freq()
    for path in (0, 1):
        renderer.gain_awg_path(int(sequencer.parameters[f"gain_awg_path{path}"]() * (_FULL_SCALE - 1)), path)
        renderer.offset_awg_path(
            int(sequencer.parameters[f"offset_awg_path{path}"]() * (_FULL_SCALE - 1)), path
        )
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
