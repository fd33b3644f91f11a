"""The held-out predictions at new rows, and exact summaries of them with the scores added.

For m new rows xⱼ and n scored training rows i, the methods need order statistics, counts and
extremes along the rows of the m × n matrix

    μ₋ᵢ(xⱼ) + s₋ᵢ(xⱼ)·scoreᵢ.

That matrix is too large to form. The work is done on its standardised values, which subtract μ(xⱼ)
and divide by s(xⱼ):

    deltaⱼᵢ + ratioⱼᵢ·scoreᵢ,    delta = (μ₋ᵢ - μ) / s,    ratio = s₋ᵢ / s.

The prediction deltas are usually small and the scale ratios near 1, so each value is close to its
score. With many small folds, a bound on that distance rules out most columns, which is called
pruning (_core/selection.py). With a few long folds, each fold's scores keep their order, so the
answer is selected from sorted lists (_core/merging.py).
"""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from predreg._core.blocks import BLOCK, CACHED_ROWS, blocks
from predreg._core.extremes import extremes
from predreg._core.own_level import OwnLevel
from predreg._core.selection import Rank, Selection, Values
from predreg._core.types import Array, Bounds, Index
from predreg._estimators.base import Fit, HeldOutFits, PredictionDeltas
from predreg._estimators.sample import Rows
from predreg._estimators.scale import Scale, ScaleRatios
from predreg._methods.ranked_scores import RankedScores

# For at most this many order statistics, a direct search near the scores' own order statistic is
# used in place of the sorted lists of the folds.
_FEW_ROWS = 4


@dataclass(frozen=True)
class FitWithHeldOut:
    """A fit, and its held-out versions if there are any."""

    fit: Fit
    fits: HeldOutFits | None

    @property
    def rows_at_once(self) -> int:
        return CACHED_ROWS if self.fits is None else self.fits.rows_at_once


class _Differences:
    """How the held-out fits differ from the fit at some rows, worked out when first needed."""

    def __init__(self, fitted: FitWithHeldOut, scale: Scale, rows: Rows) -> None:
        self._fits = fitted.fits
        self._rule = scale
        self._rows = rows
        self.mean = fitted.fit.predict(rows)
        self.scale = scale.at(rows, self.mean)

    @cached_property
    def deltas(self) -> PredictionDeltas:
        assert self._fits is not None
        return self._fits.deltas(self._rows, self.mean)

    @cached_property
    def scale_ratios(self) -> ScaleRatios | None:
        return self._rule.scale_ratios(self._rows, self.mean, self.scale, self.deltas)

    @cached_property
    def has_unit_scale(self) -> bool:
        return bool((self.scale == 1).all())

    def standardised(self, rows: Index, fits: Index) -> tuple[Array, Array | float]:
        """Return (μ₋ₖ(x) - μ(x)) / s(x) and s₋ₖ(x) / s(x), as (rows, fits) arrays.

        The scale ratio is the number 1 if all held-out fits share one scale.
        """
        delta = self.deltas.values(rows, fits)
        scale_ratio = (
            1.0 if self.scale_ratios is None else self.scale_ratios.values(rows, fits, delta)
        )
        if not self.has_unit_scale:
            delta /= self.scale[rows, None]
        return delta, scale_ratio


class HeldOutPredictions:
    """The predictions of a fit and of its held-out fits at m new rows.

    Attributes
    ----------
    mean, scale : (m,) arrays, μ(x) and s(x)
    """

    def __init__(self, fitted: FitWithHeldOut, scale: Scale, rows: Rows) -> None:
        self._differences = _Differences(fitted, scale, rows)
        self._run = slice(0, len(rows))
        self.mean = self._differences.mean
        self.scale = self._differences.scale

    def part(self, run: slice) -> "HeldOutPredictions":
        """Return the predictions for a run of consecutive rows, without predicting again."""
        part = copy.copy(self)
        part._run = run
        part.mean = self.mean[run]
        part.scale = self.scale[run]
        return part

    @property
    def has_scale_ratios(self) -> bool:
        return self._differences.scale_ratios is not None

    @property
    def delta_factors(self) -> tuple[Array, Array] | None:
        """(W, D), if the standardised deltas are the product WD' and the scale ratios are all 1."""
        factors = self._differences.deltas.factors
        if factors is None or self.has_scale_ratios:
            return None
        rows = factors[0][self._run]
        return rows if self._differences.has_unit_scale else rows / self.scale[:, None], factors[1]

    def _standardised(self, rows: Index, fits: Index) -> tuple[Array, Array | float]:
        return self._differences.standardised(rows + self._run.start, fits)

    def restored(self, standardised: Array, rows: Index | slice = slice(None)) -> Array:
        """Return μ(x) + s(x)·standardised, which is on the scale of the response."""
        return self.mean[rows, None] + self.scale[rows, None] * standardised

    def held_out(self, rows: Index, fold: Index) -> tuple[Array, Array]:
        """Return μ₋ᵢ(x) and s₋ᵢ(x) for a few new rows, and for each held-out fit in `fold`."""
        delta, scale_ratio = self._standardised(rows, fold)
        return self.restored(delta, rows), self.scale[rows, None] * scale_ratio

    def order_statistic_of_fit_plus(self, scores: RankedScores, ranks: Rank) -> Array:
        """Return order statistics over i of μ₋ᵢ(x) + s₋ᵢ(x)·scoreᵢ, for each new row.

        `ranks` has a column for each value of alpha, and one row or one for each new row. The
        result has m rows and the same columns.
        """
        if not scores.has_long_folds:
            return self.restored(self._pruned(scores, ranks))
        ranks = np.broadcast_to(ranks, (len(self.mean), ranks.shape[1]))
        if ranks.size <= _FEW_ROWS and not self.has_scale_ratios:
            return self.restored(self._near_the_pooled(scores, ranks))
        result = np.empty(ranks.shape)
        for block, delta, scale_ratio in self._by_fold(scores):
            for column, rank in enumerate(ranks[block].T):
                result[block, column] = scores.smallest_by_fold(delta, scale_ratio, rank)
        return self.restored(result)

    def _by_fold(self, scores: RankedScores) -> Iterator[tuple[slice, Array, Array | None]]:
        """Yield blocks of rows, with their deltas and scale ratios as (folds, rows) arrays."""
        count = len(scores.folds)
        factors = self.delta_factors
        for block in blocks(len(self.mean), count, max(3 * BLOCK, 2048 * count)):
            if factors is not None:
                yield block, factors[1].take(scores.folds, axis=0) @ factors[0][block].T, None
                continue
            delta, scale_ratio = self._standardised(
                np.arange(block.start, block.stop), scores.folds
            )
            varying = (
                np.ascontiguousarray(scale_ratio.T) if isinstance(scale_ratio, np.ndarray) else None
            )
            yield block, np.ascontiguousarray(delta.T), varying

    def _near_the_pooled(self, scores: RankedScores, ranks: Index) -> Array:
        """Return the standardised order statistics for a few new rows without scale ratios.

        Start from the same order statistic of the scores alone, pooled over the folds. A score that
        is further from it than the range of the row's deltas stays on its side of the answer. So
        only the scores within that distance need their deltas added.
        """
        deltas = self._standardised(np.arange(len(ranks)), np.arange(scores.folds[-1] + 1))[0]
        result = scores.smallest(ranks)
        ordered = scores.ordered
        for row, column in zip(*np.isfinite(result).nonzero(), strict=True):
            pooled = result[row, column]
            gap = deltas[row].max() - deltas[row].min()
            start = ordered.searchsorted(pooled - gap)
            stop = ordered.searchsorted(pooled + gap, "right")
            near = ordered[start:stop] + deltas[row].take(scores.ordered_fold[start:stop])
            place = ranks[row, column] - 1 - start
            result[row, column] = np.partition(near, place)[place]
        return result

    def _bounded(
        self, scores: RankedScores, apart_from_own: bool = False
    ) -> tuple[Selection, Values, Array]:
        """Return a selection, a function for the standardised values, and each row's reach.

        They satisfy |values[j, i] - scoreᵢ| ≤ reach[j]·selection.size[i], as pruning needs. With
        `apart_from_own`, that bound leaves out the further deltas of `_own`, and the caller must
        allow for them.
        """

        def values(rows: Index, columns: Index) -> Array:
            delta, scale_ratio = self._standardised(rows, scores.fold[columns])
            delta += scale_ratio * scores.values[columns]
            return delta

        deltas = self._differences.deltas
        scale_ratios = self._differences.scale_ratios
        selection, delta_unit, ratio_unit = scores.selection(deltas.size, self.has_scale_ratios)
        reach = deltas.reach[self._run] / self.scale
        if scale_ratios is not None:
            reach = np.maximum(reach * delta_unit, scale_ratios.reach[self._run] * ratio_unit)
        if not apart_from_own and (own := self._own(scores.fold)) is not None:
            unit = float(reach.mean()) or 1.0
            selection = Selection(
                selection.base, selection.size + own.size / unit, selection.weight
            )
            reach = np.maximum(reach, unit)
        return selection, values, reach

    def _pruned(self, scores: RankedScores, ranks: Rank) -> Array:
        """Return the standardised order statistics, found by pruning."""
        own = self._own(scores.fold) if scores.weight is None else None
        selection, values, reach = self._bounded(scores, apart_from_own=own is not None)
        select = (
            selection.order_statistic if own is None else partial(own.order_statistic, selection)
        )
        result = np.empty((len(reach), ranks.shape[1]))
        for column, rank in enumerate(ranks.T):
            result[:, column] = select(values, rank, reach)
        return result

    def _own(self, fold: Index) -> OwnLevel | None:
        """Return a bound on the further deltas at a fit's own level of an absorbed factor.

        Leaving out a row also moves the effect of its level, which matters only to new rows of that
        level. The bound is standardised, and has an entry for each held-out fit in `fold`. It is
        None if there are no such deltas.
        """
        if (own := self._differences.deltas.own) is None:
            return None
        return OwnLevel(own.rows[self._run], own.columns[fold], own.size[fold] / self.scale.min())

    def count_below(self, scores: RankedScores, points: Bounds) -> tuple[Index, Index]:
        """Count the μ₋ᵢ(x) + s₋ᵢ(x)·scoreᵢ below points[0], and those at most points[1]."""
        low, high = ((point - self.mean) / self.scale for point in points)
        if not scores.has_long_folds:
            selection, values, reach = self._bounded(scores)
            return selection.count_below(values, (low, high), reach)
        counts = np.empty((2, len(low)), dtype=np.intp)
        for block, delta, scale_ratio in self._by_fold(scores):
            for count, point in zip(counts, (low, np.nextafter(high, np.inf)), strict=True):
                local = (point[block] - delta) / (1.0 if scale_ratio is None else scale_ratio)
                count[block] = scores.lists.count_below(local)
        return counts[0], counts[1]

    def extremes_of_fit_plus(self, below: Array, above: Array, folds: Index) -> Bounds:
        """Return minₖ (μ₋ₖ(x) + s₋ₖ(x)·below) and maxₖ (μ₋ₖ(x) + s₋ₖ(x)·above), for k in `folds`.

        `below` and `above` have a column for each value of alpha, and one row or one for each new
        row. The results have m rows and the same columns.
        """
        if len(folds) and not self.has_scale_ratios:
            deltas = self._differences.deltas
            run = self._run
            factors = deltas.factors and (deltas.factors[0][run], deltas.factors[1])
            least, greatest = extremes(
                lambda j, k: deltas.values(j + run.start, k),
                folds,
                deltas.reach[run],
                deltas.size,
                factors,
            )
            if (own := self._own(np.arange(len(deltas.size)))) is not None:
                for rows, fits in own.blocks(np.arange(len(least)), folds):
                    for block in blocks(len(fits), len(rows)):
                        found = deltas.values(rows + run.start, fits[block])
                        least[rows] = np.minimum(least[rows], found.min(axis=1))
                        greatest[rows] = np.maximum(greatest[rows], found.max(axis=1))
            return least[:, None] + self.restored(below), greatest[:, None] + self.restored(above)

        # With scale ratios, which fit is the most extreme depends on the score. So each distinct
        # score needs a selection of its own, of the first or the last rank.
        def extreme(scores: Array, rank: int) -> Array:
            result = np.array(np.broadcast_to(scores, (len(self.mean), scores.shape[-1])))
            for score in np.unique(scores[np.isfinite(scores)]):
                found = self._pruned(
                    RankedScores(np.full(len(folds), score), folds), np.array([[rank]])
                )
                np.copyto(result, found, where=scores == score)
            return self.restored(result)

        return extreme(below, 1), extreme(above, len(folds))


@dataclass(frozen=True)
class ScoredPredictions:
    """All that a method needs, beside the ranks, to make bounds for m new rows.

    Attributes
    ----------
    lower, upper : the lower and upper prediction. They are the same unless the score is a band.
    lower_scores, upper_scores : what each scored row adds to them, in units of the scale
    noise : the rounding error of the fits
    """

    lower: HeldOutPredictions
    upper: HeldOutPredictions
    lower_scores: RankedScores
    upper_scores: RankedScores
    noise: float
