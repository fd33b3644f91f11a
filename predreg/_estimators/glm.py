"""Penalised GLMs, with the approximate leave-one-out fits of Cong and Liu (2025)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from predreg._core import options
from predreg._core.affine import Affine
from predreg._core.errors import FitError, warn
from predreg._core.factor import factorise
from predreg._core.types import Array, Index
from predreg._core.workers import Workers
from predreg._estimators.base import ApproximationCheck, Estimator, Fit, HeldOut, leaves_one_out
from predreg._estimators.linear import LinearFit, LinearFits
from predreg._estimators.losses import FamilyLoss, Loss, parse_loss
from predreg._estimators.newton import minimise
from predreg._estimators.penalty import Penalty
from predreg._estimators.sample import Sample

_CHECKED_ROWS = 3
# The check warns at this share of the mean absolute held-out residual.
_LARGE_ERROR = 0.25
# Where 1 - leverage is smaller, the Newton step is close to 0/0 and the row is refitted.
_LEAST_SLACK = 1e-6


@dataclass(frozen=True, init=False, repr=False)
class PenalizedGLM(Estimator):
    """Minimise Σℓᵢ + ridge·‖b‖²/2 + lasso·‖b‖₁ + pseudo_huber·Σ 4(√(1 + bⱼ²/4) - 1).

    ℓ is half the unit deviance, so squared loss is (y - η)²/2. The intercept is not penalised,
    and the columns are not standardised. Residuals are on the scale of the response.

    Parameters
    ----------
    loss : str, or a statsmodels family or ``HuberT``
        ``"squared"``, ``"huber"`` (threshold 1.345, in the units of y), ``"logistic"``,
        ``"poisson"`` or ``"gamma"`` (log link).
    ridge, lasso, pseudo_huber : float, at least 0
    loo : ``"approx"`` or ``"exact"``
        How single rows are left out: by one Newton step each, or by refitting.
        Larger folds are always refitted.

    Examples
    --------
    >>> PenalizedGLM("poisson", ridge=1)
    PenalizedGLM(Poisson with Log link, ridge=1, loo='approx')
    """

    _objective: Loss
    _penalty: Penalty
    loo: str

    @options.checked_keywords
    def __init__(
        self,
        loss: Any = "squared",
        *,
        ridge: float = 0.0,
        lasso: float = 0.0,
        pseudo_huber: float = 0.0,
        loo: str = "approx",
    ) -> None:
        given = {"ridge": ridge, "lasso": lasso, "pseudo_huber": pseudo_huber}
        penalty = Penalty(**{name: options.non_negative(name, given[name]) for name in given})
        object.__setattr__(self, "_objective", parse_loss(loss))
        object.__setattr__(self, "_penalty", penalty)
        object.__setattr__(self, "loo", options.one_of("loo", loo, ["approx", "exact"]))

    def __repr__(self) -> str:
        weights = "".join(f"{name}={v:g}, " for name, v in vars(self._penalty).items() if v)
        return f"PenalizedGLM({self._loss.name}, {weights}loo={self.loo!r})"

    @property
    def _loss(self) -> Loss:
        return self._objective

    def _fit(self, sample: Sample, start: Fit | None = None) -> LinearFit:
        X, loss = sample.rows.X, self._loss
        level = self._null_level(sample) if sample.intercept else None
        warm = start.line if isinstance(start, LinearFit) else None
        if self._penalty:
            origin = X.mean(axis=0) if sample.intercept else np.zeros(X.shape[1])
            # Newton's passes over a tall matrix are faster when it is stored by columns.
            columns, basis = np.subtract(X, origin, order="F"), None
            b = np.zeros(X.shape[1]) if warm is None else warm.matrix
            if warm is not None and sample.intercept:
                level = float(warm.at(origin))
        else:
            # Orthonormal columns make any design well conditioned, and give the shortest b.
            factors = factorise(X, sample.intercept)
            rank = factors.rows.shape[1] - sample.intercept
            columns = factors.rows[:, :rank]
            basis = factors.basis.then(np.eye(factors.rows.shape[1], rank))
            b = np.zeros(rank)
            if warm is not None:
                heights = warm(X)
                level = float(heights.mean()) if sample.intercept else None
                b = (heights - (level or 0.0)) @ columns
        offset = 0.0 if sample.rows.offset is None else sample.rows.offset
        level, b = minimise(columns, sample.y, offset, loss, self._penalty, level, b)
        line = Affine(origin, b, np.asarray(level)) if basis is None else basis.then(b, level)
        return LinearFit(line, loss if isinstance(loss, FamilyLoss) else None)

    def _null_level(self, sample: Sample) -> float:
        """An intercept to start from."""
        if not isinstance(loss := self._loss, FamilyLoss):
            return float(np.median(sample.net_y))
        mean = sample.y.mean()
        if mean in loss.limits:
            raise FitError(
                f"The fit ({loss.name}) has no finite intercept, because every response that it "
                f"was given is {mean:g}. It needs rows with other responses, in every fold."
            )
        offset = 0.0 if sample.rows.offset is None else sample.rows.offset.mean()
        return float(loss.family.link(mean) - offset)

    def _hold_out(self, sample: Sample, fold: Index, workers: Workers) -> HeldOut:
        if self.loo == "exact" or not leaves_one_out(fold):
            return super()._hold_out(sample, fold, workers)
        fit = self._fit(sample)
        basis, steps, resid, leverage = self._newton_steps(sample, fit)
        labels = fold[1 - leverage < _LEAST_SLACK]
        refits = self._refit(sample, fold, labels, fit, resid, workers)
        if (np.diff(fold) != 1).any():
            steps = steps[np.argsort(fold)]
        fits = LinearFits(fit, basis, steps).with_refits(labels, refits)
        if len(labels) == len(sample):
            return HeldOut(fit, fits, resid)
        return HeldOut(fit, fits, resid, self._check(sample, fit, resid, leverage))

    def _newton_steps(self, sample: Sample, fit: LinearFit) -> tuple[Affine, Array, Array, Array]:
        """(basis, steps, held-out residuals, leverages) by equation (2.13).

        In coordinates zᵢ where the Hessian is the identity, leaving out row i moves the fit by
        zᵢ ℓ'ᵢ / (1 - ‖zᵢ‖² ℓ''ᵢ). There are at most n coordinates, however many columns there are.
        The lasso keeps its active columns.
        """
        b, predictor = fit.line.matrix, fit.predictor(sample.rows)
        slope, curvature, fallback = self._loss.derivatives(sample.y, predictor)
        weights = np.where(curvature >= 0, curvature, fallback)
        bends = self._penalty.curvature(b)
        # In these units the penalty's Hessian is the identity, or 0.
        units = np.where(bends > 0, bends, 1.0) ** -0.5 * ((b != 0) | (not self._penalty.lasso))
        origin = fit.line.origin
        factors = factorise((sample.rows.X - origin) * units, sample.intercept)
        factors = factors.penalised(float(bends.any()), weights)
        basis = Affine(origin, factors.basis.matrix * units[:, None], factors.basis.at(0 * origin))

        norms = np.einsum("ij,ij->i", factors.rows, factors.rows)
        leverage = norms * weights
        pull = np.where(1 - leverage < _LEAST_SLACK, 0.0, slope) / np.maximum(
            1 - leverage, _LEAST_SLACK
        )
        resid = sample.y - fit.mean(predictor + norms * pull)
        # A step that leaves the link's domain approximates nothing: have the row refitted.
        failed = ~np.isfinite(resid)
        leverage[failed], pull[failed] = 1.0, 0.0
        return basis, factors.rows * pull[:, None], resid, leverage

    def _check(
        self, sample: Sample, fit: LinearFit, resid: Array, leverage: Array
    ) -> ApproximationCheck:
        approximated = np.flatnonzero(1 - leverage >= _LEAST_SLACK)
        rows = approximated[np.argsort(-leverage[approximated])[:_CHECKED_ROWS]]
        own = np.arange(len(sample))
        try:
            exact = np.array([self._fit_without(sample, own, fit, row)[2][0] for row in rows])
            error = float(np.abs(exact - resid[rows]).max())
        except FitError:
            error = np.inf
        typical = float(np.abs(resid).mean())
        if error > _LARGE_ERROR * typical + 1e-9 * np.abs(sample.y).max():
            found = f"differ by up to {error:.3g}" if error < np.inf else "do not all exist"
            warn(
                f"Approximate leave-one-out is poor here: refits of the {len(rows)} rows with the "
                f"most leverage {found}, beside a mean absolute residual of {typical:.3g}. "
                'Use loo="exact", a larger ridge, or CVPlus.'
            )
        return ApproximationCheck(len(rows), error, typical)
