"""Chooses what the next round on a free-running device is for, and its delays and phases."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sehlab.base.arrays import Floats
from sehlab.inference.free_running.finding import Finding
from sehlab.inference.free_running.fringe import Fringe
from sehlab.inference.free_running.model import Problem
from sehlab.protocols.adaptive.free_running.design import Design, Designer, Forecast, mixed
from sehlab.protocols.adaptive.free_running.sizing import Sizing
from sehlab.protocols.adaptive.warm_start import WarmStart
from sehlab.protocols.limits import RequestLimits
from sehlab.protocols.overheads import Overheads

_OPENING_SHOTS = 660  # at full contrast
_OPENING_DELAY = 130e-6  # the longest of the first round, if nothing says otherwise: twice a transmon's T2
_OPENING_LATENCIES = 0.3  # a first round that may be the only one is worth this much of the latency
_LADDER_SHOTS = 150
_GOOD_CONTRAST = 0.8
_LONGEST_DELAY = 0.25  # in units of 1/precision
_SHORTEST_DELAY = 1 / 120  # of the longest that a design may use
_AVERAGED_DECAYS = 0.35
_LEAST_LATENCY = 0.02  # in s: the computer's own time between two rounds
# Shares of a round's shots that do not serve the mean directly.
_CHECKS, _TIMING_OF_JUMPS = 0.19, 0.25
_REVIVALS, _REVIVALS_IF_LIKELY = 0.025, 0.3
# A warm round measures the contrast anew, and has room for one that is lower than the earlier run found.
_WARM_CRESTS, _WARM_MARGIN, _WARM_LADDER = 0.22, 2.0, 130
_LIKELY_TONE = -2.0  # log odds


class Choice(NamedTuple):
    """The next round, and a forecast of the shots that the run still needs."""

    design: Design
    shots: float
    needed: float = 0.0
    is_moving: bool = False
    forecast: Forecast | None = None
    """None if the round looks for the fringe, or for its end."""


@dataclass(frozen=True, kw_only=True)
class Policy:
    """The terms on which one round is chosen."""

    problem: Problem
    limits: RequestLimits
    overheads: Overheads
    rng: np.random.Generator

    def search(self, contrast: float, t2: float | None, shots_so_far: int, searches: int) -> Choice:
        """Delays over many decades. If they have shown no fringe, there are more shots at shorter ones."""
        problem, overheads = self.problem, self.overheads
        longest = 2 * t2 if t2 else max(_OPENING_DELAY, 100 / problem.max_detuning)
        longest = min(longest, _LONGEST_DELAY / problem.precision) / 6**searches
        longest = max(longest, 0.5 / problem.max_detuning)
        # The short delays find the qubit with few shots. The long ones need many to show the decay.
        design = self._ladder(min(0.1 / problem.search_range, longest / 100), longest)
        design = design if searches else mixed(design, self._ladder(longest / 5, longest), 0.46)
        affordable = _OPENING_LATENCIES * overheads.latency / overheads.shot_time(design.mean_delay)
        enough = 1600 / (problem.variance * longest**2)  # even for a qubit that fades a dozen times sooner
        return Choice(design, max(_OPENING_SHOTS / contrast**2, min(affordable, enough), 2 * shots_so_far))

    def warm(self, start: WarmStart) -> Choice:
        """A round that is enough if the qubit is as it was, with a ladder that finds it if it is not."""
        problem, t2 = self.problem, start.t2 or 1 / self.problem.precision
        fringe = Fringe(0.0, start.pulse_phase, start.contrast, 1 / t2)
        phase_sigma = problem.stated_phase[1] if problem.stated_phase else math.pi
        sigma = max(problem.precision / 3, 0.03 / t2)
        forecast = Forecast.before_any_shot(start.detuning, fringe, sigma, phase_sigma)
        designer = self._designer(forecast, min(2 * t2, _LONGEST_DELAY / problem.precision))
        rungs = self._ladder(0.1 / problem.search_range, min(t2, 0.1 / problem.precision))
        design = designer.best(_OPENING_SHOTS, _CHECKS / 2)
        needed, latency = (
            designer.shots_for(design, lambda _: problem.variance),
            self._latency_in_shots(design),
        )
        # The earlier run knew the decay only roughly, so a forecast far from a round's worth is tempered.
        shots = _WARM_MARGIN * (needed**0.6 * latency**0.4 if needed > latency / 3 else 1.5 * needed)
        shots = max(shots, _OPENING_SHOTS / 2 / start.contrast**2) + _WARM_LADDER
        return Choice(
            mixed(mixed(design, designer.crests(), _WARM_CRESTS), rungs, _WARM_LADDER / shots),
            shots,
            forecast=forecast,
        )

    def measure(self, finding: Finding) -> Choice:
        """A round that should reach the precision, or else one that first tries longer delays."""
        problem, shots, fringe = self.problem, finding.model.paths.shots, finding.model.fit.fringe
        tried = float(shots.delays.max()) - self.limits.shortest_delay
        # In an averaged round a brief jump goes unseen, and only a short delay weighs it rightly.
        # The skew of a line that is averaged bends the phase, by at most a seventh of the precision then.
        skewed = math.sqrt(2 * problem.precision * fringe.decay_time)
        decays = min(_AVERAGED_DECAYS, skewed) if finding.run.is_averaged else 3
        longest = min(
            1.5 * tried,
            decays * fringe.decay_time,
            _LONGEST_DELAY / (2 if problem.is_for_the_mean else 1) / problem.precision,
        )
        sizing = Sizing(problem, finding)
        forecast = Forecast.of(finding, sizing.horizon(self.overheads.latency))
        designer = self._designer(forecast, longest)
        # A qubit that has been still for many shots needs fewer checks.
        so_far = shots.total * min(fringe.contrast / _GOOD_CONTRAST, 1) ** 2
        unrest = 1.0 if sizing.is_moving else min((1500 / so_far) ** 0.7, 1.0)
        checks = _CHECKS * unrest
        timing = _TIMING_OF_JUMPS * finding.model.paths.chance_of_jumps
        design = designer.best(sizing.rough_guess, checks, timing, sizing.is_moving)
        needed = sizing.needed(designer, design, self.overheads.latency)
        latency = self._latency_in_shots(design)
        is_worth_a_ladder = needed > 2 * (latency + _LADDER_SHOTS) and decays * fringe.decay_time > tried
        if is_worth_a_ladder and (rungs := self._longer_delays(tried, fringe)):
            return Choice(rungs, _LADDER_SHOTS / fringe.contrast**2)
        # A fringe that seems to fade may be a beat, which comes back at longer delays.
        is_likely = finding.model.tone_log_odds > _LIKELY_TONE or finding.run.is_averaged
        share = _REVIVALS_IF_LIKELY if is_likely else _REVIVALS * unrest
        revivals = self._ladder(min(fringe.decay_time, tried) / 4, min(5 * fringe.decay_time, tried))
        return Choice(
            mixed(design, revivals, share),
            sizing.next_round(needed, latency),
            needed,
            sizing.is_moving,
            forecast,
        )

    def _longer_delays(self, tried: float, fringe: Fringe) -> Design | None:
        """A ladder beyond the delays that were tried, if the fringe has outlasted them and there is room."""
        further = min(30 * tried, 3 * fringe.decay_time, 0.4 * _LONGEST_DELAY / self.problem.precision)
        if fringe.decay_time < tried or min(further, self._room) < 1.5 * tried:
            return None
        return self._ladder(tried / 4, further)

    def _ladder(self, first: float, last: float) -> Design:
        """Delays that are even on a logarithmic scale, at random phases, since the fringe's is not known."""
        delays = self._playable(np.geomspace(first, last, 400))
        return Design(
            delays, self.rng.uniform(0, math.tau, len(delays)), np.full(len(delays), 1 / len(delays))
        )

    def _designer(self, forecast: Forecast, longest: float) -> Designer:
        logs = np.linspace(math.log(_SHORTEST_DELAY), 0, 80)
        offsets = min(longest, self._room) * np.exp(logs - self.rng.uniform(0, 0.04, len(logs)))
        overhead = self.overheads.per_shot / self.overheads.device._repetitions
        return Designer(forecast, np.sort(self._playable(offsets)), overhead)

    def _latency_in_shots(self, design: Design) -> float:
        return max(self.overheads.latency, _LEAST_LATENCY) / self.overheads.shot_time(design.mean_delay)

    @property
    def _room(self) -> float:
        """How far the device's delays reach beyond its shortest, in s."""
        device = self.limits.device
        return (device.delay_at_most(1e9) or 0.0) - device.min_delay

    def _playable(self, offsets: Floats) -> Floats:
        """The delays on the device's grid that lie about this far beyond its shortest."""
        device, room = self.limits.device, self._room
        # Delays that were all cut to the longest would have a common alias.
        offsets = np.where(offsets > room, room * self.rng.uniform(0.4, 1, len(offsets)), offsets)
        if step := device.delay_step:
            offsets = np.round(offsets / step) * step
        return np.asarray(device.min_delay + np.minimum(offsets, room))
