"""Losses ℓ(y, η) of the linear predictor η, with their derivatives."""

import copy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from predreg._core import options
from predreg._core.errors import InputTypeError
from predreg._core.types import Array, Mask

_FAMILIES = {"logistic": "Binomial", "poisson": "Poisson", "gamma": "Gamma"}
# Links whose inverse is steepest at the ends of an interval or at 0.
_PLAIN_LINKS = frozenset(
    {"Identity", "Log", "Logit", "Probit", "Cauchy", "CLogLog", "LogLog"}
    | {"Power", "Sqrt", "InversePower", "InverseSquared"}
)


class Derivatives(NamedTuple):
    """ℓ' and ℓ'' in η, and a positive stand-in for ℓ'' where that is flat or negative."""

    slope: Array
    curvature: Array
    fallback: Array


@dataclass(frozen=True)
class SquaredLoss:
    """(y - η)²/2, on the whole line."""

    @property
    def name(self) -> str:
        return "squared"

    @property
    def limits(self) -> tuple[float, float]:
        return -np.inf, np.inf

    def impossible(self, y: Array) -> Mask:
        return np.zeros(len(y), dtype=bool)

    def total(self, y: Array, predictor: Array) -> float:
        return float(np.sum((y - predictor) ** 2) / 2)

    def derivatives(self, y: Array, predictor: Array) -> Derivatives:
        return Derivatives(predictor - y, np.ones(len(y)), np.ones(len(y)))


@dataclass(frozen=True)
class HuberLoss(SquaredLoss):
    """Squared for residuals up to `threshold`, in the units of y, and linear beyond."""

    threshold: float

    @property
    def name(self) -> str:
        return f"huber at {self.threshold:g}"

    def _norm(self) -> Any:
        from statsmodels.robust.norms import HuberT

        return HuberT(self.threshold)

    def total(self, y: Array, predictor: Array) -> float:
        return float(self._norm().rho(y - predictor).sum())

    def derivatives(self, y: Array, predictor: Array) -> Derivatives:
        norm, resid = self._norm(), y - predictor
        return Derivatives(-norm.psi(resid), 1.0 * norm.psi_deriv(resid), norm.weights(resid))


@dataclass(frozen=True)
class FamilyLoss:
    """Half the unit deviance of a statsmodels family, with that family's link."""

    family: Any

    @property
    def name(self) -> str:
        return f"{type(self.family).__name__} with {type(self.family.link).__name__} link"

    def _is(self, *names: str) -> bool:
        return any(kind.__name__ in names for kind in type(self.family).__mro__)

    @property
    def limits(self) -> tuple[float, float]:
        if self._is("Binomial"):
            return 0.0, 1.0
        if self._is("Poisson", "NegativeBinomial", "Gamma", "InverseGaussian"):
            return 0.0, np.inf
        return (0.0 if getattr(self.family, "var_power", 0) > 0 else -np.inf), np.inf

    def impossible(self, y: Array) -> Mask:
        low, high = self.limits
        positive = self._is("Gamma", "InverseGaussian") or getattr(self.family, "var_power", 0) >= 2
        return (y <= low if positive else y < low) | (y > high)

    def mean(self, predictor: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.asarray(self.family.link.inverse(predictor), dtype=np.float64)

    def spread(self, mean: Array) -> Array:
        """The square root of the variance function, kept above 0."""
        variance = self.family.variance(np.clip(mean, *self.limits).ravel())
        return np.reshape(np.sqrt(np.maximum(variance, 1e-200)), mean.shape)

    def steepest(self, low: Array, high: Array) -> Array:
        """A bound on |dμ/dη| over each interval [low, high]; inf where none is known."""
        link = self.family.link
        if type(link).__name__ not in _PLAIN_LINKS:
            return np.full(len(low), np.inf)
        with np.errstate(all="ignore"):
            slopes = [np.abs(link.inverse_deriv(at)) for at in (low, high, np.clip(0, low, high))]
        return np.asarray(np.nan_to_num(np.max(slopes, axis=0), nan=np.inf, posinf=np.inf))

    def total(self, y: Array, predictor: Array) -> float:
        with np.errstate(all="ignore"):
            mean = self.mean(predictor)
            if mean.min() < self.limits[0] or mean.max() > self.limits[1]:
                return np.inf
            return float(self.family.deviance(y, mean) / 2)

    def derivatives(self, y: Array, predictor: Array) -> Derivatives:
        family, link, mean = self.family, self.family.link, self.mean(predictor)
        pair = type(family).__name__, type(link).__name__
        if pair in (("Poisson", "Log"), ("Binomial", "Logit")):
            # With a canonical link dμ/dη cancels the variance, which may be all but 0.
            weights = np.maximum(family.variance(mean), 1e-300)
            return Derivatives(mean - y, weights, weights)
        if pair == ("Gamma", "Log"):
            return Derivatives(1 - y / mean, y / mean, np.ones(len(y)))
        variance, rise = family.variance(mean), link.inverse_deriv(predictor)
        expected = rise**2 / variance
        bend = (link.inverse_deriv2(predictor) - expected * family.variance.deriv(mean)) / variance
        return Derivatives((mean - y) * rise / variance, expected + (mean - y) * bend, expected)


Loss = SquaredLoss | FamilyLoss


def parse_loss(loss: Any) -> Loss:
    names = ["squared", "huber", *_FAMILIES]
    if isinstance(loss, str) and options.one_of("loss", loss, names) == "squared":
        return SquaredLoss()
    from statsmodels.genmod import families
    from statsmodels.robust.norms import HuberT

    if loss == "huber":
        loss = HuberT()
    elif isinstance(loss, str):
        link = families.links.Logit() if loss == "logistic" else families.links.Log()
        loss = getattr(families, _FAMILIES[loss])(link)
    if isinstance(loss, HuberT):
        return HuberLoss(float(loss.t))
    if isinstance(loss, families.Family):
        return FamilyLoss(copy.deepcopy(loss))
    raise InputTypeError(
        f"loss must be a name such as 'poisson', or an instance of a statsmodels family or of "
        f"HuberT, such as sm.families.Tweedie(var_power=1.5); got {loss!r}."
    )
