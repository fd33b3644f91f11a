"""The losses ℓ(y, η) that a GLM can minimise, where η is the linear predictor.

A loss gives its value and its derivatives for each row. It also knows the range of the response.
`SquaredLoss` documents the members that all losses share.
"""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from predreg._core import checks
from predreg._core.errors import InputTypeError
from predreg._core.types import Array, Mask
from predreg._estimators.deviances import (
    DISTRIBUTIONS,
    Derivatives,
    deviance_of,
    is_convex,
    link_name,
)

_FAMILIES = {"logistic": "Binomial", "poisson": "Poisson", "gamma": "Gamma"}
# On any interval, the inverse of each of these links is steepest at an end or at 0.
_PLAIN_LINKS = frozenset(
    {"identity", "log", "logit", "probit", "cauchy", "cloglog", "loglog"}
    | {"power", "sqrt", "inversepower", "inversesquared"}
)
# A larger mean counts as overflow. It is clipped to this value so that its powers stay finite.
_LARGEST_MEAN = 1e100


@dataclass(frozen=True)
class SquaredLoss:
    """The loss (y - η)²/2. It is also the base class of the other losses that have no link."""

    @property
    def name(self) -> str:
        return "squared"

    @property
    def limits(self) -> tuple[float, float]:
        """The lower and upper end of the range of the response."""
        return -np.inf, np.inf

    @property
    def convex(self) -> bool:
        return True

    @property
    def bend_length(self) -> float | None:
        """The distance in η over which ℓ'' changes markedly, or None if no one distance applies."""
        return None

    @property
    def precision(self) -> float:
        """Newton's method stops once a step moves no η further than this distance."""
        return 0.0

    @property
    def extra_curvature(self) -> float:
        """A tiny part of ℓ'' that `derivatives` leaves out, so that flat rows can be told apart."""
        return 0.0

    def impossible(self, y: Array) -> Mask:
        """Return a mask of the responses that this loss cannot take."""
        return np.zeros(len(y), dtype=bool)

    def values(self, y: Array, predictor: Array) -> Array:
        return (y - predictor) ** 2 / 2

    def derivatives(self, y: Array, predictor: Array) -> Derivatives:
        return Derivatives(predictor - y, np.ones(len(y)), np.ones(len(y)))


@dataclass(frozen=True)
class HuberLoss(SquaredLoss):
    """Huber's loss: quadratic for residuals up to `threshold` (in units of y), then linear."""

    threshold: float

    @property
    def name(self) -> str:
        return f"huber at {self.threshold:g}"

    @property
    def bend_length(self) -> float | None:
        return self.threshold

    def values(self, y: Array, predictor: Array) -> Array:
        size = np.abs(y - predictor)
        capped = np.minimum(size, self.threshold)
        return np.asarray(capped * (size - capped / 2))

    def derivatives(self, y: Array, predictor: Array) -> Derivatives:
        excess = predictor - y
        threshold = self.threshold
        size = np.abs(excess)
        return Derivatives(
            np.clip(excess, -threshold, threshold),
            1.0 * (size <= threshold),
            threshold / np.maximum(size, threshold),
        )


@dataclass(frozen=True)
class FamilyLoss:
    """Half the unit deviance of a statsmodels family, with that family's link."""

    family: Any

    @property
    def name(self) -> str:
        return f"{type(self.family).__name__} with {type(self.family.link).__name__} link"

    def _is(self, *names: str) -> bool:
        """Return whether the family is one of the named classes, or a subclass of one."""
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

    @property
    def convex(self) -> bool:
        return is_convex(deviance_of(self.family))

    @property
    def bend_length(self) -> float | None:
        return 1.0 if link_name(self.family.link) in ("log", *DISTRIBUTIONS) else None

    @property
    def precision(self) -> float:
        return 1e-9 * (self.bend_length or 0.0)

    @property
    def extra_curvature(self) -> float:
        return 0.0

    @cached_property
    def restricted(self) -> bool:
        """Whether some linear predictors of moderate size give no mean in the family's range."""
        return not self.valid(np.array([-30.0, -0.5, 0.0, 0.5, 30.0])).all()

    @property
    def _one_sided(self) -> bool:
        """Whether the link is a power of μ that is never negative."""
        return getattr(self.family.link, "power", 1) not in (1, -1)

    def _inverse(self, predictor: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(self.family.link.inverse(predictor), dtype=np.float64)

    def valid(self, predictor: Array) -> Mask:
        """Return a mask of the linear predictors that give a mean in the family's range."""
        mean, (low, high) = self._inverse(predictor), self.limits
        inside = (mean >= max(low, -_LARGEST_MEAN)) & (mean <= min(high, _LARGEST_MEAN))
        return inside & (predictor >= 0) if self._one_sided else inside

    def mean(self, predictor: Array) -> Array:
        """Return the inverse link of the linear predictors.

        The result is finite even where the predictor is not `valid`, so that every row has a score.
        To that end, a root of a negative number is continued as an odd function, like 1/η.
        """
        mean = self._inverse(predictor)
        if self._one_sided:
            mean = np.where(np.isnan(mean), -self._inverse(np.abs(predictor)), mean)
        return np.clip(mean, -_LARGEST_MEAN, _LARGEST_MEAN)

    def escapes(self, y: Array) -> Array:
        """Return, for each row, the direction of η in which its loss decreases without end.

        This is +1 for η → ∞, -1 for η → -∞, and 0 if the loss has a finite minimiser. Under the
        logit link, for example, it is +1 for y = 1 and -1 for y = 0. It serves to detect
        separation.
        """
        left, right = self._inverse(np.array([-np.inf, np.inf]))
        return np.asarray(1.0 * (y >= right) - (y <= left) if left < right else 1.0 * (y == right))

    def with_barrier(self, y: Array, share: float) -> Array:
        """Return the responses, with any that could draw a mean out of range moved inwards.

        Under the identity link, for example, a count of 0 does not resist a negative mean. Moving
        it by `share` of the way to the average response adds a logarithmic barrier to its loss. If
        no row needs a barrier, the result is the very object `y`.
        """
        if not self.restricted or getattr(self.family.link, "power", 1) == 0.5:
            return y
        exposed = np.isin(y, self.limits) & (self.escapes(y) == 0)
        return np.where(exposed, y + share * (y.mean() - y), y) if exposed.any() else y

    def scale(self, mean: Array) -> Array:
        """Return the square root of the variance function at these means, kept above 0."""
        variance = self.family.variance(np.clip(mean, *self.limits).ravel())
        return np.reshape(np.sqrt(np.maximum(variance, 1e-200)), mean.shape)

    def steepest(self, low: Array, high: Array) -> Array:
        """Return a bound on |dμ/dη| over each interval [low, high], or inf if none is known."""
        link = self.family.link
        if type(link).__name__.lower().replace("_", "") not in _PLAIN_LINKS:
            return np.full(len(low), np.inf)
        with np.errstate(all="ignore"):
            slopes = [np.abs(link.inverse_deriv(at)) for at in (low, high, np.clip(0, low, high))]
        return np.asarray(np.nan_to_num(np.max(slopes, axis=0), nan=np.inf, posinf=np.inf))

    def values(self, y: Array, predictor: Array) -> Array:
        """Return the loss of each row, which is inf if the row's mean is out of range."""
        with np.errstate(all="ignore"):
            values = deviance_of(self.family).values(y, predictor)
        if self._one_sided:
            # The loss has a pole at η = 0, and a step must not jump over it into the mirror image
            # on the other side. A response of 0 has no such pole.
            values[(predictor < 0) & (y != 0)] = np.inf
        if self.restricted:
            mean = self._inverse(predictor)
            values[(mean < self.limits[0]) | (mean > self.limits[1])] = np.inf
        values[np.isnan(values)] = np.inf
        return values

    def derivatives(self, y: Array, predictor: Array) -> Derivatives:
        with np.errstate(all="ignore"):
            slope, curvature, fallback = deviance_of(self.family).derivatives(y, predictor)
        return Derivatives(slope, curvature, np.maximum(fallback, 1e-300))


Loss = SquaredLoss | FamilyLoss


def parse_loss(loss: Any) -> Loss:
    """Return the `Loss` for a user's argument: a name, a statsmodels family or a `HuberT`."""
    if isinstance(loss, SquaredLoss):
        return loss
    names = ["squared", "huber", *_FAMILIES]
    if isinstance(loss, str) and checks.one_of("loss", loss, names) == "squared":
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
