"""The losses of the GLM families, and their derivatives in the linear predictor η.

The loss ℓ of a row is half its unit deviance. In the code, `z` stands for η.

statsmodels has these deviances too, but it clips means and ratios near the ends of their range.
That caps the loss of a gross outlier and moves the minimiser, so its families are worked out again
here in logarithms. A trial step may overflow, so callers must silence floating-point warnings.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from predreg._core.types import Array


class Derivatives(NamedTuple):
    """The derivatives of each row's loss with respect to η.

    Attributes
    ----------
    slope : ℓ'
    curvature : ℓ''
    fallback : a positive substitute for ℓ'' where that is 0 or negative, such as its expectation
    """

    slope: Array
    curvature: Array
    fallback: Array

    def times(self, weight: Array | None) -> "Derivatives":
        """Return the derivatives multiplied by the rows' weights, if there are any."""
        return self if weight is None else Derivatives(*(part * weight for part in self))


class WithDerivatives(NamedTuple):
    """A function of η, with its first two derivatives."""

    value: Array
    slope: Array
    curvature: Array


def _log_logistic(z: Array) -> WithDerivatives:
    """Return log F(z) and its derivatives, for the logistic distribution function F."""
    from scipy import special

    rest = special.expit(-z)
    return WithDerivatives(special.log_expit(z), rest, -rest * special.expit(z))


def _log_normal(z: Array) -> WithDerivatives:
    """Return log Φ(z) and its derivatives, for the normal distribution function Φ."""
    from scipy import special

    hazard = np.sqrt(2 / np.pi) / special.erfcx(-z / np.sqrt(2))
    # Far in the left tail, z + hazard loses its digits. The product is almost exactly 1 there.
    bend = np.where(z < -1e4, 1.0, hazard * (z + hazard))
    return WithDerivatives(special.log_ndtr(z), hazard, -bend)


def _log_cauchy(z: Array) -> WithDerivatives:
    """Return log F(z) and its derivatives, for the Cauchy distribution function F."""
    tail = np.arctan2(1, np.abs(z)) / np.pi
    value = np.where(z < 0, np.log(tail), np.log1p(-tail))
    slope = np.exp(-value) / (np.pi * (1 + z**2))
    return WithDerivatives(value, slope, -slope * (2 * z / (1 + z**2) + slope))


def _log_gumbel_max(z: Array) -> WithDerivatives:
    """Return log F(z) and its derivatives, for F(z) = exp(-e⁻ᶻ)."""
    rate = np.exp(-z)
    return WithDerivatives(-rate, rate, -rate)


def _log_gumbel_min(z: Array) -> WithDerivatives:
    """Return log F(z) and its derivatives, for F(z) = 1 - exp(-eᶻ)."""
    from scipy import special

    # exp overflows a little above 700.
    rate = np.exp(np.minimum(z, 700))
    value = np.where(z < 0, z + np.log(special.exprel(-rate)), np.log1p(-np.exp(-rate)))
    slope = 1 / special.exprel(rate)
    # For a tiny rate, slope + rate - 1 loses its digits, so its leading term is used instead.
    excess = np.where(z < -15, rate / 2, slope + rate - 1)
    return WithDerivatives(value, slope, -slope * excess)


# These links have μ = F(η) for a distribution function F. Each has the pair log F and log G, where
# G(z) = 1 - F(-z) is the mirror image of F. So log(1 - μ) = log G(-η), without any subtraction.
DISTRIBUTIONS: dict[
    str, tuple[Callable[[Array], WithDerivatives], Callable[[Array], WithDerivatives]]
] = {
    "logit": (_log_logistic, _log_logistic),
    "probit": (_log_normal, _log_normal),
    "cauchy": (_log_cauchy, _log_cauchy),
    "cloglog": (_log_gumbel_min, _log_gumbel_max),
    "loglog": (_log_gumbel_max, _log_gumbel_min),
}


def link_name(link: Any) -> str:
    """Return the link's name in lower case, which also covers statsmodels' older spellings."""
    name = type(link).__name__.lower()
    if name == "cdflink":
        return {"norm": "probit", "logistic": "logit", "cauchy": "cauchy"}.get(
            getattr(link.dbn, "name", ""), name
        )
    return name


def _logarithm(value: Array, slope: Array, curvature: Array) -> WithDerivatives:
    """Return log f and its derivatives, given f and its derivatives."""
    ratio = slope / value
    return WithDerivatives(np.log(value), ratio, curvature / value - ratio**2)


def _inverse(link: Any, z: Array) -> WithDerivatives:
    """Return the mean μ = link⁻¹(z) and its derivatives."""
    return WithDerivatives(link.inverse(z), link.inverse_deriv(z), link.inverse_deriv2(z))


def _times(share: Array, values: Array) -> Array:
    """Return the product, where 0 times infinity counts as 0."""
    return np.where(share == 0, 0.0, share * values)


@dataclass(frozen=True)
class BinomialDeviance:
    """The binomial loss, y log(y/μ) + (1 - y) log((1 - y)/(1 - μ))."""

    link: Any

    def _log_chances(self, z: Array) -> tuple[WithDerivatives, WithDerivatives]:
        """Return log μ and log(1 - μ), each with its derivatives."""
        name = link_name(self.link)
        if name in DISTRIBUTIONS:
            log_cdf, mirror_image = DISTRIBUTIONS[name]
            mirrored = mirror_image(-z)
            return log_cdf(z), WithDerivatives(mirrored.value, -mirrored.slope, mirrored.curvature)
        if name in ("log", "logc"):
            straight = WithDerivatives(z, np.ones(z.shape), np.zeros(z.shape))
            rest = _logarithm(-np.expm1(z), -np.exp(z), -np.exp(z))
            return (straight, rest) if name == "log" else (rest, straight)
        mean = _inverse(self.link, z)
        return _logarithm(*mean), _logarithm(1 - mean.value, -mean.slope, -mean.curvature)

    def values(self, y: Array, z: Array) -> Array:
        from scipy import special

        one, zero = self._log_chances(z)
        entropy = special.entr(y) + special.entr(1 - y)
        return np.asarray(-_times(y, one.value) - _times(1 - y, zero.value) - entropy)

    def derivatives(self, y: Array, z: Array) -> Derivatives:
        one, zero = self._log_chances(z)
        return Derivatives(
            -_times(y, one.slope) - _times(1 - y, zero.slope),
            -_times(y, one.curvature) - _times(1 - y, zero.curvature),
            np.nan_to_num(-one.slope * zero.slope),
        )


def _log_mean(link: Any, z: Array) -> Array:
    return z if link_name(link) == "log" else np.asarray(np.log(link.inverse(z)))


def _through_link(link: Any, z: Array, in_log_mean: Derivatives) -> Derivatives:
    """Return the derivatives in η from those in log μ, by the chain rule."""
    if link_name(link) == "log":
        return in_log_mean
    slope, curvature, fallback = in_log_mean
    _, rise, bend = _logarithm(*_inverse(link, z))
    return Derivatives(slope * rise, curvature * rise**2 + slope * bend, fallback * rise**2)


@dataclass(frozen=True)
class PowerDeviance:
    """The loss for the variance μ^power: Poisson (1), gamma (2), inverse Gaussian (3), Tweedie."""

    link: Any
    power: float

    def values(self, y: Array, z: Array) -> Array:
        """Return the loss, y^a (I(a) - I(a - 1)).

        Here a = 2 - power, and I(r) is the integral of exp(rt) from t = 0 to log(μ/y). This one
        form covers every power, and stays accurate near the powers 1 and 2.
        """
        log_mean = _log_mean(self.link, z)
        exponent = 2 - self.power
        gap = log_mean - np.log(y)

        def integral(rate: float) -> Array:
            return np.expm1(rate * gap) / rate if rate else gap

        values = y**exponent * (integral(exponent) - integral(exponent - 1))
        if exponent > 0:
            return np.where(y == 0, np.exp(exponent * log_mean) / exponent, values)
        return np.asarray(values)

    def derivatives(self, y: Array, z: Array) -> Derivatives:
        log_mean = _log_mean(self.link, z)
        exponent = 2 - self.power
        expected = np.exp(exponent * log_mean)
        if self.power == 1:
            return _through_link(self.link, z, Derivatives(expected - y, expected, expected))
        observed = _times(y, np.exp((exponent - 1) * log_mean))
        curvature = exponent * expected + (1 - exponent) * observed
        return _through_link(self.link, z, Derivatives(expected - observed, curvature, expected))


@dataclass(frozen=True)
class NegativeBinomialDeviance:
    """The negative binomial loss, for the variance μ + μ²/size."""

    link: Any
    size: float

    def values(self, y: Array, z: Array) -> Array:
        from scipy import special

        log_odds = _log_mean(self.link, z) - np.log(self.size)

        def loss(at: Array) -> Array:
            return np.asarray(
                -_times(y, special.log_expit(at)) - self.size * special.log_expit(-at)
            )

        return loss(log_odds) - loss(np.log(y / self.size))

    def derivatives(self, y: Array, z: Array) -> Derivatives:
        from scipy import special

        log_odds = _log_mean(self.link, z) - np.log(self.size)
        share = special.expit(log_odds)
        rest = special.expit(-log_odds)
        expected = self.size * share
        in_log_mean = Derivatives(expected - y * rest, (y + self.size) * share * rest, expected)
        return _through_link(self.link, z, in_log_mean)


@dataclass(frozen=True)
class FamilyDeviance:
    """The loss of any other family, computed by that family's own methods."""

    family: Any

    def values(self, y: Array, z: Array) -> Array:
        return np.asarray(self.family.resid_dev(y, self.family.link.inverse(z)) ** 2 / 2)

    def derivatives(self, y: Array, z: Array) -> Derivatives:
        mean, rise, bend = _inverse(self.family.link, z)
        variance = self.family.variance(mean)
        expected = rise**2 / variance
        turn = (bend - expected * self.family.variance.deriv(mean)) / variance
        return Derivatives((mean - y) * rise / variance, expected + (mean - y) * turn, expected)


Deviance = BinomialDeviance | PowerDeviance | NegativeBinomialDeviance | FamilyDeviance


def deviance_of(family: Any) -> Deviance:
    """Return the deviance that corresponds to a statsmodels family."""
    name = type(family).__name__
    if name == "Binomial":
        return BinomialDeviance(family.link)
    if name == "NegativeBinomial":
        return NegativeBinomialDeviance(family.link, 1 / family.alpha)
    powers = {"Poisson": 1, "Gamma": 2, "InverseGaussian": 3}
    power = family.var_power if name == "Tweedie" else powers.get(name, 0)
    return PowerDeviance(family.link, float(power)) if power >= 1 else FamilyDeviance(family)


def is_convex(deviance: Deviance) -> bool:
    """Return whether the loss is known to be convex in η, so that any start finds the minimum."""
    if isinstance(deviance, FamilyDeviance):
        return False
    name = link_name(deviance.link)
    if isinstance(deviance, BinomialDeviance):
        return name in ("logit", "probit", "cloglog", "loglog", "log", "logc", "identity")
    if isinstance(deviance, NegativeBinomialDeviance):
        return name == "log"
    if name == "log":
        return deviance.power <= 2
    # Each pair is the power of the variance function and the power of the link.
    convex_pairs = {(1, 1), (1, 0.5), (2, -1), (3, -1), (3, -2)}
    return (deviance.power, getattr(deviance.link, "power", None)) in convex_pairs
