"""What every estimator provides, and the refitting that serves when it has no shortcut."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np

from predreg._core.lines import Lines
from predreg._core.own_level import OwnLevel
from predreg._core.selection import Values
from predreg._core.types import Array, Index
from predreg._core.workers import Workers
from predreg._estimators.deviances import link_name
from predreg._estimators.losses import FamilyLoss, Loss, SquaredLoss
from predreg._estimators.sample import Rows, Sample


class Fit(ABC):
    """A fitted regression function μ."""

    @abstractmethod
    def predict(self, rows: Rows) -> Array: ...

    def coefficients(self, intercept: bool) -> Array | None:
        """The intercept, if there is one, then the slopes. None if the fit is not linear."""
        return None

    def term_size(self, rows: Rows) -> float:
        """The size of the terms that a prediction at these rows adds up; 0 if unknown."""
        return 0.0


@dataclass(frozen=True)
class PredictionDeltas:
    """μ₋ₖ(xⱼ) - μ(xⱼ) for m new rows and K held-out fits, computed block by block on request.

    Attributes
    ----------
    values : (rows, fits) -> a fresh array
    reach, size : (m,) and (K,) arrays with |values[j, k]| <= reach[j] * size[k]
    factors : (W, D) if the values are just WD', else None
    own : an exception to that bound, or None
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
        """How many new rows `deltas` can take in bounded memory."""

    def deltas(self, rows: Rows, mean: Array) -> PredictionDeltas: ...

    def member(self, k: int) -> Fit: ...


@dataclass(frozen=True)
class ApproximationCheck:
    """Approximate held-out residuals beside refitted ones, on the most doubtful rows."""

    rows: int
    largest_error: float
    typical_residual: float


@dataclass(frozen=True)
class HeldOut:
    """A fit on all rows, the fits without each fold, and each row's residual from its own.

    `fits` is None if `fit` itself scores the rows. `resid` is NaN for rows that are not scored.
    `check` is None when the fits are exact.
    """

    fit: Fit
    fits: HeldOutFits | None
    resid: Array
    check: ApproximationCheck | None = None


class Projection(Protocol):
    """A fit whose residuals are known in closed form for any added row."""

    @property
    def fit(self) -> Fit: ...

    @property
    def resid(self) -> Array: ...

    @property
    def noise(self) -> float: ...

    def lines(self, rows: Rows) -> Lines: ...


@dataclass(frozen=True)
class FitList:
    """Held-out fits that are simply kept, one by one."""

    members: list[Fit]

    @property
    def rows_at_once(self) -> int:
        return max(1, 2**22 // len(self.members))

    def predict(self, rows: Rows) -> Array:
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
    """A regression algorithm that treats its rows symmetrically."""

    @property
    def _loss(self) -> Loss:
        """The loss, which knows the range of the response and how its variance grows."""
        return SquaredLoss()

    @property
    def _link(self) -> str:
        """The name of the scale on which it adds an offset."""
        return (
            link_name(loss.family.link)
            if isinstance(loss := self._loss, FamilyLoss)
            else "identity"
        )

    @abstractmethod
    def _fit(self, sample: Sample, start: Fit | None = None) -> Fit:
        """Fit the sample. `start` is a fit to similar data; it may change the time, not the fit."""

    def _hold_out(self, sample: Sample, fold: Index, workers: Workers) -> HeldOut:
        """Fit without each fold in turn. `fold` numbers them from 0, with -1 for no fold."""
        fit = self._fit(sample)
        resid = np.full(len(sample), np.nan)
        refits = self._refit(sample, fold, np.arange(fold.max() + 1), fit, resid, workers)
        return HeldOut(fit, FitList(refits), resid)

    def _refit(
        self, sample: Sample, fold: Index, labels: Index, start: Fit, resid: Array, workers: Workers
    ) -> list[Fit]:
        """The fits without the given folds. Writes those folds' residuals into `resid`."""
        done = workers.map(partial(self._fit_without, sample, fold, start), labels.tolist())
        for _, members, values in done:
            resid[members] = values
        return [fit for fit, _, _ in done]

    def _fit_without(
        self, sample: Sample, fold: Index, start: Fit, label: int
    ) -> tuple[Fit, Index, Array]:
        fit = self._fit(sample.without(fold, label), start)
        members = np.flatnonzero(fold == label)
        return fit, members, sample.y[members] - fit.predict(sample.rows.take(members))

    def _projection(self, sample: Sample) -> Projection | None:
        return None

    @property
    def _follows_rows(self) -> bool:
        """Whether it keeps values for the training rows, and so needs their positions."""
        return False

    def _bag(self, n: int) -> tuple[int, int] | None:
        """If it is an ensemble on bootstrap samples of n rows: (members, rows that each draws)."""
        return None

    def _bagged(self, sample: Sample, count: int) -> tuple[list[Fit], list[Index]]:
        """The members of such an ensemble of this size, and the rows that each has drawn."""
        raise NotImplementedError


def in_fold_order(values: Any, fold: Index) -> Any:
    """Values for each row, as values for each fold, when every row is a fold of its own."""
    return values[np.argsort(fold)] if (np.diff(fold) != 1).any() else values


def leaves_one_out(fold: Index) -> bool:
    """Whether every row is a fold of its own."""
    return bool(fold.min() == 0 and fold.max() == len(fold) - 1)
