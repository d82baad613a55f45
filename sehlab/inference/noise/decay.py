"""Decides which law a curve of contrast against delay follows."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc, fdtri, ndtri

from sehlab.inference.noise.curve import Curve
from sehlab.inference.noise.laws import EVERY_SHAPE, POWERS, Fit, Fitter, Shape
from sehlab.inference.noise.parameters import Profiles, model_free_bounds, safe_settings
from sehlab.inference.noise.results import DecayResult, Estimate, finite, rounded

FEWEST_DELAYS = 8
OU_PROPER = (0.5, 10.0)
"""Rate times decay time. Below this range the noise is called Brownian and above it T2, if those fit."""

_LOG_PROPER = math.log(OU_PROPER[0]), math.log(OU_PROPER[1])
_FALSE_REJECTION = 2e-3  # the chance of ruling out the true law
_FALSE_MISFIT = 1e-4  # the chance that the true law's χ² is called too high
_WORST_SCATTER = 5.0  # χ² per point
_FITTED = 4  # the most parameters that a mix needs in practice


def identify(curve: Curve, confidence: float) -> DecayResult:
    """Fit each decay law, name the one that alone fits, and give its parameters with their intervals."""
    result = DecayResult(status="too_few_points", confidence=confidence, curve=curve)
    if (delays := np.unique(curve.delays).size) < FEWEST_DELAYS or curve.free_points < FEWEST_DELAYS:
        message = f"{delays} different delays are too few to tell the laws apart: it takes {FEWEST_DELAYS}"
        return without_law(result, "too_few_points", f"{message}, and more for a fringe.")
    result = replace(result, longest_delay=float(curve.delays.max()))
    return _LawComparison(curve, confidence).conclusion(result)


def without_law(result: DecayResult, status: str, message: str) -> DecayResult:
    """A result that names no law, with the bounds that hold whatever the law is."""
    bare = replace(result, status=status, message=message, law=None, standing=(), parameters={})
    curve = result.curve
    bounds = model_free_bounds(curve, -ndtri((1 - bare.confidence) / curve.delays.size)) if curve else None
    if not bounds:
        return replace(bare, max_diffusion=None, sense_settings={})
    settings = {"max_diffusion": rounded(bounds[1], up=True), "t2": rounded(bounds[0], up=False)}
    return replace(bare, max_diffusion=settings["max_diffusion"], sense_settings=settings)


class _LawComparison:
    """Likelihood-ratio tests of each law against the best mix of them all.

    A law is plausible unless that mix lowers χ² by more than `margin`.
    """

    def __init__(self, curve: Curve, confidence: float) -> None:
        self.curve, self.fitter = curve, Fitter(curve)
        self.fits = {law: self.fitter.fit([law]) for law in POWERS} | {"ou": self.fitter.fit_ou()}
        mix = self.fitter.fit([*EVERY_SHAPE, self.fits["ou"].log_rate])
        self.best = min(mix, *self.fits.values(), key=lambda fit: fit.chi2)
        self.freedom = curve.free_points - _FITTED
        self.scatter = self.best.chi2 / self.freedom
        self.errors_hold = curve.errors_known and chdtrc(self.freedom, self.best.chi2) > 0.01
        self.variance = 1.0 if self.errors_hold else max(self.scatter, curve.least_variance)
        self.margin = self._rise(2, _FALSE_REJECTION)
        self.profiles = Profiles(self.fitter, self._rise(1, 1 - confidence))

    def conclusion(self, result: DecayResult) -> DecayResult:
        """The result with its status, law, parameters and bounds filled in."""
        fits = self.fits | {"mixed": self.best}
        variance = 1 if self.curve.errors_known else self.variance
        chi2 = {law: fit.chi2 / variance for law, fit in fits.items()}
        result = replace(result, fits=fits, chi2=chi2, degrees_of_freedom=self.freedom)
        if self._has_no_contrast():
            return replace(result, status="no_contrast", message="No contrast shows at any delay.")
        if self._nothing_fits():
            return self._refusal(result)
        if self.curve.errors_known and not self.errors_hold:
            ratio = math.sqrt(self.scatter)
            note = f"The points scatter {ratio:.2g} times their errors, which is allowed for."
            result = replace(result, notes=(note,))
        plausible = self._plausible_laws()
        if self._is_plausible(self.fitter.fit([])):
            message = "No decay shows up to the longest delay, so there are only bounds."
            result = replace(result, status="no_decay", message=message, parameters=self._mix()[0])
        elif len(plausible) > 1:
            message = "More than one law fits. More shots, or delays that span the whole decay, would decide."
            result = replace(result, status="undecided", message=message, parameters=self._mix()[0])
        elif plausible:
            law = plausible[0]
            result = replace(result, status="identified", law=law, parameters=self._alone(law))
        else:
            parameters, fit = self._mix()
            message = "No single law fits, and a mix of them does."
            result = replace(result, status="mixed", law="mixed", message=message, parameters=parameters)
            result.fits["mixed"] = fit
            if "ou_rate" not in parameters and self._is_plausible(self._t2_and_ou()):
                note = "T2 with Ornstein-Uhlenbeck noise fits as well, and would change these parameters."
                result = replace(result, notes=(*result.notes, note))
        return self._with_bounds(replace(result, standing=plausible))

    def _rise(self, parameters: int, alpha: float) -> float:
        """The rise in χ² that chance exceeds this rarely."""
        freedom = 1e9 if self.errors_hold else self.freedom
        return self.variance * parameters * float(fdtri(parameters, freedom, 1 - alpha))

    def _is_plausible(self, fit: Fit) -> bool:
        return fit.chi2 - self.best.chi2 < self.margin

    def _plausible_laws(self) -> tuple[str, ...]:
        plausible = [law for law, fit in self.fits.items() if self._is_plausible(fit)]
        # Ornstein-Uhlenbeck fits whenever one of its limits does, so then it must also fit away from them.
        limits = {"t2", "static" if self.curve.stationary else "brownian"} & set(plausible)
        if "ou" in plausible and limits and not self._is_plausible(self.fitter.fit_ou((), _LOG_PROPER)):
            plausible.remove("ou")
        # T2 with one other law has no more parameters, and is as likely on a real qubit.
        with_t2 = (self.fitter.fit(["t2", law]) for law in ("static", "brownian"))
        if plausible == ["ou"] and any(map(self._is_plausible, with_t2)):
            plausible.append("mixed")
        return tuple(plausible)

    def _residuals(self, contrast: np.ndarray) -> np.ndarray:
        return self.curve.whitened(self.curve.values - self.curve.expected(contrast)[0])

    def _has_no_contrast(self) -> bool:
        residuals = self._residuals(0 * self.curve.delays)
        return float(residuals @ residuals) - self.best.chi2 <= self._rise(3, 1e-6)

    def _nothing_fits(self) -> bool:
        """Whether the best mix misses by more than chance, and not merely by white scatter."""
        if self.scatter < self.variance and not self.errors_hold:
            return False
        curve = self.curve
        residuals = self._residuals(self.best.contrast(curve.delays))
        order = np.argsort(curve.delays, kind="stable")
        # Times the fringe, a wrong envelope misses on the same side from one delay to the next.
        along = (residuals * curve.gains)[order]
        lag_one = float(np.sum(along[1:] * along[:-1])) / (float(along @ along) or 1.0)
        correlation = lag_one * math.sqrt(along.size / (1.5 if np.ndim(curve.gains) else 1))
        if not curve.errors_known:
            return correlation > min(3.5, 0.55 * math.sqrt(along.size))
        too_far = chdtrc(self.freedom, self.best.chi2) < _FALSE_MISFIT
        return bool(too_far and (correlation > 2 or self.scatter > _WORST_SCATTER))

    def _refusal(self, result: DecayResult) -> DecayResult:
        if self._revives():
            message = "The contrast falls and comes back, as when two tones beat. No decay law does that."
            return without_law(result, "two_tones", message)
        causes = "the qubit may beat or have changed, or the errors be understated"
        return without_law(result, "no_fit", f"No law fits, nor any mix: {causes}.")

    def _revives(self) -> bool:
        """Whether the contrast falls and then clearly rises again."""
        if np.ndim(self.curve.gains):
            return False
        order = np.argsort(self.curve.delays)
        sizes, errors = np.abs(self.curve.values[order]), self.curve.errors[order]
        errors = errors if self.curve.errors_known else 0 * errors
        dips = np.minimum.accumulate(sizes + 3 * errors)
        return bool(np.any((sizes - 3 * errors - dips > 0.1 * sizes.max()) & (dips < 0.4 * sizes[0])))

    def _t2_and_ou(self) -> Fit:
        return self.fitter.fit_ou(["t2"], _LOG_PROPER)

    def _alone(self, law: str) -> dict[str, Estimate]:
        """The parameters of a law, with intervals that assume that no other acts."""
        return self.profiles.of_ou(self.fits["ou"]) if law == "ou" else self.profiles.of_power(law)

    def _mix(self) -> tuple[dict[str, Estimate], Fit]:
        """T2, static and Brownian together; with Ornstein-Uhlenbeck noise only if they need it."""
        fit = self.fitter.fit(list(POWERS))
        if self._is_plausible(fit):
            parameters: dict[str, Estimate] = {}
            for law in POWERS:
                parameters |= self.profiles.of_power(law, [other for other in POWERS if other != law])
            return parameters, fit
        others: list[str] = ["t2"]
        if not self._is_plausible(fit := self.fitter.fit_ou(others)):
            fit = self.fitter.fit_ou(others := list(POWERS))
        parameters = {}
        for law in others:
            rest: list[Shape] = [other for other in others if other != law]
            # Rates on both sides of the best stand in for a free one.
            rest += [fit.log_rate + shift for shift in (-2, -0.7, -0.25, 0, 0.25, 0.7, 2)]
            parameters |= self.profiles.of_power(law, rest)
        return parameters | self.profiles.of_ou(fit, others), fit

    def _with_bounds(self, result: DecayResult) -> DecayResult:
        """The Brownian part is bounded with every other law free, so naming the wrong law cannot break it."""
        others = [shape for shape in EVERY_SHAPE if shape != "brownian"]
        brownian = self.profiles.of_power("brownian", others)["diffusion"].high
        settings = safe_settings(result.parameters, brownian, self.best)
        if self.curve.absolute and self.best.amplitude < 0.97:
            settings["readout_error"] = (1 - self.best.amplitude) / 2
        # Ornstein-Uhlenbeck noise never moves the detuning more than Brownian noise of the same diffusion.
        found = result.parameters
        if result.status == "undecided" and "ou" in result.standing and "t2" not in result.standing:
            found = self._alone("ou")
        ou = finite(found["ou_diffusion"].high) if "ou_diffusion" in found else None
        most = max(settings["max_diffusion"], ou or 0.0)
        if "ou_rate" in settings and result.law == "ou":
            del settings["max_diffusion"]
        usable = all(map(math.isfinite, settings.values())) and settings.get("t2") != 0
        safe = {name: rounded(value, up=name not in ("t2", "ou_rate")) for name, value in settings.items()}
        bound = finite(rounded(most, up=True))
        return replace(result, max_diffusion=bound, sense_settings=safe if usable else {})
