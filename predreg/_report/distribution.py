"""Predictive distributions for some new rows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from predreg._core import checks, sizes
from predreg._core.blocks import blocks
from predreg._core.errors import InputError, warn
from predreg._core.ranks import lower_rank_among_finite, rows_needed
from predreg._core.rounding import rounded_outward
from predreg._core.types import EPS, Array
from predreg._design.encoded import Encoded
from predreg._formula import transforms
from predreg._methods.jumps import crps
from predreg._report import plots
from predreg._report.intervals import response_name
from predreg._state.batch import Fitted

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class PredictiveDistribution:
    """For each of m new rows, a distribution with a jump for each of n held-out residuals.

    `y` is one value, a value for each row, or the name of a column. A row with missing values
    gives NaN.
    """

    _fitted: Fitted
    _encoded: Encoded
    _original_scale: bool

    def __len__(self) -> int:
        return len(self._encoded.complete)

    def __repr__(self) -> str:
        return f"<PredictiveDistribution of {self._fitted.design.response}, for {len(self)} rows>"

    @property
    def _limits(self) -> tuple[float, float]:
        low, high = self._fitted.range
        is_root = self._original_scale and str(self._fitted.design.transform).startswith("sqrt")
        return (max(low, 0.0) if is_root else low), high

    @property
    def _undo(self) -> Callable[[Array], Array]:
        design = self._fitted.design
        return transforms.inverse(design.transform, "") if self._original_scale else np.asarray

    def _responses(self, y: Any) -> Array:
        """For the complete rows."""
        encoded = self._encoded
        if np.ndim(y) == 0 and not isinstance(y, str):
            values = np.full(len(encoded.rows), checks.number("y", np.asarray(y).item()))
        elif self._original_scale:
            values = encoded.source.numbers(y, "y")[encoded.complete]
        else:
            values = self._fitted.design.responses(encoded.source, y)[encoded.complete]
        if not self._original_scale:
            self._fitted.warn_if_untransformed(encoded.rows, values)
        return values

    def cdf(self, y: Any) -> Array:
        """P(Y < y) + P(Y = y)/2, as (jumps below y + (1 + jumps at y)/2) / (n + 1).

        So for a count, P(Y ≤ k) is `cdf(k + 0.5)`.
        """
        fitted = self._fitted
        rows = self._encoded.rows
        given = self._responses(y)
        transform = fitted.design.transform if self._original_scale else None
        points = given if transform is None else transforms.forward(transform)(given)
        points = np.nan_to_num(points, posinf=1e200, neginf=-1e200)
        noise = fitted.noise
        low, high = rounded_outward(points, points, points, noise + 4 * EPS * bool(transform))
        # Jumps beyond the limits of the response sit at those limits.
        least, most = self._limits
        low = np.where(low <= least, -1e200, np.where(low > most, 1e200, low))
        high = np.where(high < least, -1e200, np.where(high >= most, 1e200, high))
        result = np.empty(len(rows))
        for part, jumps in fitted.engine.jumps(rows):
            less, at_most = jumps.count_below((low[part], high[part]))
            unknown = rows.infinite_count[part]  # Like a tie, a jump that is unknown counts half.
            result[part] = (less + at_most + unknown + 1) / (2 * (jumps.count + unknown) + 2)
        return self._restored(np.where(np.isnan(given), np.nan, result))

    def sf(self, y: Any) -> Array:
        """1 - cdf(y). For a count, P(Y > k) is `sf(k + 0.5)`."""
        return 1 - self.cdf(y)

    def ppf(self, q: Any) -> Array:
        """Quantiles: (m,), or (m, levels) for several. They are the bounds of `tails`."""
        sizes.check_length("q", q)
        levels = np.array([checks.number("q", level) for level in np.ravel(np.array(q, object))])
        if not len(levels) or not ((levels >= 0) & (levels <= 1)).all():
            raise InputError(f"q must be one or more probabilities from 0 to 1; got {q!r}.")
        sizes.check_size(len(self), len(levels), "There is a column for each value of q.")
        result, fewest = self._quantiles(levels)
        tails = np.minimum(levels, 1 - levels)
        if fewest < (needed := rows_needed(tails[tails > 0].min(initial=0.5))):
            warn(
                f"Too few rows for these quantiles: they need at least {needed}, but {fewest} "
                "calibrate. Those that need more are infinite."
            )
        return self._restored(result if np.ndim(q) else result[:, 0])

    def _quantiles(self, levels: Array) -> tuple[Array, float]:
        fitted = self._fitted
        rows = self._encoded.rows
        result = np.empty((len(rows), len(levels)))
        fewest = np.inf
        is_low = levels < 0.5
        for part, jumps in fitted.engine.jumps(rows):
            n = jumps.count
            fewest = min(fewest, jumps.count)
            unknown = 0 if rows.infinite_scores is None else rows.infinite_count[part, None]
            tails = np.where(is_low, levels, 1 - levels)[None]
            ranks = lower_rank_among_finite(tails, n, unknown)
            result[part] = jumps.order_statistic(np.where(is_low, ranks, n + 1 - ranks))
        noise = fitted.noise + 4 * EPS * self._original_scale
        result = np.where(is_low, *rounded_outward(result, result, fitted.y[0], noise))
        with np.errstate(over="ignore"):
            return self._undo(np.clip(result, *self._limits)), fewest

    def crps(self, y: Any) -> Array:
        """The continuous ranked probability score of the jumps, for each row. Lower is better."""
        rows = self._encoded.rows
        given = self._responses(y)
        result = np.empty(len(rows))
        is_plain = np.isinf(self._limits).all()
        for part, jumps in self._fitted.engine.jumps(rows):
            truth = np.nan_to_num(given[part])
            scores = jumps.quick_crps(truth) if is_plain and not self._original_scale else None
            if scores is None:
                scores = np.empty(len(truth))
                for block in blocks(len(truth), jumps.count):
                    table = np.clip(jumps.table(np.arange(block.start, block.stop)), *self._limits)
                    scores[block] = crps(self._undo(table), truth[block])
            result[part] = scores
        return self._restored(np.where(np.isnan(given), np.nan, result))

    def _restored(self, values: Array) -> Array:
        """Nothing can be said of the rows that the fits do not reach."""
        values[self._fitted.beyond_reach(self._encoded.rows)] = np.nan
        return self._encoded.restored(values)

    def plot(self, row: int = 0, ax: "Axes | None" = None) -> "Axes":
        """Draw the distribution function of the row at this position."""
        name = response_name(self._fitted.design, self._original_scale)
        return plots.plot_distribution(*self._curve(row), name, ax)

    def _curve(self, row: int) -> tuple[Array, Array]:
        """One row's quantiles on a fine grid of levels, and those levels."""
        encoded = self._encoded
        if checks.whole("row", row, 0) >= len(self) or not encoded.complete[row]:
            raise InputError(f"row must be the position of a complete row, of {len(self)}.")
        alone = encoded.only(np.arange(len(self)) == row)
        levels = np.linspace(0, 1, 401)[1:-1]
        one = PredictiveDistribution(self._fitted, alone, self._original_scale)
        return one._quantiles(levels)[0][0], levels

    def plot_calibration(self, y: Any, ax: "Axes | None" = None) -> "Axes":
        """Draw how often the responses of held-out rows fall below each predicted quantile."""
        values = self.cdf(y)
        if np.isnan(values).all():
            raise InputError("No row has both a distribution and a response to compare it with.")
        scored = np.count_nonzero(~np.isnan(self._fitted.residuals))
        return plots.plot_calibration(values[~np.isnan(values)], int(scored), ax)
