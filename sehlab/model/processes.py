"""The stochastic processes by which a Hamiltonian's coefficients evolve, as users state them."""

from collections.abc import Callable, Iterable, Mapping
from types import MappingProxyType
from typing import Any, ClassVar

from sehlab.base import InputError, checked, checked_count, counted, quoted
from sehlab.model.flicker import HIGHEST_FREQUENCY, LOWEST_FREQUENCY
from sehlab.model.pauli import Pauli, keyed_by_term

Quantity = float | str
PerTerm = Mapping[str, Quantity]
Rows = Mapping[str, Iterable[Quantity] | Quantity]
_LARGEST = 1e18


def per_term(given: PerTerm | None, name: str, unit: str) -> dict[Pauli, float]:
    """Check one number in this unit for each term. `name` is the keyword, for messages."""
    return {
        term: checked(f"{name} of {term}", value, unit, low=-_LARGEST, high=_LARGEST)
        for term, value in keyed_by_term({} if given is None else given, name).items()
    }


def rate_pair(given: object, fastest: float = _LARGEST) -> tuple[float, float]:
    """The rates of a telegraph process's hops up and down, in 1/s, from one rate or two."""
    rates = (
        list(given) if isinstance(given, Iterable) and not isinstance(given, str | Mapping) else [given] * 2
    )
    if len(rates) != 2:
        raise InputError(f"rate must be one rate, or those of the hops up and down; got {quoted(given)}")
    up, down = (checked("rate", rate, "1/s", low=1e-9, high=fastest) for rate in rates)
    return up, down


class Loadings:
    """How strongly each source of noise moves each term: rows of a matrix, or one source for each term."""

    def __init__(self, given: Rows, name: str, unit: str) -> None:
        rows = keyed_by_term(given, name)
        lists = {
            term: list(row)
            for term, row in rows.items()
            if isinstance(row, Iterable) and not isinstance(row, str | Mapping)
        }
        self.shared = bool(lists)
        self.sources = len(next(iter(lists.values()))) if lists else len(rows)
        self.rows: dict[Pauli, dict[int, float]] = {}
        """For each term, the strength of each source that moves it."""
        for index, (term, row) in enumerate(rows.items()):
            if lists and (term not in lists or len(lists[term]) != self.sources):
                found = f"{len(lists[term])}" if term in lists else "a bare value"
                raise InputError(
                    f"{name}: the rows are ragged. {next(iter(lists))} has "
                    f"{counted(self.sources, 'column')}, and {term} has {found}. "
                    "Each row needs one column for each source of noise."
                )
            strengths = {
                source: checked(f"{name} of {term}", value, unit, low=-_LARGEST, high=_LARGEST)
                for source, value in (enumerate(lists[term]) if lists else [(index, row)])
            }
            self.rows[term] = {source: value for source, value in strengths.items() if value}

    def describe(self) -> dict[str, Any]:
        if not self.shared:
            return {str(term): sum(row.values(), 0.0) for term, row in self.rows.items()}
        return {str(term): [row.get(k, 0.0) for k in range(self.sources)] for term, row in self.rows.items()}


class Process:
    """The base of the processes below. Its attributes are internal."""

    kind: ClassVar[str]
    settings: dict[str, Loadings | dict[Pauli, float]]
    """By the constructor's keyword."""
    shared_settings: Mapping[str, object] = MappingProxyType({})
    """Those that hold for all terms."""

    def named_terms(self) -> list[tuple[str, Pauli]]:
        """Each term that the process names, with the keyword under which it does."""
        return [
            (key, term)
            for key, value in self.settings.items()
            for term in (value.rows if isinstance(value, Loadings) else value)
        ]

    def describe(self) -> dict[str, Any]:
        """Its entry in a model file."""
        by_term = {
            key: value.describe() if isinstance(value, Loadings) else {str(t): v for t, v in value.items()}
            for key, value in self.settings.items()
        }
        return {"kind": self.kind, **by_term, **self.shared_settings}

    def __repr__(self) -> str:
        settings = ", ".join(f"{key}={value!r}" for key, value in self.describe().items() if key != "kind")
        return f"{type(self).__name__}({settings})"


class Brownian(Process):
    """Brownian motion of the coefficients: dc = drift·dt + diffusion·dW.

    A term that is left out does not move.

    Args:
        diffusion: In Hz/√s. For each term a bare number, for a Wiener process of its own, or a row with a
            column for each Wiener process that the terms share.
        drift: For each term, in Hz/s.

    Example:
        >>> sehlab.model.Brownian({"Z0": [1e6], "Z1": [-1e6]})  # one source moves both, in opposite ways
        Brownian(diffusion={'Z0': [1000000.0], 'Z1': [-1000000.0]}, drift={})
    """

    kind = "brownian"

    def __init__(self, diffusion: Rows | None = None, *, drift: PerTerm | None = None) -> None:
        self.loadings = Loadings({} if diffusion is None else diffusion, "diffusion", "Hz/√s")
        self.drift = per_term(drift, "drift", "Hz/s")
        self.settings = {"diffusion": self.loadings, "drift": self.drift}


class OrnsteinUhlenbeck(Process):
    """Noise that returns to a mean: dc = rate·(mean - c)·dt + diffusion·dW.

    Args:
        diffusion: In Hz/√s: a number or a row for each term, as for `Brownian`.
        rate: In 1/s: one for all terms, or one for each.
        mean: For each term, in Hz. A term that has none returns to its starting value.

    Example:
        >>> sehlab.model.OrnsteinUhlenbeck({"Z0": 1e6}, rate=1e5)
        OrnsteinUhlenbeck(diffusion={'Z0': 1000000.0}, rate={'Z0': 100000.0}, mean={})
    """

    kind = "ornstein-uhlenbeck"

    def __init__(self, diffusion: Rows, *, rate: Quantity | PerTerm, mean: PerTerm | None = None) -> None:
        self.loadings = Loadings(diffusion, "diffusion", "Hz/√s")
        self.mean = per_term(mean, "mean", "Hz")
        moving = [*self.loadings.rows, *self.mean]
        if isinstance(rate, Mapping):
            self.rate = per_term(rate, "rate", "1/s")
        else:
            self.rate = dict.fromkeys(moving, checked("rate", rate, "1/s", low=0, high=_LARGEST))
        for term in (*moving, *self.rate):
            if term not in self.rate:
                raise InputError(f"rate: {term} has none. Give one rate, or one for each term that moves.")
            checked(f"rate of {term}", self.rate[term], "1/s", low=0, high=_LARGEST)
        self.settings = {"diffusion": self.loadings, "rate": self.rate, "mean": self.mean}


class StaticDisorder(Process):
    """Quasi-static noise: c gains spread·ξ, with standard normal ξ that are drawn once for each shot.

    Args:
        spread: In Hz. For each term a bare number, for a ξ of its own, or a row with a column for each shared
            ξ.

    Example:
        >>> sehlab.model.StaticDisorder({"Z0": "2 kHz"})
        StaticDisorder(spread={'Z0': 2000.0})
    """

    kind = "static-disorder"

    def __init__(self, spread: Rows) -> None:
        self.loadings = Loadings(spread, "spread", "Hz")
        self.settings = {"spread": self.loadings}


class Flicker(Process):
    """Gaussian noise with the one-sided spectrum amplitude²/f. Each shot finds it in its steady state.

    It is a sum of Ornstein-Uhlenbeck processes of equal variance, with rates about a factor of 4 apart.

    Args:
        amplitude: In Hz: a number or a row for each term, as for the diffusion of `Brownian`.
        low: The frequency below which the spectrum is flat, in Hz.
        high: The frequency above which it falls as 1/f², in Hz.

    Example:
        >>> sehlab.model.Flicker({"Z0": "2 kHz"}, high="1 MHz")
        Flicker(amplitude={'Z0': 2000.0}, low=0.001, high=1000000.0)
    """

    kind = "flicker"

    def __init__(
        self, amplitude: Rows, *, low: Quantity = LOWEST_FREQUENCY, high: Quantity = HIGHEST_FREQUENCY
    ) -> None:
        self.loadings = Loadings(amplitude, "amplitude", "Hz")
        self.low = checked("low", low, "Hz", low=1e-9, high=1e12)
        self.high = checked("high", high, "Hz", low=1e-9, high=1e12)
        if self.high <= self.low:
            raise InputError(f"high ({self.high:g} Hz) must be above low ({self.low:g} Hz)")
        self.settings = {"amplitude": self.loadings}
        self.shared_settings = {"low": self.low, "high": self.high}


class Telegraph(Process):
    """Random telegraph noise: c hops between size/2 below and above its value, as a fluctuator switches.

    Each shot finds the fluctuator in its steady state.

    Args:
        size: In Hz. For each term a bare number, for a fluctuator of its own, or a row with a column for each
            fluctuator that the terms share.
        rate: The rate at which a fluctuator leaves each state, in 1/s, or the rates of its hops up and down.

    Example:
        >>> sehlab.model.Telegraph({"Z0": "5 kHz"}, rate=(1e3, 4e3))
        Telegraph(size={'Z0': 5000.0}, rate=[1000.0, 4000.0])
    """

    kind = "telegraph"

    def __init__(self, size: Rows, *, rate: Quantity | Iterable[Quantity]) -> None:
        self.loadings, self.rate = Loadings(size, "size", "Hz"), rate_pair(rate)
        self.settings = {"size": self.loadings}
        self.shared_settings = {"rate": list(self.rate)}


class GeometricBrownian(Process):
    """Noise in proportion to each coefficient: dc = c·(growth·dt + volatility·dW), in Itô's sense.

    Args:
        volatility: In 1/√s: a number or a row for each term, as for the diffusion of `Brownian`.
        growth: For each term, in 1/s.

    Example:
        >>> sehlab.model.GeometricBrownian({"X0 X1": 30})
        GeometricBrownian(volatility={'X0 X1': 30.0}, growth={})
    """

    kind = "geometric-brownian"

    def __init__(self, volatility: Rows, *, growth: PerTerm | None = None) -> None:
        self.loadings = Loadings(volatility, "volatility", "1/√s")
        self.growth = per_term(growth, "growth", "1/s")
        self.settings = {"volatility": self.loadings, "growth": self.growth}


class SDE(Process):
    """Any stochastic differential equation: dc = drift(c, t)·dt + diffusion(c, t)·dW, in Itô's sense.

    `c` holds the coefficients of many paths in Hz, with shape (paths, terms) and the terms in the
    Hamiltonian's order. `t` is in s. The functions may be called from several threads, and must keep no
    state.

    Args:
        drift: Gives Hz/s, with shape (paths, terms) or (terms,).
        diffusion: Gives Hz/√s, with shape (paths, terms, sources) or (terms, sources).
        sources: The count of independent Wiener processes.

    Example:
        >>> from sehlab.model import SDE, Hamiltonian
        >>> noise = SDE(lambda c, t: -1e5 * c, lambda c, t: np.array([[3e6]]), sources=1)
        >>> Hamiltonian({"Z0": 20e3}, noise).noise[0].sources
        1
    """

    kind = "python"

    def __init__(
        self, drift: Callable[[Any, float], Any], diffusion: Callable[[Any, float], Any], *, sources: int
    ) -> None:
        for name, function in (("drift", drift), ("diffusion", diffusion)):
            if not callable(function):
                raise InputError(f"{name} must be a function of (c, t), got {function!r}")
        self.drift, self.diffusion = drift, diffusion
        self.sources = checked_count("sources", sources, low=1, high=10**6)
        self.settings = {}
