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
from predreg._design.inputs import Probabilities, RowValues
from predreg._formula import transforms
from predreg._methods.jumps import crps
from predreg._report import plots
from predreg._report.intervals import response_name
from predreg._state.batch import Fitted

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class PredictiveDistribution:
    """A conformal predictive distribution for each of m new rows.

    It comes from `Results.predict_distribution`. Each distribution is a step function, with a jump
    for each of the n conformity scores that calibrate. A row with missing values gives NaN.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> import predreg
    >>> data = sm.datasets.engel.load_pandas().data
    >>> results = predreg.JackknifePlus("foodexp ~ income", data).fit()
    >>> distribution = results.predict_distribution({"income": 1000})
    >>> distribution.ppf([0.1, 0.9]).round(1).tolist()
    [[531.3, 752.4]]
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
        """The range of the response on the modelled scale. A root to be squared is at least 0."""
        low, high = self._fitted.range
        is_root = self._original_scale and str(self._fitted.design.transform).startswith("sqrt")
        return (max(low, 0.0) if is_root else low), high

    @property
    def _undo(self) -> Callable[[Array], Array]:
        design = self._fitted.design
        return transforms.inverse(design.transform, "") if self._original_scale else np.asarray

    def _responses(self, y: Any) -> Array:
        """Return `y` as a number for each complete row, on the scale of the distribution."""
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

    def cdf(self, y: float | RowValues) -> Array:
        """Return the distribution function, P(Y < y) + P(Y = y)/2.

        It is computed as (jumps below y + (1 + jumps at y)/2) / (n + 1). A tie counts half, so for
        a count, P(Y ≤ k) is ``cdf(k + 0.5)``.

        Parameters
        ----------
        y : float, str or array_like
            One response for all rows, a response for each row, or the name of a column.

        Returns
        -------
        ndarray of shape (m,)
            The probability for each row.
        """
        fitted = self._fitted
        rows = self._encoded.rows
        given = self._responses(y)
        transform = fitted.design.transform if self._original_scale else None
        points = given if transform is None else transforms.forward(transform)(given)
        # Huge numbers stand in for infinite ones, which the arithmetic below cannot take.
        points = np.nan_to_num(points, posinf=1e200, neginf=-1e200)
        noise = fitted.noise
        low, high = rounded_outward(points, points, points, noise + (4 * EPS if transform else 0.0))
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

    def sf(self, y: float | RowValues) -> Array:
        """Return the survival function, 1 - cdf(y). For a count, P(Y > k) is ``sf(k + 0.5)``.

        Parameters
        ----------
        y : float, str or array_like
            One response for all rows, a response for each row, or the name of a column.

        Returns
        -------
        ndarray of shape (m,)
            The probability for each row.
        """
        return 1 - self.cdf(y)

    def ppf(self, q: Probabilities) -> Array:
        """Return quantiles. They equal the bounds that ``predict_interval`` gives with ``tails``.

        Parameters
        ----------
        q : float or sequence of floats
            Probabilities from 0 to 1. A quantile is infinite if its tail is below 1/(n + 1).

        Returns
        -------
        ndarray of shape (m,)
            The quantile of each row. For a sequence of k probabilities, the shape is (m, k).
        """
        sizes.check_length("q", q)
        probabilities = np.array(
            [checks.number("q", each) for each in np.ravel(np.array(q, object))]
        )
        if not len(probabilities) or not ((probabilities >= 0) & (probabilities <= 1)).all():
            raise InputError(f"q must be one or more probabilities from 0 to 1; got {q!r}.")
        sizes.check_size(len(self), len(probabilities), "There is a column for each value of q.")
        result, fewest = self._quantiles(probabilities)
        tails = np.minimum(probabilities, 1 - probabilities)
        if fewest < (needed := rows_needed(tails[tails > 0].min(initial=0.5))):
            warn(
                f"Too few rows for these quantiles: they need at least {needed}, but {fewest} "
                "calibrate. Those that need more are infinite."
            )
        return self._restored(result if np.asarray(q, object).ndim else result[:, 0])

    def _quantiles(self, probabilities: Array) -> tuple[Array, float]:
        """Return the complete rows' quantiles, and the least number of jumps that a row has."""
        fitted = self._fitted
        rows = self._encoded.rows
        result = np.empty((len(rows), len(probabilities)))
        fewest = np.inf
        is_low = probabilities < 0.5
        for part, jumps in fitted.engine.jumps(rows):
            n = jumps.count
            fewest = min(fewest, jumps.count)
            unknown = 0 if rows.infinite_scores is None else rows.infinite_count[part, None]
            tails = np.where(is_low, probabilities, 1 - probabilities)[None]
            ranks = lower_rank_among_finite(tails, n, unknown)
            result[part] = jumps.order_statistic(np.where(is_low, ranks, n + 1 - ranks))
        noise = fitted.noise + (4 * EPS if self._original_scale else 0.0)
        result = np.where(is_low, *rounded_outward(result, result, fitted.typical_response, noise))
        with np.errstate(over="ignore"):
            return self._undo(np.clip(result, *self._limits)), fewest

    def crps(self, y: float | RowValues) -> Array:
        """Return the continuous ranked probability score of the jumps. Lower is better.

        With many rows, a faster formula is used wherever its relative error is sure to be below
        one in a million.

        Parameters
        ----------
        y : float, str or array_like
            One response for all rows, a response for each row, or the name of a column.

        Returns
        -------
        ndarray of shape (m,)
            The score of each row, in the units of the response.
        """
        rows = self._encoded.rows
        given = self._responses(y)
        result = np.empty(len(rows))
        is_plain = np.isinf(self._limits).all() and not self._original_scale
        for part, jumps in self._fitted.engine.jumps(rows):
            truth = np.nan_to_num(given[part])
            scores = jumps.quick_crps(truth) if is_plain else np.full(len(truth), np.nan)
            left = np.flatnonzero(np.isnan(scores))
            for block in blocks(len(left), jumps.count):
                table = np.clip(jumps.table(left[block]), *self._limits)
                scores[left[block]] = crps(self._undo(table), truth[left[block]])
            result[part] = scores
        return self._restored(np.where(np.isnan(given), np.nan, result))

    def _restored(self, values: Array) -> Array:
        """Return values for all rows, with NaN for those that are incomplete or beyond the fits."""
        values[self._fitted.beyond_reach(self._encoded.rows)] = np.nan
        return self._encoded.restored(values)

    def plot(self, row: int = 0, ax: "Axes | None" = None) -> "Axes":
        """Draw the distribution function of one row.

        Parameters
        ----------
        row : int, default 0
            The position of the row among the new rows.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        name = response_name(self._fitted.design, self._original_scale)
        return plots.plot_distribution(*self._curve(row), name, ax)

    def _curve(self, row: int) -> tuple[Array, Array]:
        """Return one row's quantiles on a fine grid of probabilities, and that grid."""
        encoded = self._encoded
        if checks.whole("row", row, 0) >= len(self) or not encoded.complete[row]:
            raise InputError(f"row must be the position of a complete row, of {len(self)}.")
        alone = encoded.only(np.arange(len(self)) == row)
        probabilities = np.linspace(0, 1, 401)[1:-1]
        one = PredictiveDistribution(self._fitted, alone, self._original_scale)
        return one._quantiles(probabilities)[0][0], probabilities

    def plot_calibration(self, y: float | RowValues, ax: "Axes | None" = None) -> "Axes":
        """Draw how often the responses of held-out rows fall below each predicted quantile.

        Parameters
        ----------
        y : float, str or array_like
            One response for all rows, a response for each row, or the name of a column.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        values = self.cdf(y)
        if np.isnan(values).all():
            raise InputError("No row has both a distribution and a response to compare it with.")
        return plots.plot_calibration(values[~np.isnan(values)], self._fitted.scored_count, ax)
