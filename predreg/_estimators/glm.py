"""Penalised GLMs, with the approximate leave-one-out fits of Cong and Liu (2025)."""

from dataclasses import dataclass
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np

from predreg._core import checks
from predreg._core.affine import Affine
from predreg._core.blocks import row_norms
from predreg._core.errors import FitError
from predreg._core.factor import factorise
from predreg._core.messages import estimator, joined, keyword, setting
from predreg._core.types import Index
from predreg._core.workers import Workers
from predreg._estimators.approximate import leave_one_out
from predreg._estimators.base import Estimator, Fit, HeldOut, Projection, leaves_one_out
from predreg._estimators.least_squares import LeastSquares
from predreg._estimators.linear import LinearFit
from predreg._estimators.losses import FamilyLoss, Loss, SquaredLoss, parse_loss
from predreg._estimators.newton import Objective, Point, minimise
from predreg._estimators.penalty import Penalty
from predreg._estimators.sample import Sample
from predreg._estimators.ties import central_minimiser

# A row is remote if its leverage is this many times the average.
_REMOTE = 5

LossName: TypeAlias = Literal["squared", "huber", "logistic", "poisson", "gamma"]


# These are protocols because statsmodels declares no types: its classes would match any argument.
class Family(Protocol):
    """A GLM family of statsmodels, such as ``Tweedie(var_power=1.5)``."""

    def deviance(self, endog: Any, mu: Any, /) -> Any: ...


class HuberNorm(Protocol):
    """The robust norm ``HuberT`` of statsmodels."""

    @property
    def t(self) -> Any: ...


@dataclass(frozen=True, init=False, repr=False)
class PenalizedGLM(Estimator):
    """A generalised linear model or Huber regression with penalties, for ``estimator=``.

    It minimises Σℓᵢ + ridge·‖b‖²/2 + lasso·‖b‖₁ + pseudo_huber·Σ 4(√(1 + bⱼ²/4) - 1). Here ℓ is
    half the unit deviance, so squared loss is (y - η)²/2. The intercept is not penalised, and the
    columns are not standardised. Residuals are on the scale of the response.

    Parameters
    ----------
    loss : str, statsmodels family or HuberT, default "squared"
        One of ``"squared"``, ``"huber"``, ``"logistic"``, ``"poisson"`` and ``"gamma"``. The last
        two have the log link. Huber's threshold is 1.345 in the units of y; for another, give
        statsmodels' ``HuberT(t)``.
    ridge : float, default 0
        The weight of the squared penalty, at least 0.
    lasso : float, default 0
        The weight of the absolute penalty, at least 0.
    pseudo_huber : float, default 0
        The weight of a smooth penalty that is quadratic near 0 and linear far from it, at least 0.
    loo : {"approx", "exact"}, default "approx"
        How single rows are left out: by one Newton step each, or by refitting. With ``"approx"``,
        the guarantee is only asymptotic. Larger folds are always refitted, and so are rows whose
        step is unsafe. Squared loss with at most a ridge is `LeastSquares`, and exact either way.

    References
    ----------
    Cong and Liu (2025). Accelerating Conformal Prediction via Approximate Leave-One-Out. Equation
    (2.13).

    Examples
    --------
    >>> PenalizedGLM("poisson", ridge=1)
    PenalizedGLM(Poisson with Log link, ridge=1, loo='approx')
    """

    _objective: Loss
    _penalty: Penalty
    loo: Literal["approx", "exact"]

    @checks.checked_keywords
    def __init__(
        self,
        loss: LossName | Family | HuberNorm | SquaredLoss = "squared",
        *,
        ridge: float = 0.0,
        lasso: float = 0.0,
        pseudo_huber: float = 0.0,
        loo: Literal["approx", "exact"] = "approx",
    ) -> None:
        given = {"ridge": ridge, "lasso": lasso, "pseudo_huber": pseudo_huber}
        penalty = Penalty(**{name: checks.non_negative(name, given[name]) for name in given})
        object.__setattr__(self, "_objective", parse_loss(loss))
        object.__setattr__(self, "_penalty", penalty)
        object.__setattr__(self, "loo", checks.one_of("loo", loo, ["approx", "exact"]))

    def __repr__(self) -> str:
        penalties = [keyword(name, size) for name, size in vars(self._penalty).items() if size]
        settings = [self._loss.name, *penalties, setting("loo", self.loo)]
        return estimator("PenalizedGLM", joined(settings, ", "))

    @property
    def _loss(self) -> Loss:
        return self._objective

    @property
    def _least_squares(self) -> LeastSquares | None:
        """The same estimator in closed form, if there is one."""
        penalty = self._penalty
        if type(self._loss) is not SquaredLoss or penalty.lasso or penalty.pseudo_huber:
            return None
        return LeastSquares(penalty.ridge)

    def _fit(self, sample: Sample, start: Fit | None = None) -> LinearFit:
        if (closed_form := self._least_squares) is not None:
            return closed_form._fit(sample)
        if self._loss.convex:
            return self._descend(sample, start)[0]
        # The start would choose among local minima, so it must come from these rows alone.
        found = [self._descend(sample, None), *self._descend_from_the_bulk(sample)]
        return min(found, key=lambda pair: pair[1].at(pair[2]))[0]

    def _descend(self, sample: Sample, start: Fit | None) -> tuple[LinearFit, Objective, Point]:
        """Minimise the objective, from `start` or from the intercept alone.

        Return the fit, the objective, and the fit as a point in that objective's coordinates.
        """
        X = sample.rows.X
        loss = self._loss
        intercept = sample.intercept
        null_level = self._null_level(sample) if intercept else 0.0
        warm = start.line if isinstance(start, LinearFit) else None
        starts = []
        if self._penalty:
            origin = X.mean(axis=0) if intercept else np.zeros(X.shape[1])
            # Newton's passes over a tall matrix are faster when it is stored by columns.
            columns = np.subtract(X, origin, order="F")
            basis = None
            if warm is not None:
                starts.append(Point(float(warm.at(origin)) if intercept else 0.0, warm.matrix))
        else:
            # Orthonormal columns make any design well conditioned, and give the shortest b.
            factors = factorise(X, intercept)
            rank = factors.rows.shape[1] - intercept
            columns = factors.rows[:, :rank]
            basis = factors.basis.then(np.eye(factors.rows.shape[1], rank))
            if warm is not None:
                heights = warm(X)
                level = float(heights.mean()) if intercept else 0.0
                starts.append(Point(level, (heights - level) @ columns))
        starts.append(Point(null_level, np.zeros(columns.shape[1])))
        offset = 0.0 if sample.rows.offset is None else sample.rows.offset
        weight = sample.rows.weight
        objective = Objective(columns, sample.y, offset, intercept, loss, self._penalty, weight)
        best = central_minimiser(objective, minimise(objective, starts))
        if basis is None:
            line = Affine(origin, best.b, np.asarray(best.level))
        else:
            line = basis.then(best.b, best.level)
        return LinearFit(line, loss if isinstance(loss, FamilyLoss) else None), objective, best

    def _descend_from_the_bulk(self, sample: Sample) -> list[tuple[LinearFit, Objective, Point]]:
        """Try again from a fit without the remote rows, which can trap a descent near b = 0.

        Return a list with that one result. It is empty if no row is remote, or if the try fails.
        """
        leverage = row_norms(factorise(sample.rows.X, sample.intercept).rows) ** 2
        bulk = np.flatnonzero(leverage <= _REMOTE * leverage.mean())
        if len(bulk) == len(sample):
            return []
        try:
            return [self._descend(sample, self._descend(sample.take(bulk), None)[0])]
        except FitError:
            return []

    def _null_level(self, sample: Sample) -> float:
        """Return an intercept to start from."""
        if not isinstance(loss := self._loss, FamilyLoss):
            return float(np.median(sample.net_y))
        mean = np.average(sample.y, weights=sample.rows.weight) if np.ptp(sample.y) else sample.y[0]
        if mean in loss.limits:
            raise FitError(
                f"The fit ({loss.name}) has no finite intercept, because every response that it "
                f"was given is {mean:g}. It needs rows with other responses, in every fold."
            )
        offset = 0.0 if sample.rows.offset is None else sample.rows.offset.mean()
        return float(loss.family.link(mean) - offset)

    def _hold_out(self, sample: Sample, fold: Index, workers: Workers) -> HeldOut:
        if (closed_form := self._least_squares) is not None:
            return closed_form._hold_out(sample, fold, workers)
        if self.loo == "exact" or not leaves_one_out(fold):
            return super()._hold_out(sample, fold, workers)
        return leave_one_out(self, self._penalty, sample, self._fit(sample), fold, workers)

    def _projection(self, sample: Sample) -> Projection | None:
        closed_form = self._least_squares
        return None if closed_form is None else closed_form._projection(sample)
