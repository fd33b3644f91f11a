"""Conformal predictive distributions, represented by the points at which they jump.

The predictive distribution function of a new row is a step function. It jumps at n points
C₁, …, Cₙ, one for each scored training row. The classes here answer questions about those points
for m new rows, without holding all m × n of them at once.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from predreg._core.blocks import blocks, row_norms
from predreg._core.lines import Lines
from predreg._core.selection import smallest
from predreg._core.types import Array, Bounds, Index
from predreg._methods.crps_change import CrpsChange
from predreg._methods.held_out_predictions import HeldOutPredictions
from predreg._methods.ranked_scores import RankedScores

# The largest relative error of a CRPS that is not summed exactly.
_CRPS_TOLERANCE = 1e-6
# With fewer new rows, the exact sums cost less than the bound on that error. With fewer jumps, the
# bound is seldom small enough.
_MANY_ROWS = 100
_MANY_JUMPS = 1000


class Jumps(Protocol):
    """The jumps of the predictive distributions of m new rows."""

    @property
    def count(self) -> int:
        """The number n of jumps for each new row."""

    def count_below(self, points: Bounds) -> tuple[Index, Index]:
        """Count each row's jumps that are below points[0], and those at most points[1]."""

    def order_statistic(self, ranks: Index) -> Array:
        """Return each row's jumps of these ranks, counted from 1.

        `ranks` is a (1, k) or an (m, k) array, and the result is an (m, k) array.
        """

    def table(self, rows: Index) -> Array:
        """Return all jumps of a few new rows, as a (rows, n) array.

        A jump is NaN if its training row ties with the new row whatever the response.
        """

    def quick_crps(self, y: Array) -> Array:
        """Return each row's CRPS, or NaN where there is no faster way than through `table`."""


def crps(table: Array, y: Array) -> Array:
    """Return the continuous ranked probability score, E|C - y| - E|C - C'|/2, for each row.

    C and C' are independent draws from the row's jumps in `table`, leaving out NaN. For sorted
    jumps, E|C - C'|/2 = Σᵢ (2i - n - 1)·Cᵢ / n², so no pairs need be formed.
    """
    table = np.sort(table - y[:, None], axis=1)
    n = np.count_nonzero(~np.isnan(table), axis=1)
    table = np.nan_to_num(table, posinf=np.inf, neginf=-np.inf)
    weights = 2 * np.arange(table.shape[1]) + 1 - n[:, None]
    with np.errstate(invalid="ignore", divide="ignore"):
        found = np.abs(table).sum(axis=1) / n - (weights * table).sum(axis=1) / n**2
    return np.where(np.isnan(found), np.inf, found)


@dataclass(frozen=True)
class AroundFit:
    """The jumps Cᵢ = μ(x) + s(x)·scoreᵢ, as in split conformal."""

    predictions: HeldOutPredictions
    scores: RankedScores

    @property
    def count(self) -> int:
        return len(self.scores)

    def _standardised(self, y: Array) -> Array:
        return (y - self.predictions.mean) / self.predictions.scale

    def count_below(self, points: Bounds) -> tuple[Index, Index]:
        ordered = self.scores.ordered
        low, high = map(self._standardised, points)
        return ordered.searchsorted(low), ordered.searchsorted(high, "right")

    def order_statistic(self, ranks: Index) -> Array:
        return self.predictions.restored(self.scores.smallest(ranks))

    def table(self, rows: Index) -> Array:
        return self.predictions.restored(self.scores.ordered, rows)

    def quick_crps(self, y: Array) -> Array:
        """Return each row's CRPS from cumulative sums of the scores, which all rows share."""
        if not (n := self.count) or not np.isfinite(self.scores.ordered[[0, -1]]).all():
            return np.full(len(y), np.nan)
        # Centring on the median keeps the sums from losing digits.
        middle = self.scores.ordered[n // 2]
        ordered = self.scores.ordered - middle
        point = self._standardised(y) - middle
        sums = np.append(0.0, np.cumsum(ordered))
        below = ordered.searchsorted(point)
        distance = point * (2 * below - n) + sums[-1] - 2 * sums[below]
        apart = (2 * np.arange(n) + 1 - n) @ ordered / n**2
        return np.asarray(self.predictions.scale * (distance / n - apart))


@dataclass(frozen=True)
class AroundHeldOutFits(AroundFit):
    """The jumps Cᵢ = μ₋ᵢ(x) + s₋ᵢ(x)·scoreᵢ, as in jackknife+ and CV+.

    `changes` keeps the sums behind `quick_crps` for the next part of the new rows.
    """

    changes: dict[RankedScores, CrpsChange]

    def count_below(self, points: Bounds) -> tuple[Index, Index]:
        return self.predictions.count_below(self.scores, points)

    def order_statistic(self, ranks: Index) -> Array:
        return self.predictions.order_statistic_of_fit_plus(self.scores, ranks)

    def table(self, rows: Index) -> Array:
        means, scales = self.predictions.held_out(rows, self.scores.fold)
        return means + scales * self.scores.values

    def quick_crps(self, y: Array) -> Array:
        """Return the CRPS of the rows for which `CrpsChange` is sure to be accurate."""
        scores = self.scores
        is_worthwhile = scores in self.changes or (
            len(y) >= _MANY_ROWS and self.count >= _MANY_JUMPS
        )
        if not is_worthwhile or (factors := self.predictions.delta_factors) is None:
            return np.full(len(y), np.nan)
        plain = super().quick_crps(y)
        if np.isnan(plain).all():
            return plain
        w, steps = factors
        if scores not in self.changes:
            self.changes[scores] = CrpsChange(scores.ordered, steps.take(scores.ordered_fold, 0))
        scale = self.predictions.scale
        point = self._standardised(y)
        return scale * self.changes[scores].of(w, point, plain / scale, _CRPS_TOLERANCE)


@dataclass(frozen=True)
class PredictionMachine:
    """The Least Squares Prediction Machine of Vovk, Shen, Manokhin and Xie (2019).

    In the notation of `Lines`, and with hᵢ the leverage of old row i, jump i is the response at
    which the studentised residuals of the new row and of row i are equal:

        t√gain = (eᵢ - cᵢt) / √(1 - hᵢ + cᵢ²/gain).
    """

    lines: Lines

    @property
    def count(self) -> int:
        return len(self.lines.resid)

    def table(self, rows: Index) -> Array:
        lines = self.lines
        gain = self.lines.gain[rows, None]
        resid, slopes = lines.block(rows)
        slack = np.maximum(1 - row_norms(lines.rows) ** 2, 0.0)
        # A leverage this close to 1 is 1 but for rounding.
        slack[slack < 1e-11] = 0.0
        rate = np.sqrt(gain * slack + slopes**2) + slopes
        # A row that is fitted exactly whatever y is has no studentised residual.
        is_defined = (rate > 1e-9) & ~lines.outside[rows, None]
        return lines.mean[rows, None] + gain * resid / np.where(is_defined, rate, np.nan)

    def _tables(self) -> list[Index]:
        """Return the positions of the new rows, in blocks whose tables fit in memory."""
        m = len(self.lines.mean)
        return [np.arange(block.start, block.stop) for block in blocks(m, self.count)]

    def count_below(self, points: Bounds) -> tuple[Index, Index]:
        less, at_most = np.empty((2, len(points[0])), dtype=np.intp)
        for rows in self._tables():
            table = self.table(rows)
            less[rows] = np.count_nonzero(table < points[0][rows, None], axis=1)
            at_most[rows] = self.count - np.count_nonzero(table > points[1][rows, None], axis=1)
        return less, at_most

    def order_statistic(self, ranks: Index) -> Array:
        """Return the jumps of these ranks, with undefined jumps placed so as to widen intervals.

        An undefined jump counts as -inf for a rank in the lower half, and otherwise as +inf.
        """
        result = np.empty((len(self.lines.mean), ranks.shape[1]))
        ranks = np.broadcast_to(ranks, result.shape)
        for rows in self._tables():
            table = self.table(rows)
            undefined = np.count_nonzero(np.isnan(table), axis=1)[:, None]
            own = ranks[rows] - undefined * (2 * ranks[rows] <= self.count)
            result[rows] = smallest(np.where(np.isnan(table), np.inf, table), own)
        return result

    def quick_crps(self, y: Array) -> Array:
        return np.full(len(y), np.nan)
