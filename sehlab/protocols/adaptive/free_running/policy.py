"""Chooses the next round on a free-running device: what it is for, how large it is, and its requests."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sehlab.base.arrays import Floats
from sehlab.core import Request, half_width_of
from sehlab.inference.confidence import z_score
from sehlab.inference.free_running.estimator import Finding
from sehlab.inference.free_running.fringe import Fringe
from sehlab.inference.free_running.model import Problem
from sehlab.protocols.adaptive.free_running.design import Design, Designer, Forecast, ladder, mixed
from sehlab.protocols.adaptive.warm_start import WarmStart
from sehlab.protocols.limits import RequestLimits
from sehlab.protocols.overheads import Overheads

_OPENING_SHOTS = 660  # at full contrast
_OPENING_DELAY = 130e-6  # the longest of the first round, if nothing says otherwise: twice a transmon's T2
_OPENING_LATENCIES = 0.3  # a first round that may be the only one is worth this much of the latency
_LADDER_SHOTS = 150
_LONGEST_DELAY = 0.25  # in units of 1/precision
_FEWEST_SHOTS = 120
_FEWEST_REQUESTS = 48
_CHECKS, _CHECKS_IF_MOVING = 0.1, 0.18
_TIMING, _DOUBTING, _REVIVAL, _ODDS = 0.3, 0.3, 0.03, -3.0
_EXCESS, _EXCESS_IF_MOVING = 1.0, 1.1
_TAILS = 1.2
_DOUBT, _MARGIN, _LONG, _SPLIT, _PILOT, _SLOPE = 1.0, 0.4, 6, 5, 4, 0.6
_REQUESTS, _REQUESTS_IF_MOVING = 500, 1500  # at the most; each one costs the computer time
_LEAST_LATENCY = 0.02  # in s: the computer's own time between two rounds
_LONGEST_ROUND = 10.0  # in s or in latencies, whichever is longer, so that little is at stake in one round


class Choice(NamedTuple):
    """The next round, and a forecast of the shots that the run still needs."""

    design: Design
    shots: float
    needed: float = 0.0
    is_moving: bool = False


@dataclass(frozen=True, kw_only=True)
class Policy:
    """The terms on which one round is chosen."""

    problem: Problem
    limits: RequestLimits
    overheads: Overheads
    rng: np.random.Generator

    def search(self, contrast: float, t2: float | None, shots_so_far: int, rounds: int) -> Choice:
        """Delays over many decades. If they have shown no fringe, there are more shots at shorter ones."""
        problem, overheads = self.problem, self.overheads
        longest = 2 * t2 if t2 else max(_OPENING_DELAY, 100 / problem.max_detuning)
        longest = max(min(longest, _LONGEST_DELAY / problem.precision) / 6**rounds, 2 / problem.max_detuning)
        offsets = np.geomspace(min(0.1 / problem.search_range, longest / 100), longest, 600)
        shares = np.where(offsets > longest / _SPLIT, _LONG, 1.0) if not rounds else np.ones(len(offsets))
        design = ladder(self._playable(offsets), shares, self.rng)
        affordable = _OPENING_LATENCIES * overheads.latency / (design.mean_delay + overheads.per_shot)
        # With a coarse precision, even a qubit that fades a dozen times sooner needs few shots.
        enough = 400 * (z_score(problem.alpha) / (problem.precision * longest / 2)) ** 2
        return Choice(design, max(_OPENING_SHOTS / contrast**2, min(affordable, enough), 2 * shots_so_far))

    def warm(self, start: WarmStart) -> Choice:
        """A round that is enough if the qubit is as it was, with a ladder that finds it if it is not."""
        problem, t2 = self.problem, start.t2 or 1 / self.problem.precision
        fringe = Fringe(0.0, start.pulse_phase, start.contrast, 1 / t2)
        phase_sigma = problem.stated_phase[1] if problem.stated_phase else math.pi
        sigma = max(problem.precision / 3, 0.03 / t2)
        forecast = Forecast.before_any_shot(start.detuning, fringe, sigma, phase_sigma)
        designer = self._designer(forecast, min(2 * t2, _LONGEST_DELAY / problem.precision))
        design = designer.best(_OPENING_SHOTS, _CHECKS)
        needed = 1.4 * designer.shots_for(design, lambda _: self._variance)
        shots = min(max(needed, _OPENING_SHOTS), max(8 * self._latency_in_shots(design), _OPENING_SHOTS))
        offsets = np.geomspace(0.1 / problem.search_range, min(t2, 0.1 / problem.precision), 200)
        rungs = ladder(self._playable(offsets), np.ones(len(offsets)), self.rng)
        return Choice(mixed(design, rungs, _LADDER_SHOTS / (_LADDER_SHOTS + shots)), shots + _LADDER_SHOTS)

    def measure(self, finding: Finding) -> Choice:
        """A round that should reach the precision, or else one that first tries longer delays."""
        problem, shots, fringe = self.problem, finding.model.paths.shots, finding.model.fit.fringe
        tried = float(shots.delays.max()) - self.limits.shortest_delay
        longest = min(1.5 * tried, 3 * fringe.decay_time, _LONGEST_DELAY / problem.precision)
        forecast = Forecast.of(finding, self.overheads.latency + (shots.times[-1] - shots.times[0]) / 4)
        designer = self._designer(forecast, longest)
        fit_alone = finding.posterior.variance
        # What the doubt about the path adds to the variance. The first round is too short to judge that.
        shape = max((half_width_of(finding.interval) / z_score(problem.alpha)) ** 2 - fit_alone, 0.0)
        is_moving = finding.model.paths.has_moved or (finding.last_round > 0 and shape > self._variance)
        shape = min(shape, _TAILS * float(finding.mixture.centres.var()))  # a far tail seldom lasts
        checks = _CHECKS_IF_MOVING if is_moving or not finding.contrast_is_sure else _CHECKS
        checks *= (settled := 1.0 if is_moving else min((1000 / shots.total) ** 0.4, 1.0))
        timing = _TIMING * finding.model.paths.chance_of_jumps
        design = designer.best(shots.total * max(fit_alone / self._variance / 3, 0.3), checks, timing)
        needed = self._shots_needed(finding, designer, design, shape, is_moving)
        latency = self._latency_in_shots(design)
        further = min(30 * tried, 3 * fringe.decay_time, 0.4 * _LONGEST_DELAY / problem.precision)
        offsets = np.geomspace(tried / 4, max(further, tried), 200)
        rungs = ladder(self._playable(offsets), np.ones(len(offsets)), self.rng)
        has_room = rungs.delays.max() > 1.5 * shots.delays.max()
        if fringe.decay_time > tried and has_room and needed > 2 * latency + 2 * _LADDER_SHOTS:
            return Choice(rungs, _LADDER_SHOTS / fringe.contrast**2)
        # A fringe that seems to fade may be a beat, which comes back at longer delays.
        doubt = (
            _DOUBTING
            if finding.model.tone_log_odds > _ODDS
            else _REVIVAL * settled
        )
        offsets = np.geomspace(min(fringe.decay_time, tried) / 4, min(5 * fringe.decay_time, tried), 200)
        design = mixed(design, ladder(self._playable(offsets), np.ones(len(offsets)), self.rng), doubt)
        return Choice(design, self._size(finding, needed, latency), needed, is_moving)

    def _shots_needed(
        self, finding: Finding, designer: Designer, design: Design, shape: float, is_moving: bool
    ) -> float:
        """The shots that should reach the precision, where the doubt about the path adds the variance `shape`."""
        allowed, so_far = (
            self._variance / (_EXCESS_IF_MOVING if is_moving else _EXCESS),
            finding.model.paths.shots.total,
        )
        if (
            diffusion := self.problem.max_diffusion
        ):  # earlier shots are stale, and the qubit moves on meanwhile
            left = max(allowed - diffusion**2 * self.overheads.latency, allowed / 10)
            return designer.shots_for(design, lambda _: 0.6 * left, afresh=True)
        # The next round either adds to the window, or is a new window, which needs half of all shots.
        held = finding.shots
        adding = designer.shots_for(design, lambda more: allowed - shape * (held / (held + more)) ** 2)
        alone = designer.shots_for(design, lambda _: allowed, afresh=is_moving)
        # A faint doubt about a jump seldom outlasts another round.
        return min(adding, max(alone, so_far if finding.model.paths.has_moved else 0.3 * so_far))

    def _size(self, finding: Finding, needed: float, latency: float) -> float:
        """Enough to make one more round unlikely, where `latency` is what a round costs in shots."""
        so_far = finding.model.paths.shots.total
        # Of the forecast, as a fraction: the shots go as the inverse square of the contrast.
        error = min(2 * finding.contrast_error, 0.8) * _DOUBT
        known = finding.posterior.variance and needed * self._variance / max(finding.posterior.variance - self._variance, 0.2 * self._variance)
        doubt = error * (needed + min(known, so_far))
        # Where a round is cheap beside that doubt, it pays to fall short and then top up.
        sigmas = min(max(_SLOPE * math.log(latency / doubt) + _MARGIN, -1.0), 1.5)
        shots = needed + sigmas * doubt if sigmas > 0 else needed * math.exp(sigmas * error)
        if shots > 1.3 * (pilot := max(_PILOT * so_far, 3 * latency)):  # the next design will be much better
            shots = pilot
        unsettled = 0.0 if finding.is_trusted else min(0.5 * so_far, 3 * latency + 0.15 * so_far)
        return max(shots, _FEWEST_SHOTS, (0.1 if finding.last_round > 6 else 0.02) * so_far, unsettled)

    def requests(self, choice: Choice, shots_left: int) -> list[Request]:
        """Requests of one size, shuffled so that every moment of the round is measured alike."""
        design = choice.design
        count, each = self._layout(choice, shots_left)
        draws = (np.arange(count) + self.rng.random()) / count
        chosen = np.minimum(np.searchsorted(np.cumsum(design.shares), draws), len(design.shares) - 1)
        # Half of the phases are reversed, so that unequal readout errors cancel.
        flips = self.rng.permuted(np.tile([0, math.pi], (count // 2 + 1, 1)), axis=1).ravel()[:count]
        order = self.rng.permutation(count)
        delays, phases = design.delays[chosen][order], ((design.phases[chosen] + flips) % math.tau)[order]
        return [
            Request(delay, phase, each) for delay, phase in zip(delays.tolist(), phases.tolist(), strict=True)
        ]

    def _layout(self, choice: Choice, shots_left: int) -> tuple[int, int]:
        """How many requests a round has, and how many shots each of them."""
        device, overheads = self.limits.device, self.overheads
        shot_time = choice.design.mean_delay + overheads.per_shot
        longest = _LONGEST_ROUND * max(overheads.latency, 1.0) / shot_time
        shots = min(choice.shots, max(longest, _FEWEST_REQUESTS), shots_left)
        fits = device.max_round_requests or 10 * _REQUESTS_IF_MOVING
        wanted = min(fits, _REQUESTS_IF_MOVING if choice.is_moving else _REQUESTS)
        each = max(shots / wanted, 8 * overheads.per_request / shot_time if overheads.are_known else shots)
        each = math.ceil(min(each, shots / min(_FEWEST_REQUESTS, fits), device.max_request_shots or math.inf))
        if device.shot_order == "interleaved" and 2 * overheads.per_request < shot_time:
            # Only requests of one shot keep their order in time there, if enough of them fit in a round.
            each = 1 if fits >= min(shots, overheads.latency / shot_time) else each
        return max(min(math.ceil(shots / each), fits, shots_left // each), 1), each

    @property
    def _variance(self) -> float:
        """That of a Gaussian posterior that just reaches the precision, in Hz²."""
        return (self.problem.precision / z_score(self.problem.alpha)) ** 2

    def _designer(self, forecast: Forecast, longest: float) -> Designer:
        spread = np.append(np.linspace(-7, -2.5, 20, endpoint=False), np.linspace(-2.5, 0, 60))
        offsets = longest * np.exp(spread - self.rng.uniform(0, 0.04, len(spread)))
        return Designer(forecast, np.sort(self._playable(offsets)), self.overheads.per_shot)

    def _latency_in_shots(self, design: Design) -> float:
        return max(self.overheads.latency, _LEAST_LATENCY) / (design.mean_delay + self.overheads.per_shot)

    def _playable(self, offsets: Floats) -> Floats:
        """The delays on the device's grid that lie about this far beyond its shortest."""
        device = self.limits.device
        room = (device.delay_at_most(1e9) or 0.0) - device.min_delay
        if offsets.max() > room:  # delays that are all cut to the longest would have a common alias
            offsets = np.where(offsets > room, room * self.rng.uniform(0.6, 1, len(offsets)), offsets)
        if step := device.delay_step:
            offsets = np.round(offsets / step) * step
        return np.asarray(np.minimum(device.min_delay + offsets, device.min_delay + room))
