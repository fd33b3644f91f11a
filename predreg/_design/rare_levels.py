"""Which rows may calibrate when a factor has rare levels.

A new row gets no interval if training lacks its level. The rows that calibrate must be
exchangeable with the rows that get an interval, so they are chosen by the same test.

With one fit, as in split conformal, a row calibrates if the fitting rows have its levels.
Otherwise it calibrates if its levels occur again among the other n rows, the new one included.
That rule is symmetric in all n + 1 rows, so each theorem holds among the rows that meet it. A row
that meets it only through the new row has no usable score, and counts as an infinite one.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from predreg._core.types import Array, Index, Mask


def rare_entries(codes: Index, cluster: Index | None, fitting: Mask | None) -> Mask:
    """Return a mask with a row for each row and a column for each factor, true for rare levels.

    A row's level is rare if no fit that leaves out the row, or its cluster, has that level. `codes`
    has a column of level numbers for each factor, with -1 for a missing value. `fitting` marks the
    rows of the only fit, if there is only one.
    """
    is_rare = np.zeros(codes.shape, dtype=bool)
    # Adding 1 makes a missing value level 0, since bincount takes no negative numbers.
    for factor, level in enumerate(codes.T + 1):
        if cluster is None:
            is_shared = np.bincount(level) > 1
        else:
            is_shared = _takes_several_values(cluster, within=level)
            if not is_shared[1:].any():
                continue  # Whole levels are held out on purpose, so none would be left to score.
        if fitting is not None:
            is_shared = np.bincount(level[fitting], minlength=len(is_shared)) > 0
        is_shared[0] = True  # A row with a missing value is never refused for it.
        is_rare[:, factor] = ~is_shared[level]
    return is_rare


def varies_within_clusters(codes: Index, cluster: Index) -> bool:
    """Return whether some cluster has several levels of one of these factors."""
    return any(_takes_several_values(level, within=cluster).any() for level in codes.T)


def _takes_several_values(values: Index, within: Index) -> Mask:
    """Return, for each label of `within`, whether its rows differ in `values`."""
    some_value = np.zeros(within.max() + 1, dtype=np.intp)
    some_value[within] = values
    return np.bincount(within, values != some_value[within]) > 0


@dataclass(frozen=True)
class RareLevels:
    """What new rows need to know of the training rows that were left unscored for a rare level.

    Attributes
    ----------
    levels : (rows, factors) array
        Each row's level where that is rare, and -1 elsewhere.
    weight : (rows,) array
        The calibration weight that each row would have had.
    stratum : (rows,) array, or None
        The stratum of each row.
    has_one_fit : bool
        Whether there is only one fit. It lacks these levels, so it cannot predict a new row
        that has one.
    """

    levels: Index
    weight: Array
    stratum: Index | None
    has_one_fit: bool

    def unknown_to_fit(self, codes: Index) -> Mask:
        """Return a mask of the new rows with a level that the only fit has not seen."""
        if not self.has_one_fit:
            return np.zeros(len(codes), dtype=bool)
        factors = zip(codes.T, self.levels.T, strict=True)
        return np.asarray(np.any([np.isin(new, rare[rare >= 0]) for new, rare in factors], axis=0))

    def infinite_scores(self, codes: Index, stratum: Index | None) -> Array:
        """Return, for each new row, the total weight of the infinite scores that it brings.

        An unscored row counts if the new row has all of its rare levels and is in its stratum.
        """
        total = np.zeros(len(codes))
        for factor, rows, sorted_levels in self._by_first_rare_factor:
            first = sorted_levels.searchsorted(codes[:, factor])
            counts = sorted_levels.searchsorted(codes[:, factor], "right") - first
            # Pair each new row with every unscored row that has its level of this factor.
            new = np.repeat(np.arange(len(codes)), counts)
            old = rows[np.arange(len(new)) + (first + counts - np.cumsum(counts))[new]]
            is_match = ((self.levels[old] == codes[new]) | (self.levels[old] < 0)).all(axis=1)
            if stratum is not None and self.stratum is not None:
                is_match &= self.stratum[old] == stratum[new]
            total += np.bincount(new, self.weight[old] * is_match, len(codes))
        return total

    @cached_property
    def _by_first_rare_factor(self) -> list[tuple[int, Index, Index]]:
        """The unscored rows, grouped by the first factor in which their level is rare.

        Each entry holds the factor, the positions of its rows, and their levels of that factor. The
        rows are sorted by level, so that a binary search finds those that match a new row.
        """
        first_rare = (self.levels >= 0).argmax(axis=1)
        found = []
        for factor in np.unique(first_rare).tolist():
            rows = np.flatnonzero(first_rare == factor)
            rows = rows[np.argsort(self.levels[rows, factor])]
            found.append((factor, rows, self.levels[rows, factor]))
        return found
