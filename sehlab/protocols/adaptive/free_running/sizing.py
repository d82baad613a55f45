"""How many shots a free-running run still needs, and how many of them the next round should hold."""

import math
from dataclasses import dataclass
from functools import cached_property

from sehlab.core import half_width_of
from sehlab.inference.confidence import z_score
from sehlab.inference.free_running.finding import Finding
from sehlab.inference.free_running.model import Problem
from sehlab.protocols.adaptive.free_running.design import Design, Designer

_FEWEST_SHOTS, _FEWEST_TO_FOLLOW = 120, 8
_EXCESS_IF_MOVING = 1.4  # by this factor the doubt about a new round's path raises the variance
_ROUGH_CONTRAST = 0.3  # the relative error beyond which a large round waits for a better design


@dataclass(frozen=True)
class Sizing:
    """Forecasts from one finding. Variances are in Hz²."""

    problem: Problem
    finding: Finding

    @cached_property
    def is_moving(self) -> bool:
        """Whether the qubit has moved, or the doubt of that alone exceeds the precision after two rounds."""
        is_in_doubt = self.finding.last_round > 0 and self._path_variance > self.problem.variance
        return self.finding.model.paths.has_moved or is_in_doubt

    def horizon(self, latency: float) -> float:
        """About how long after the last shot the next round's shots will be played, in s."""
        times, diffusion = self.finding.model.paths.shots.times, self.problem.max_diffusion
        return latency + min(
            (times[-1] - times[0]) / 4, self.problem.variance / diffusion**2 if diffusion else math.inf
        )

    @property
    def rough_guess(self) -> float:
        """The shots that are still needed, before there is a design to compute them from."""
        return self._so_far * max(self.finding.posterior.variance / self.problem.variance / 3, 0.3)

    def needed(self, designer: Designer, design: Design, latency: float) -> float:
        """The shots of this design that should reach the precision. `latency` is in s."""
        finding, allowed = self.finding, self.problem.variance / (_EXCESS_IF_MOVING if self.is_moving else 1)
        if diffusion := self.problem.max_diffusion:
            # The earlier shots are stale, and the qubit moves on during the new ones and the latency.
            left = max(allowed - diffusion**2 * latency, allowed / 10)
            return designer.shots_for(design, lambda _: 0.6 * left, afresh=True)
        if finding.run.is_averaged:  # the round will be fitted alone
            return max(1.2 * designer.shots_for(design, lambda _: allowed, afresh=True), self._so_far)
        # The round either adds to the window, or is a new window, which needs half of all shots. A far tail
        # of the posterior, or a faint doubt about a jump, seldom outlasts it.
        path, held = min(self._path_variance, 1.2 * float(finding.mixture.centres.var())), finding.shots
        adding = designer.shots_for(design, lambda more: allowed - path * (held / (held + more)) ** 2)
        alone = designer.shots_for(design, lambda _: allowed, afresh=self.is_moving)
        return min(adding, max(alone, self._so_far * (1.0 if finding.model.paths.has_moved else 0.3)))

    def next_round(self, needed: float, latency: float) -> float:
        """Weighs shots to spare against one more round, which costs as much time as `latency` shots."""
        finding, so_far, target = self.finding, self._so_far, self.problem.variance
        if self.problem.max_diffusion and finding.is_trusted:  # more shots would only be steered less well
            return max(needed, _FEWEST_TO_FOLLOW)
        error = min(2 * finding.contrast_error, 0.8)  # the shots go as the inverse square of the contrast
        known = needed * target / max(finding.posterior.variance - target, 0.2 * target)
        doubt = error * (needed + min(known, so_far))
        # Where a round is cheap beside that doubt, it pays to fall short and then top up.
        sigmas = min(max(0.6 * (1 + math.log(latency / doubt)), -1.0), 1.5)
        shots = needed + sigmas * doubt if sigmas > 0 else needed * math.exp(sigmas * error)
        pilot = max(min(0.8 * math.sqrt(needed * so_far), 6 * so_far), 1.5 * latency)
        if shots > 1.8 * pilot and (finding.contrast_error > _ROUGH_CONTRAST or shots > 8 * so_far):
            shots = pilot
        to_settle_a_check = 0.0 if finding.is_trusted else min(0.5 * so_far, 3 * latency + 0.15 * so_far)
        to_end_some_time = (0.1 if finding.last_round > 6 else 0.02) * so_far
        # A round that holds half of all shots can be the window by itself.
        stands_alone = finding.run.is_averaged or (finding.last_round == 0 and so_far < 1.5 * latency)
        half_of_all = so_far if stands_alone else 0
        return max(shots, half_of_all, _FEWEST_SHOTS, to_settle_a_check, to_end_some_time)

    @property
    def _so_far(self) -> int:
        return self.finding.run.shots

    @property
    def _path_variance(self) -> float:
        """What the doubt about the path adds to the variance that the fringe's fit alone would give."""
        sigma = half_width_of(self.finding.interval) / z_score(self.problem.alpha)
        return max(sigma**2 - self.finding.posterior.variance, 0.0)
