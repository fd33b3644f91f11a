"""The scores for one bound, with their sorted forms and search structures.

Those do not depend on the new rows, so they are built when first needed and then kept. That is what
makes it fast to predict one row at a time.
"""

from functools import cached_property

import numpy as np

from predreg._core.merging import SortedLists
from predreg._core.selection import Rank, Selection, among_sorted, kth_smallest
from predreg._core.types import Array, Index

# With at least this many rows in an average fold, selection goes fold by fold.
_LONG_FOLD = 64


class RankedScores:
    """What each of n scored rows adds to the lower prediction, or to the upper one.

    Attributes
    ----------
    values : (n,) array of scores
    fold : (n,) array, the held-out fit behind each score
    weight : (n,) array of calibration weights, or None if all scores count alike
    """

    def __init__(self, values: Array, fold: Index, weight: Array | None = None) -> None:
        self._values = values
        self.fold = fold
        self.weight = weight
        self._found: dict[int, float] = {}
        self._selections: tuple[tuple[Array, Selection, float, float], ...] = ()

    def __len__(self) -> int:
        return len(self._values)

    @cached_property
    def values(self) -> Array:
        return self._values

    @cached_property
    def total(self) -> float:
        """The total weight of the scores, which without weights is their number."""
        return len(self) if self.weight is None else float(self.weight.sum())

    @cached_property
    def ordered(self) -> Array:
        return np.sort(self.values)

    @cached_property
    def _order(self) -> Index:
        return np.argsort(self.values)

    @cached_property
    def ordered_fold(self) -> Index:
        """The held-out fit behind each score of `ordered`."""
        return self.fold[self._order]

    @cached_property
    def _cumulative_weights(self) -> Array:
        assert self.weight is not None
        return np.cumsum(self.weight[self._order])

    def smallest(self, rank: Rank) -> Array:
        """Return the scores of these ranks, with -inf or +inf for a rank beyond the ends.

        Ranks count from 1. With calibration weights, a rank is a cumulative weight.
        """
        if rank.size == 1 and self.weight is None and 1 <= rank.item() <= len(self):
            # The first few ranks that are asked for are cheaper to find without sorting.
            if (k := rank.item()) not in self._found and len(self._found) < 4:
                self._found[k] = kth_smallest(self.values, k)
            if k in self._found:
                return np.full(rank.shape, self._found[k])
        if self.weight is not None:
            place = np.searchsorted(self._cumulative_weights[:-1], rank) + 1
            rank = np.where(rank > 0, place, 0) + (rank > self.total)
        return among_sorted(self.ordered, rank)

    @cached_property
    def folds(self) -> Index:
        """The numbers of the held-out fits that are behind some score, in increasing order."""
        # Counting is faster than sorting, unless a small stratum has large fold numbers.
        if self.fold.max(initial=0) > 8 * len(self):
            return np.unique(self.fold)
        return np.flatnonzero(np.bincount(self.fold))

    @cached_property
    def has_long_folds(self) -> bool:
        """Whether the folds are few and long enough to select from their sorted lists."""
        if self.weight is not None or len(self) <= 4 * _LONG_FOLD:
            return False
        # The first rows alone may show that there are too many folds, as for the jackknife.
        if (np.diff(self.fold[: len(self) // _LONG_FOLD + 1]) > 0).all():
            return False  # Too many folds already, as for the jackknife.
        return len(self) >= _LONG_FOLD * len(self.folds)

    @cached_property
    def lists(self) -> SortedLists:
        """The scores as one sorted list for each fold."""
        has_all = self.folds[-1] == len(self.folds) - 1
        return SortedLists(
            self.values, self.fold if has_all else self.folds.searchsorted(self.fold)
        )

    def smallest_by_fold(self, delta: Array, scale_ratio: Array | None, rank: Index) -> Array:
        """Return `SortedLists.order_statistic` for the scores of each fold."""
        return self.lists.order_statistic(delta, scale_ratio, rank)

    def selection(self, size: Array, has_scale_ratios: bool) -> tuple[Selection, float, float]:
        """Return a `Selection` of the scores, a unit for deltas and a unit for scale ratios.

        `size` is `PredictionDeltas.size`. A selection needs one product, reach·size, that bounds
        how far a value is from its score. With scale ratios, that distance has two terms:

            |delta + (ratio - 1)·score| ≤ delta_reach·size + ratio_reach·|score|
                ≤ max(delta_reach·u, ratio_reach·v) · (size/u + |score|/v).

        The units u and v are the means of size and |score|, which balances the two terms. The two
        latest selections are kept, and are recognised by the identity of `size`.
        """
        for known in self._selections:
            if known[0] is size:
                return known[1:]
        sizes = size[self.fold]
        units = (1.0, 0.0)
        if has_scale_ratios and len(self):
            units = float(sizes.mean()) or 1.0, float(np.abs(self.values).mean()) or 1.0
            sizes = sizes / units[0] + np.abs(self.values) / units[1]
        selection = Selection(self.values, sizes, self.weight)
        self._selections = (size, selection, *units), *self._selections[:1]
        return selection, *units


class NegatedScores(RankedScores):
    """The scores -R of the lower bound, which share work with the scores R of the upper one."""

    def __init__(self, upper: RankedScores) -> None:
        super().__init__(upper.values, upper.fold, upper.weight)
        self._upper = upper

    @cached_property
    def values(self) -> Array:
        return -self._upper.values

    @cached_property
    def folds(self) -> Index:
        return self._upper.folds

    def smallest(self, rank: Rank) -> Array:
        if self.weight is not None:
            return super().smallest(rank)
        return -self._upper.smallest(len(self) + 1 - rank)

    def smallest_by_fold(self, delta: Array, scale_ratio: Array | None, rank: Index) -> Array:
        return -self._upper.smallest_by_fold(-delta, scale_ratio, len(self) + 1 - rank)
