"""The fits of a bagged ensemble, whose members were fitted to bootstrap samples.

μ is the mean of all members. The out-of-bag fit μ₋ᵢ is the mean of the members whose samples lack
row i, so it needs no refitting.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from predreg._core.blocks import row_norms
from predreg._core.types import Array, Index
from predreg._estimators.base import Fit, FitList, PredictionDeltas
from predreg._estimators.sample import Rows


@dataclass(frozen=True)
class MeanFit(Fit):
    """The mean of the predictions of several fits."""

    members: FitList

    def predict(self, rows: Rows) -> Array:
        total = np.zeros(len(rows))
        for member in self.members.members:
            total += member.predict(rows)
        return total / len(self.members.members)

    def term_size(self, rows: Rows) -> float:
        return max(member.term_size(rows) for member in self.members.members)


@dataclass(frozen=True)
class OutOfBagFits:
    """The out-of-bag fit of each training row.

    Attributes
    ----------
    members : the B members of the ensemble
    shares : (n, B) array
        Entry (i, b) is member b's weight in μ₋ᵢ minus its weight 1/B in μ. So μ₋ᵢ - μ is the
        product of row i with the members' predictions.
    """

    members: FitList
    shares: Array

    @property
    def rows_at_once(self) -> int:
        return self.members.rows_at_once

    @cached_property
    def _sizes(self) -> Array:
        return row_norms(self.shares)

    def deltas(self, rows: Rows, mean: Array) -> PredictionDeltas:
        table = self.members.predict(rows) - mean[:, None]

        def values(j: Index, k: Index) -> Array:
            return table.take(j, axis=0) @ self.shares.take(k, axis=0).T

        return PredictionDeltas(values, row_norms(table), self._sizes, (table, self.shares))

    def member(self, k: int) -> Fit:
        # A member that drew row k has no weight in μ₋ₖ, so its entry is negative.
        lacking = np.flatnonzero(self.shares[k] >= 0)
        return MeanFit(FitList([self.members.members[b] for b in lacking]))
