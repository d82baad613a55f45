"""Turns the fitted weights of decay laws into physical parameters, with profile-likelihood intervals."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from sehlab.inference.noise.curve import Curve
from sehlab.inference.noise.laws import LOG_RATES, Fit, Fitter, Shape, best_over_rates, crossing, ou_unit
from sehlab.inference.noise.results import Estimate

_HEAVIEST = 1e9  # a weight that leaves no contrast at any delay that matters
_T2_MARGIN = 1.2  # for Ornstein-Uhlenbeck noise so fast that only its T2 is known
_FAR = 25.0  # on a logarithmic scale


class Profiles:
    """An interval holds every value at which χ², with the rest fitted again, rises by less than `rise`."""

    def __init__(self, fitter: Fitter, rise: float) -> None:
        self._fitter, self._rise, self._scale = fitter, rise, fitter.time_scale

    def of_power(self, law: str, others: Sequence[Shape] = ()) -> dict[str, Estimate]:
        """The parameter of t2, static or brownian, with the `others` free."""
        fit = self._fitter.fit([law, *others])

        def fit_at(weight: float) -> Fit:
            return self._fitter.fit(others, {law: weight})

        weights = fit.weights[law], *self._range(fit_at, fit, fit.weights[law], 0.05, (0.0, _HEAVIEST))
        value, low, high = (math.inf if weight == _HEAVIEST else weight for weight in weights)
        if law == "t2":
            return {"t2": Estimate(*(self._scale / w if w else math.inf for w in (value, high, low)))}
        if law == "static":
            sizes = (math.sqrt(2 * w) / (math.tau * self._scale) for w in (value, low, high))
            return {"static_disorder": Estimate(*sizes)}
        return {"diffusion": Estimate(*(self._diffusion(6 * w) for w in (value, low, high)))}

    def of_ou(self, fit: Fit, others: Sequence[Shape] = ()) -> dict[str, Estimate]:
        """The diffusion and rate of an Ornstein-Uhlenbeck fit, with the `others` free."""
        fitter, log_rate, stationary = self._fitter, fit.log_rate, fit.stationary
        rates = self._range(lambda rate: fitter.fit([rate, *others]), fit, log_rate, 0.2, LOG_RATES)
        # Only rates within their own interval can keep χ² this low.
        strength = math.log(max(fit.weights[log_rate], 1e-12) / ou_unit(log_rate, stationary))

        def fit_at(log_strength: float) -> Fit:
            def at_rate(rate: float) -> Fit:
                return fitter.fit(others, {rate: math.exp(log_strength) * ou_unit(rate, stationary)})

            return best_over_rates(at_rate, rates)

        weakest, strongest = self._range(fit_at, fit, strength, 0.2, (strength - _FAR, strength + _FAR))
        # At the T2 limit only the ratio of the two parameters is known.
        open_ended = rates[1] == LOG_RATES[1] or strongest == strength + _FAR
        to_nothing = weakest == strength - _FAR or (stationary and rates[0] == LOG_RATES[0])
        return {
            "ou_diffusion": Estimate(
                self._diffusion(math.exp(strength)),
                0.0 if to_nothing else self._diffusion(math.exp(weakest)),
                math.inf if open_ended else self._diffusion(math.exp(strongest)),
            ),
            "ou_rate": Estimate(
                math.exp(log_rate) / self._scale,
                0.0 if rates[0] == LOG_RATES[0] else math.exp(rates[0]) / self._scale,
                math.inf if rates[1] == LOG_RATES[1] else math.exp(rates[1]) / self._scale,
            ),
        }

    def _diffusion(self, strength: float) -> float:
        return math.sqrt(strength / self._scale**3) / math.tau

    def _range(
        self, fit_at: Callable[[float], Fit], fit: Fit, best: float, step: float, limits: tuple[float, float]
    ) -> tuple[float, float]:
        """The values on either side of `best` at which χ² has risen enough, or else the `limits`."""

        def excess(value: float) -> float:
            # The root is nearly a straight line, which the search needs few steps for.
            return math.sqrt(max(fit_at(value).chi2 - fit.chi2, 0) / self._rise) - 1

        ends = [(crossing(excess, best, step, limit), limit) for limit in limits]
        low, high = (limit if end is None else end for end, limit in ends)
        return low, high


def safe_settings(parameters: dict[str, Estimate], brownian: float, fit: Fit) -> dict[str, float]:
    """Settings for the paper's protocols: each parameter at the end of its interval that decays faster."""
    settings = {key: each.low if key in ("t2", "ou_rate") else each.high for key, each in parameters.items()}
    settings = {"max_diffusion": max(brownian, settings.pop("diffusion", 0.0))} | settings
    if "ou_rate" not in settings or (not fit.stationary and math.isfinite(settings["ou_diffusion"])):
        return settings
    # The protocols know only the form that starts from its mean. Both forms decay no faster than their
    # T2 limit, and the stationary one no faster than its static limit.
    diffusion, rate = settings.pop("ou_diffusion"), settings.pop("ou_rate")
    if math.isinf(diffusion):
        slope = sum(weight for shape, weight in fit.weights.items() if shape not in ("static", "brownian"))
        return settings | {"t2": fit.time_scale / (_T2_MARGIN * slope)}
    settings["max_diffusion"] = math.hypot(settings["max_diffusion"], diffusion)
    if rate * fit.time_scale > 2:
        dephasing = (math.tau * diffusion / rate) ** 2 / 2 + 1 / settings.get("t2", math.inf)
        return settings | {"t2": 1 / dephasing}
    spread = diffusion / math.sqrt(2 * rate) if rate else math.inf
    return settings | {"static_disorder": math.hypot(spread, settings.get("static_disorder", 0.0))}


def model_free_bounds(curve: Curve, z: float) -> tuple[float, float] | None:
    """The least T2 and the most diffusion, whatever else takes contrast: neither can take more than is gone.

    `z` standard errors must cover all of the delays at once.
    """
    if not (curve.absolute and curve.errors_known) or curve.nuisance is not None:
        return None
    least = np.abs(curve.values) - z * curve.errors
    if curve.floors is not None:  # the mean square of |X + iY| is C² plus the noise of both
        least = np.sqrt(np.maximum(np.maximum(least, 0) ** 2 - 2 * curve.floors**2, 0))
    shown = (least > 0) & (least < 1) & (curve.delays > 0)
    if not shown.any():
        return None
    lost, delays = -np.log(least[shown]), curve.delays[shown]
    return float(np.max(delays / lost)), float(np.min(np.sqrt(6 * lost / delays**3))) / math.tau
