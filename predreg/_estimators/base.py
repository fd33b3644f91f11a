"""The interface of an estimator, with plain refitting as its default way to hold out rows.

The notation is used throughout this package. μ is the fit to all rows, and μ₋ₖ is the held-out fit,
which is made without fold k. The methods need μ₋ₖ(x) at each new row x. They get it as the
prediction delta μ₋ₖ(x) - μ(x), which a shortcut can often compute and bound without refitting.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np

from predreg._core.lines import Lines
from predreg._core.own_level import OwnLevel
from predreg._core.selection import Values
from predreg._core.types import Array, Index, Mask
from predreg._core.workers import Workers
from predreg._estimators.deviances import link_name
from predreg._estimators.losses import FamilyLoss, Loss, SquaredLoss
from predreg._estimators.sample import Rows, Sample


class Fit(ABC):
    """A fitted regression function μ."""

    @abstractmethod
    def predict(self, rows: Rows) -> Array:
        """Return μ(x) for each row, on the scale of the response."""

    def coefficients(self, intercept: bool) -> Array | None:
        """Return the intercept, if there is one, and then the slopes; None for a nonlinear fit."""
        return None

    def term_size(self, rows: Rows) -> float:
        """Return the size of the terms that a prediction at these rows adds up, or 0 if unknown.

        Large terms that cancel leave a large rounding error, even in a small prediction.
        """
        return 0.0


@dataclass(frozen=True)
class PredictionDeltas:
    """The deltas μ₋ₖ(xⱼ) - μ(xⱼ), for m new rows and K held-out fits.

    The whole m × K table may be too large to build, so blocks of it are computed on request. A
    bound on its entries lets the methods skip most blocks.

    Attributes
    ----------
    values : function
        Takes indices of rows and indices of fits, and returns that block as a new array.
    reach, size : (m,) and (K,) arrays
        They give the bound: entry (j, k) is at most reach[j] * size[k] in absolute value.
    factors : pair of arrays, or None
        (W, D), if the table is the matrix product WD'.
    own : OwnLevel, or None
        How far an entry may exceed the bound if the new row and the held-out row have the same
        level of an absorbed factor.
    """

    values: Values
    reach: Array
    size: Array
    factors: tuple[Array, Array] | None = None
    own: OwnLevel | None = None


class HeldOutFits(Protocol):
    """The functions μ₋ₖ, each fitted without fold k."""

    @property
    def rows_at_once(self) -> int:
        """The number of new rows that `deltas` can take in bounded memory."""

    def deltas(self, rows: Rows, mean: Array) -> PredictionDeltas:
        """Return the prediction deltas at the new rows, where `mean` holds μ(x)."""

    def member(self, k: int) -> Fit:
        """Return μ₋ₖ as a fit of its own."""


@dataclass(frozen=True)
class ApproximationCheck:
    """A comparison of approximate held-out residuals with exact ones, on the most doubtful rows.

    Attributes
    ----------
    rows : the number of rows that were checked
    largest_error : the largest absolute difference; inf if a refit that was needed does not exist
    typical_residual : the mean absolute held-out residual over all rows
    """

    rows: int
    largest_error: float
    typical_residual: float


@dataclass(frozen=True)
class HeldOut:
    """The result of holding out each fold in turn.

    Attributes
    ----------
    fit : the fit μ
    fits : the fits without each fold, or None if `fit` itself scores the rows
    resid : (n,) array, each row's residual from the fit that scores it; NaN if it is not scored
    check : how good the approximation was found to be, or None if the fits are exact
    """

    fit: Fit
    fits: HeldOutFits | None
    resid: Array
    check: ApproximationCheck | None = None


class Projection(Protocol):
    """A fit whose residuals after adding any one row are known in closed form.

    Full conformal prediction uses this to avoid a refit for every trial response.
    """

    @property
    def fit(self) -> Fit: ...

    @property
    def resid(self) -> Array: ...

    @property
    def noise(self) -> float:
        """The size of the rounding error in the residuals."""

    def lines(self, rows: Rows) -> Lines:
        """Return, for each new row, the residuals as linear functions of its trial response."""


@dataclass(frozen=True)
class FitList:
    """Held-out fits that are stored one by one, as refitting produces them."""

    members: list[Fit]

    @property
    def rows_at_once(self) -> int:
        return max(1, 2**22 // len(self.members))

    def predict(self, rows: Rows) -> Array:
        """Return a table with a row for each given row and a column for each fit."""
        return np.column_stack([member.predict(rows) for member in self.members])

    @cached_property
    def _sizes(self) -> Array:
        return np.ones(len(self.members))

    def deltas(self, rows: Rows, mean: Array) -> PredictionDeltas:
        table = self.predict(rows) - mean[:, None]
        reach = np.abs(table).max(axis=1)
        return PredictionDeltas(lambda j, k: table[j].take(k, axis=1), reach, self._sizes)

    def member(self, k: int) -> Fit:
        return self.members[k]


class Estimator(ABC):
    """A regression algorithm that treats its rows symmetrically.

    A subclass must define `_fit`. It may override `_hold_out` if it has a faster way than
    refitting.
    """

    @property
    def _loss(self) -> Loss:
        """The loss, which knows the range of the response and how its variance grows."""
        return SquaredLoss()

    @property
    def _link(self) -> str:
        """The name of the link, which is the scale on which an offset is added."""
        return (
            link_name(loss.family.link)
            if isinstance(loss := self._loss, FamilyLoss)
            else "identity"
        )

    @abstractmethod
    def _fit(self, sample: Sample, start: Fit | None = None) -> Fit:
        """Return the fit to the sample.

        `start` is a fit to similar data. It may speed up the search, but it must not change the
        result, because it may have seen the rows that are now held out.
        """

    def _hold_out(self, sample: Sample, fold: Index, workers: Workers) -> HeldOut:
        """Return the fit to all rows, the fits without each fold, and the held-out residuals.

        `fold` gives each row's fold, numbered from 0. A row with -1 is never held out.
        """
        fit = self._fit(sample)
        resid = np.full(len(sample), np.nan)
        refits = self._refit(sample, fold, np.arange(fold.max() + 1), fit, resid, workers)
        return HeldOut(fit, FitList(refits), resid)

    def _refit(
        self, sample: Sample, fold: Index, labels: Index, start: Fit, resid: Array, workers: Workers
    ) -> list[Fit]:
        """Return a fit without each fold in `labels`, and write its residuals into `resid`."""
        done = workers.map(partial(self._fit_without, sample, fold, start), labels.tolist())
        for _, members, values in done:
            resid[members] = values
        return [fit for fit, _, _ in done]

    def _fit_without(
        self, sample: Sample, fold: Index, start: Fit, label: int
    ) -> tuple[Fit, Index, Array]:
        """Return the fit without fold `label`, the rows of that fold, and their residuals."""
        fit = self._fit(sample.without(fold, label), start)
        members = np.flatnonzero(fold == label)
        return fit, members, sample.y[members] - fit.predict(sample.rows.take(members))

    def _projection(self, sample: Sample) -> Projection | None:
        """Return the fit as a `Projection`, or None if the estimator has no such closed form."""
        return None

    @property
    def _follows_rows(self) -> bool:
        """Whether the estimator keeps a value for each training row, and so needs `position`."""
        return False

    def _for_rows(self, kept: Mask) -> "Estimator":
        """Return the estimator for the `kept` rows of the data, if it has values for each row."""
        return self

    def _bag(self, n: int) -> tuple[int, int] | None:
        """Return the number of members of a bagged ensemble, and how many of n rows each draws.

        Return None if the estimator is not an ensemble of fits to bootstrap samples.
        """
        return None

    def _bagged(self, sample: Sample, count: int) -> tuple[list[Fit], list[Index]]:
        """Fit a bagged ensemble of `count` members; return them and the rows that each drew."""
        raise NotImplementedError


def in_fold_order(values: Any, fold: Index) -> Any:
    """Return values that are given by row in the order of the folds, which are single rows."""
    return values[np.argsort(fold)] if (np.diff(fold) != 1).any() else values


def leaves_one_out(fold: Index) -> bool:
    """Return whether every row is a fold of its own."""
    return bool(fold.min() == 0 and fold.max() == len(fold) - 1)
