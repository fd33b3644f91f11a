"""The m × n values μ₋ᵢ(xⱼ) + s₋ᵢ(xⱼ)·marginᵢ, and the fastest exact way to each summary of them."""

import sys
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from predreg._core.blocks import BLOCK, blocks
from predreg._core.extremes import extremes
from predreg._core.merging import SortedLists
from predreg._core.selection import order_statistic
from predreg._core.types import Array, Bounds, Index
from predreg._estimators.base import Fit, HeldOutFits, Shifts
from predreg._estimators.sample import Rows
from predreg._estimators.spread import Spread, Stretches

# With at least this many rows in an average fold, selection goes fold by fold.
_LONG_FOLD = 64


@dataclass(frozen=True)
class Curve:
    """A fit, and its held-out versions if there are any."""

    fit: Fit
    fits: HeldOutFits | None

    @property
    def rows_at_once(self) -> int:
        return sys.maxsize if self.fits is None else self.fits.rows_at_once


class Forecast:
    """What a curve says about some new rows. A `fold` names the held-out fit of each margin.

    Attributes
    ----------
    mean, spread : (m,) arrays, μ(x) and s(x)
    """

    def __init__(self, curve: Curve, spread: Spread, rows: Rows) -> None:
        self._fits, self._spread, self._rows = curve.fits, spread, rows
        self.mean = curve.fit.predict(rows)
        self.spread = spread.at(rows, self.mean)

    @cached_property
    def _shifts(self) -> Shifts:
        assert self._fits is not None
        return self._fits.shifts(self._rows, self.mean)

    @cached_property
    def _stretches(self) -> Stretches | None:
        return self._spread.stretches(self._rows, self.mean, self.spread, self._shifts)

    @cached_property
    def _unit_spread(self) -> bool:
        return bool((self.spread == 1).all())

    def _standardised(self, rows: Index, fits: Index) -> tuple[Array, Array | float]:
        """(μ₋ₖ(x) - μ(x)) / s(x) and s₋ₖ(x) / s(x)."""
        shift = self._shifts.values(rows, fits)
        stretch = 1.0 if self._stretches is None else self._stretches.values(rows, fits, shift)
        if not self._unit_spread:
            shift /= self.spread[rows, None]
        return shift, stretch

    def _restored(self, standardised: Array, rows: Index | slice = slice(None)) -> Array:
        return self.mean[rows, None] + self.spread[rows, None] * standardised

    def held_out(self, rows: Index, fold: Index) -> tuple[Array, Array]:
        """μ₋ᵢ(x) and s₋ᵢ(x) in full, for a few of the new rows."""
        shift, stretch = self._standardised(rows, fold)
        return self._restored(shift, rows), self.spread[rows, None] * stretch

    def order_statistic_of_fit_plus(self, margin: Array, fold: Index, ranks: Index) -> Array:
        """(m, levels) array: for each new row, order statistics of μ₋ᵢ(x) + s₋ᵢ(x)·marginᵢ."""
        ranks = np.broadcast_to(ranks, (len(self.mean), ranks.shape[1]))
        if len(margin) >= _LONG_FOLD * np.count_nonzero(np.bincount(fold)) > 0:
            return self._restored(self._fold_by_fold(margin, fold, ranks))
        return self._restored(self._pruned(margin, fold, ranks))

    def _fold_by_fold(self, margin: Array, fold: Index, ranks: Index) -> Array:
        used = np.bincount(fold) > 0
        folds, lists = np.flatnonzero(used), SortedLists(margin, (np.cumsum(used) - 1)[fold])
        result = np.empty(ranks.shape)
        for block in blocks(len(ranks), len(folds), max(BLOCK, 2048 * len(folds))):
            shift, stretch = self._standardised(np.arange(block.start, block.stop), folds)
            shift = np.ascontiguousarray(shift.T)
            varying = np.ascontiguousarray(stretch.T) if isinstance(stretch, np.ndarray) else None
            for level, rank in enumerate(ranks[block].T):
                result[block, level] = lists.order_statistic(shift, varying, rank)
        return result

    def _pruned(self, margin: Array, fold: Index, ranks: Index) -> Array:
        def values(rows: Index, columns: Index) -> Array:
            shift, stretch = self._standardised(rows, fold[columns])
            shift += stretch * margin[columns]
            return shift

        reach, size = self._shifts.reach / self.spread, self._shifts.size[fold]
        if self._stretches is not None and len(margin):
            # One product that bounds both the shift and the stretch of the margin.
            sizes, margins = size.mean() or 1.0, np.abs(margin).mean() or 1.0
            reach = np.maximum(reach * sizes, self._stretches.reach * margins)
            size = size / sizes + np.abs(margin) / margins
        return np.column_stack([order_statistic(values, k, margin, reach, size) for k in ranks.T])

    def extremes_of_fit_plus(self, below: Array, above: Array, fold: Index) -> Bounds:
        """(m, levels) arrays: minₖ μ₋ₖ(x) + s₋ₖ(x)·below, and maxₖ μ₋ₖ(x) + s₋ₖ(x)·above."""
        folds = np.flatnonzero(np.bincount(fold))
        if len(folds) and self._stretches is None:
            shifts = self._shifts
            least, greatest = extremes(
                shifts.values, folds, shifts.reach, shifts.size, shifts.factors
            )
            return least[:, None] + self._restored(below), greatest[:, None] + self._restored(above)

        def extreme(margin: float, rank: int) -> Array:
            if not np.isfinite(margin):
                return np.full((len(self.mean), 1), margin)
            return self._pruned(np.full(len(folds), margin), folds, np.array([[rank]]))

        return (
            self._restored(np.hstack([extreme(margin, 1) for margin in below])),
            self._restored(np.hstack([extreme(margin, len(folds)) for margin in above])),
        )


@dataclass(frozen=True)
class Evidence:
    """What a method makes bounds of: the edges at m new rows, and n margins that go with them.

    Attributes
    ----------
    minus_r, plus_r : (n,) arrays, what each scored row adds to the lower and the upper edge
    fold : (n,) array, the held-out fit behind each margin
    noise : the rounding error of the fits
    """

    lower: Forecast
    upper: Forecast
    minus_r: Array
    plus_r: Array
    fold: Index
    noise: float
