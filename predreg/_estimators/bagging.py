"""The mean of fits to bootstrap samples, and for each row the mean of those that lack it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from predreg._core.blocks import row_norms
from predreg._core.types import Array, Index
from predreg._estimators.base import Fit, FitList, PredictionDeltas
from predreg._estimators.sample import Rows


@dataclass(frozen=True)
class MeanFit(Fit):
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
    """μ₋ᵢ - μ is the members' predictions times row i of `shares`, an (n, members) array."""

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
        lacking = np.flatnonzero(self.shares[k] >= 0)
        return MeanFit(FitList([self.members.members[b] for b in lacking]))
