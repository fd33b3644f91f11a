"""The m × n values μ₋ᵢ(xⱼ) + s₋ᵢ(xⱼ)·marginᵢ, and the fastest exact way to each summary of them."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from predreg._core.blocks import BLOCK, CACHED_ROWS, blocks
from predreg._core.extremes import extremes
from predreg._core.own_group import OwnGroup
from predreg._core.selection import Rank, Selection, Values
from predreg._core.types import Array, Bounds, Index
from predreg._estimators.base import Fit, HeldOutFits, Shifts
from predreg._estimators.sample import Rows
from predreg._estimators.scale import Spread, Stretches
from predreg._methods.ranked_scores import Margins

_FEW_ROWS = 4


@dataclass(frozen=True)
class Curve:
    """A fit, and its held-out versions if there are any."""

    fit: Fit
    fits: HeldOutFits | None

    @property
    def rows_at_once(self) -> int:
        return CACHED_ROWS if self.fits is None else self.fits.rows_at_once


class _Moves:
    """How the held-out fits differ from the fit at some rows, worked out when first needed."""

    def __init__(self, curve: Curve, spread: Spread, rows: Rows) -> None:
        self._fits, self._rule, self._rows = curve.fits, spread, rows
        self.mean = curve.fit.predict(rows)
        self.spread = spread.at(rows, self.mean)

    @cached_property
    def shifts(self) -> Shifts:
        assert self._fits is not None
        return self._fits.shifts(self._rows, self.mean)

    @cached_property
    def stretches(self) -> Stretches | None:
        return self._rule.stretches(self._rows, self.mean, self.spread, self.shifts)

    @cached_property
    def _unit_spread(self) -> bool:
        return bool((self.spread == 1).all())

    def standardised(self, rows: Index, fits: Index) -> tuple[Array, Array | float]:
        """(μ₋ₖ(x) - μ(x)) / s(x) and s₋ₖ(x) / s(x)."""
        shift = self.shifts.values(rows, fits)
        stretch = 1.0 if self.stretches is None else self.stretches.values(rows, fits, shift)
        if not self._unit_spread:
            shift /= self.spread[rows, None]
        return shift, stretch


class Forecast:
    """What a curve says about some new rows.

    Attributes
    ----------
    mean, spread : (m,) arrays, μ(x) and s(x)
    """

    def __init__(self, curve: Curve, spread: Spread, rows: Rows) -> None:
        self._moves, self._run = _Moves(curve, spread, rows), slice(0, len(rows))
        self.mean, self.spread = self._moves.mean, self._moves.spread

    def part(self, run: slice) -> "Forecast":
        """The same for a run of the rows, without predicting again."""
        part = copy.copy(self)
        part._run, part.mean, part.spread = run, self.mean[run], self.spread[run]
        return part

    @property
    def is_stretched(self) -> bool:
        return self._moves.stretches is not None

    def _standardised(self, rows: Index, fits: Index) -> tuple[Array, Array | float]:
        return self._moves.standardised(rows + self._run.start, fits)

    def restored(self, standardised: Array, rows: Index | slice = slice(None)) -> Array:
        return self.mean[rows, None] + self.spread[rows, None] * standardised

    def held_out(self, rows: Index, fold: Index) -> tuple[Array, Array]:
        """μ₋ᵢ(x) and s₋ᵢ(x) in full, for a few of the new rows."""
        shift, stretch = self._standardised(rows, fold)
        return self.restored(shift, rows), self.spread[rows, None] * stretch

    def order_statistic_of_fit_plus(self, margins: Margins, ranks: Rank) -> Array:
        """(m, levels) array: for each new row, order statistics of μ₋ᵢ(x) + s₋ᵢ(x)·marginᵢ."""
        if not margins.has_long_folds:
            return self.restored(self._pruned(margins, ranks))
        ranks = np.broadcast_to(ranks, (len(self.mean), ranks.shape[1]))
        if ranks.size <= _FEW_ROWS and not self.is_stretched:
            return self.restored(self._near_the_pooled(margins, ranks))
        result = np.empty(ranks.shape)
        for block, shift, stretch in self._by_fold(margins):
            for level, rank in enumerate(ranks[block].T):
                result[block, level] = margins.lists.order_statistic(shift, stretch, rank)
        return self.restored(result)

    def _by_fold(self, margins: Margins) -> Iterator[tuple[slice, Array, Array | None]]:
        """Blocks of rows, with their shifts and stretches as (folds, rows) arrays."""
        count = len(margins.folds)
        for block in blocks(len(self.mean), count, max(BLOCK, 2048 * count)):
            shift, stretch = self._standardised(np.arange(block.start, block.stop), margins.folds)
            varying = np.ascontiguousarray(stretch.T) if isinstance(stretch, np.ndarray) else None
            yield block, np.ascontiguousarray(shift.T), varying

    def _near_the_pooled(self, margins: Margins, ranks: Index) -> Array:
        """Only margins within the range of the shifts of their own order statistic can matter."""
        shifts = self._standardised(np.arange(len(ranks)), np.arange(margins.folds[-1] + 1))[0]
        result, ordered = margins.smallest(ranks), margins.ordered
        for row, level in zip(*np.isfinite(result).nonzero(), strict=True):
            pooled, gap = result[row, level], shifts[row].max() - shifts[row].min()
            start, stop = (
                ordered.searchsorted(pooled - gap),
                ordered.searchsorted(pooled + gap, "right"),
            )
            near = ordered[start:stop] + shifts[row].take(margins.ordered_fold[start:stop])
            place = ranks[row, level] - 1 - start
            result[row, level] = np.partition(near, place)[place]
        return result

    def _bounded(
        self, margins: Margins, apart_from_own: bool = False
    ) -> tuple[Selection, Values, Array]:
        """The standardised values, with the selection and the reach that go with them."""

        def values(rows: Index, columns: Index) -> Array:
            shift, stretch = self._standardised(rows, margins.fold[columns])
            shift += stretch * margins.values[columns]
            return shift

        shifts, stretches = self._moves.shifts, self._moves.stretches
        selection, shift_unit, stretch_unit = margins.selection(shifts.size, self.is_stretched)
        reach = shifts.reach[self._run] / self.spread
        if stretches is not None:
            reach = np.maximum(reach * shift_unit, stretches.reach[self._run] * stretch_unit)
        if not apart_from_own and (own := self._own(margins.fold)) is not None:
            unit = float(reach.mean()) or 1.0
            selection = Selection(selection.base, selection.size + own.size / unit, selection.mass)
            reach = np.maximum(reach, unit)
        return selection, values, reach

    def _pruned(self, margins: Margins, ranks: Rank) -> Array:
        own = self._own(margins.fold) if margins.mass is None else None
        selection, values, reach = self._bounded(margins, apart_from_own=own is not None)
        select = (
            selection.order_statistic if own is None else partial(own.order_statistic, selection)
        )
        result = np.empty((len(reach), ranks.shape[1]))
        for level, rank in enumerate(ranks.T):
            result[:, level] = select(values, rank, reach)
        return result

    def _own(self, fold: Index) -> OwnGroup | None:
        """The further shifts within a row's own group, in spreads, for these fits."""
        if (own := self._moves.shifts.own) is None:
            return None
        return OwnGroup(own.rows[self._run], own.columns[fold], own.size[fold] / self.spread.min())

    def count_below(self, margins: Margins, points: Bounds) -> tuple[Index, Index]:
        """How many μ₋ᵢ(x) + s₋ᵢ(x)·marginᵢ are below points[0], and at most points[1]."""
        low, high = ((point - self.mean) / self.spread for point in points)
        if not margins.has_long_folds:
            selection, values, reach = self._bounded(margins)
            return selection.count_below(values, (low, high), reach)
        counts = np.empty((2, len(low)), dtype=np.intp)
        for block, shift, stretch in self._by_fold(margins):
            for count, point in zip(counts, (low, np.nextafter(high, np.inf)), strict=True):
                local = (point[block] - shift) / (1.0 if stretch is None else stretch)
                count[block] = margins.lists.count_below(local)
        return counts[0], counts[1]

    def extremes_of_fit_plus(self, below: Array, above: Array, folds: Index) -> Bounds:
        """(m, levels) arrays: minₖ μ₋ₖ(x) + s₋ₖ(x)·below, and maxₖ μ₋ₖ(x) + s₋ₖ(x)·above.

        `below` and `above` have a column for each level, and one row or one for each new row.
        """
        if len(folds) and not self.is_stretched:
            shifts, run = self._moves.shifts, self._run
            factors = shifts.factors and (shifts.factors[0][run], shifts.factors[1])
            least, greatest = extremes(
                lambda j, k: shifts.values(j + run.start, k),
                folds,
                shifts.reach[run],
                shifts.size,
                factors,
            )
            if (own := self._own(np.arange(len(shifts.size)))) is not None:
                for rows, fits in own.blocks(np.arange(len(least)), folds):
                    for block in blocks(len(fits), len(rows)):
                        found = shifts.values(rows + run.start, fits[block])
                        least[rows] = np.minimum(least[rows], found.min(axis=1))
                        greatest[rows] = np.maximum(greatest[rows], found.max(axis=1))
            return least[:, None] + self.restored(below), greatest[:, None] + self.restored(above)

        def extreme(margins: Array, rank: int) -> Array:
            result = np.array(np.broadcast_to(margins, (len(self.mean), margins.shape[-1])))
            for margin in np.unique(margins[np.isfinite(margins)]):
                found = self._pruned(
                    Margins(np.full(len(folds), margin), folds), np.array([[rank]])
                )
                np.copyto(result, found, where=margins == margin)
            return self.restored(result)

        return extreme(below, 1), extreme(above, len(folds))


@dataclass(frozen=True)
class Evidence:
    """What a method makes bounds of: the edges at m new rows, and the margins for each edge.

    `noise` is the rounding error of the fits.
    """

    lower: Forecast
    upper: Forecast
    minus_r: Margins
    plus_r: Margins
    noise: float
