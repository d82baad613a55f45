"""How far a free-running detuning can move while it is being measured."""

import math
from dataclasses import dataclass

from sehlab.protocols import bounds

_HORIZON_GROWTH = 1.25
_PLANNED_HORIZON_SHARE = 0.9


@dataclass(frozen=True)
class Allowance:
    """What to grant the detuning's motion during one look, in Hz."""

    shot_risk: float
    """The risk left for shot noise."""
    drift: float = 0.0
    """Known change since the look began."""
    wander: float = 0.0
    """Bound on the unknown change."""
    lead: float = 0.0
    """How far the detuning is now ahead of the middle of the band in which the shots lie."""
    spread: float = 0.0
    """Half-width of that band."""


@dataclass(frozen=True)
class Motion:
    """The drift rate and the bound on diffusion that apply between shots; both zero under `restart`."""

    diffusion: float = 0.0
    drift_rate: float = 0.0

    def __bool__(self) -> bool:
        return bool(self.diffusion or self.drift_rate)

    def allowance(self, elapsed: float, risk: float, horizon: float | None) -> Allowance:
        """Bound the motion after `elapsed` seconds of a look that was planned to last `horizon`."""
        if not self:
            return Allowance(risk)
        if horizon is None:
            horizon = elapsed
        elif elapsed <= horizon:
            risk *= _PLANNED_HORIZON_SHARE
        else:
            # The data decide when such a look ends, so its bounds must cover horizons fixed beforehand.
            overruns = max(1, math.ceil(math.log(elapsed / horizon, _HORIZON_GROWTH)))
            horizon *= _HORIZON_GROWTH**overruns
            risk *= (1 - _PLANNED_HORIZON_SHARE) * bounds.share(overruns)
        wander = bounds.wander(self.diffusion, horizon, risk / 2)
        return Allowance(
            shot_risk=risk / 2 if self.diffusion else risk,
            drift=self.drift_rate * elapsed,
            wander=wander,
            lead=self.drift_rate * (elapsed - horizon / 2),
            spread=wander + abs(self.drift_rate) * horizon / 2,
        )
