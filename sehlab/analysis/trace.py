"""A Ramsey trace in one form, whatever file it came from."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sehlab.base.arrays import Floats, Mask

_PER_POINT = ("delays", "signal", "phases", "shots", "errors", "across")


@dataclass(frozen=True, eq=False)
class Trace:
    """One value for each point, in the order measured. Delays may repeat."""

    delays: Floats
    """In seconds."""
    signal: Floats
    """The share of ones where there are `shots`. Otherwise in `unit`, of any offset and polarity."""
    phases: Floats | None = None
    """The φ of P(1) = [1 + C·cos(2πft - φ)]/2, in radians, if the record gives it."""
    shots: Floats | None = None
    errors: Floats | None = None
    """The standard errors that the record states."""
    across: Floats | None = None
    """Of I/Q readout, the part at right angles to `signal`."""
    unit: str = ""
    source: str = ""
    notes: tuple[str, ...] = ()
    """What was assumed or set aside in reading, as sentences for the user."""
    calibration: "Trace | None" = None
    """The calibration points, which are not among the others."""
    max_frequency: float | None = None
    """A bound on the frequency's size, if the record states one."""

    def __len__(self) -> int:
        return len(self.delays)

    def take(self, which: Mask | NDArray[np.intp]) -> "Trace":
        """The trace with only these points."""
        columns = {name: getattr(self, name) for name in _PER_POINT}
        return replace(self, **{name: each[which] for name, each in columns.items() if each is not None})

    def noting(self, *notes: str) -> "Trace":
        """The trace with these notes added."""
        return replace(self, notes=(*self.notes, *notes))

    def pooled(self) -> "Trace":
        """One point for each delay and phase. Without counts, the errors are then relative only."""
        settings = self.delays + 1j * (0 if self.phases is None else self.phases)
        distinct, point = np.unique(settings, return_inverse=True)
        weights = self.weights()
        total = np.bincount(point, weights).astype(float)
        return replace(
            self,
            delays=np.asarray(distinct.real, float),
            signal=np.bincount(point, weights * self.signal) / total,
            phases=None if self.phases is None else np.asarray(distinct.imag, float),
            shots=None if self.shots is None else total,
            errors=total**-0.5 if self.shots is None else None,
            across=None if self.across is None else np.bincount(point, weights * self.across) / total,
        )

    def weights(self) -> Floats:
        """Proportional to the inverse variances, as far as they are known before a fit."""
        if self.shots is not None:
            return self.shots
        if self.errors is None or not (typical := np.quantile(self.errors, 0.25)):
            return np.ones(len(self))
        # An error that was estimated from the point itself can be zero by chance.
        return np.asarray((typical / np.maximum(self.errors, typical / 2)) ** 2)
