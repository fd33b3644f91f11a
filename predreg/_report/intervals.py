"""Prediction intervals for some rows, and how well they did."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from predreg._core.blocks import blocks
from predreg._core.errors import InputError, warn
from predreg._core.ranks import Miscoverage
from predreg._core.regions import region_rounded_outward
from predreg._core.rounding import padding
from predreg._core.types import Array, Bounds
from predreg._design import cautions
from predreg._design.encoded import Design, Encoded
from predreg._design.inputs import RowLabels, RowValues
from predreg._report import interval_plot, plots
from predreg._report.summary import as_html
from predreg._tables import categories, text
from predreg._tables.source import Source

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Intervals:
    """Prediction intervals for m rows, as ``predict_interval`` returns them.

    An unbounded side is -inf or inf, and an empty interval is (inf, -inf). A row with missing
    values is NaN throughout.

    Attributes
    ----------
    mean : ndarray of shape (m,)
        The point predictions.
    lower, upper : ndarray of shape (m,)
        The bounds. If `alpha` was a sequence of k values, their shape is (m, k).
    """

    mean: Array
    lower: Array
    upper: Array
    _miscoverage: Miscoverage
    _source: Source
    # The design whose left side a column of responses goes through; None on the original scale.
    _design: Design | None = field(default=None, kw_only=True)
    _response: str = field(default="response", kw_only=True)
    # What the bounds depend on beside the source's predictors; None if that is not known.
    _inputs: list[Array] | None = field(default=None, kw_only=True)
    # Whether the rows are running totals of a forecast.
    _is_cumulative: bool = field(default=False, kw_only=True)

    @property
    def alpha(self) -> float | Array:
        """The probability of a miss that was asked for. With ``tails``, it is their sum."""
        return (
            float(self._miscoverage.alpha[0])
            if self._miscoverage.scalar
            else self._miscoverage.alpha.copy()
        )

    def __len__(self) -> int:
        return len(self.mean)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(alpha={self.alpha})\n{self.summary_frame()!r}"

    def _repr_html_(self) -> str:
        title = f"Prediction intervals, alpha = {self.alpha}"
        return as_html(title, self.summary_frame().to_html(max_rows=20, escape=True))

    @property
    def _table(self) -> Bounds:
        """The bounds, always with a column for each value of alpha."""
        shape = len(self), len(self._miscoverage.alpha)
        return self.lower.reshape(shape), self.upper.reshape(shape)

    @property
    def _widths(self) -> Array:
        lower, upper = self._table
        return np.maximum(upper - lower, 0.0)

    def _responses(self, y: Any) -> Array:
        """Return the responses on the scale of the intervals. Warn if they look untransformed."""
        if self._design is None:
            truth = self._source.numbers(y, "y")
            if self._is_cumulative:
                _warn_unless_totals(truth, self.mean)
            return truth
        truth = self._design.responses(self._source, y)
        if self._design.transform is not None and (known := ~np.isnan(self.mean)).any():
            half_width = float(np.median(self._widths[known])) / 2
            cautions.warn_if_untransformed(self._design, truth, self.mean, half_width)
        return truth

    def summary_frame(self) -> pd.DataFrame:
        """Return the predictions and their intervals as a table, on the rows' own index.

        Returns
        -------
        DataFrame
            The columns ``mean``, ``obs_ci_lower`` and ``obs_ci_upper``. If `alpha` was a sequence,
            each row comes once for each value, which is in a column ``alpha``.
        """
        count = len(self._miscoverage.alpha)
        index = self._source.index
        table = {
            "mean": self.mean.repeat(count),
            "obs_ci_lower": self.lower.ravel(),
            "obs_ci_upper": self.upper.ravel(),
        }
        if self._miscoverage.scalar:
            return pd.DataFrame(table, index=index)
        alpha = np.tile(self._miscoverage.alpha, len(self))
        return pd.DataFrame({"alpha": alpha, **table}, index=index.repeat(count))

    def evaluate(self, y: RowValues, by: RowLabels | None = None) -> pd.DataFrame:
        """Compare the intervals with the responses that came true.

        Parameters
        ----------
        y : str or array_like
            The response of each row, on the scale of the intervals. Or give the response's column
            or its name, which goes through the left side of the formula where that is needed.
        by : str, list of str or array_like, optional
            Strata to evaluate apart, as one or more columns or as a label for each row.

        Returns
        -------
        DataFrame
            A line for each value of alpha, within each stratum. ``n`` counts the rows with nothing
            missing. ``coverage`` has a 95% Clopper-Pearson interval, from ``coverage_lower`` to
            ``coverage_upper``. Then come ``mean_width``, ``median_width`` and ``interval_score``.
            That score is the mean of the width plus 2/α times the distance of a miss, so lower is
            better.

        Examples
        --------
        >>> import statsmodels.api as sm
        >>> import predreg
        >>> data = sm.datasets.engel.load_pandas().data
        >>> results = predreg.JackknifePlus("foodexp ~ income", data[::2]).fit()
        >>> table = results.predict_interval(data[1::2], alpha=0.1).evaluate("foodexp")
        >>> table["coverage"].round(2).tolist()
        [0.92]
        """
        truth = self._responses(y)
        usable = ~np.isnan(truth) & ~np.isnan(self.mean)
        if not usable.any():
            raise InputError("No row has both an interval and a response to compare it with.")
        if by is None:
            return self._scores(truth, np.flatnonzero(usable))
        labels = self._source.labels(by, "by")
        rows = np.flatnonzero(usable & ~text.blank(labels))
        labels = labels.iloc[rows]
        levels = categories.find_levels(labels)
        codes = categories.level_codes(labels, levels, "by", labels.index)
        parts = {level: self._scores(truth, rows[codes == i]) for i, level in enumerate(levels)}
        return pd.concat(parts, names=["by" if labels.name is None else labels.name])

    def _scores(self, truth: Array, rows: Any) -> pd.DataFrame:
        """Return the table of `evaluate` for the rows at these positions."""
        from scipy.special import betaincinv

        lower, upper = (bound[rows] for bound in self._table)
        y = truth[rows, None]
        width = self._widths[rows]
        n = len(rows)
        hits = ((lower <= y) & (y <= upper)).sum(axis=0)
        below, above = self._miscoverage.tails or (self._miscoverage.alpha / 2,) * 2
        misses = [
            np.divide(gap, tail, out=np.zeros_like(gap), where=(gap > 0) & (tail > 0))
            for gap, tail in ((lower - y, below), (y - upper, above))
        ]
        table = {
            "n": n,
            "coverage": hits / n,
            "coverage_lower": np.where(hits > 0, betaincinv(hits, n - hits + 1, 0.025), 0.0),
            "coverage_upper": np.where(hits < n, betaincinv(hits + 1, n - hits, 0.975), 1.0),
            "mean_width": width.mean(axis=0),
            "median_width": np.median(width, axis=0),
            "interval_score": (width + misses[0] + misses[1]).mean(axis=0),
        }
        return pd.DataFrame(table, index=pd.Index(self._miscoverage.alpha, name="alpha"))

    def plot(
        self, y: RowValues | None = None, x: RowLabels | None = None, ax: "Axes | None" = None
    ) -> "Axes":
        """Draw the intervals, and mark the responses that they miss.

        Parameters
        ----------
        y : str or array_like, optional
            The response of each row, or the name of its column in the new data.
        x : str or array_like, optional
            Each row's place on the horizontal axis, or the name of that column. The intervals are a
            band along it if nothing else varies, and otherwise bars. Without it, the rows are in
            their own order, or if there are over 200, in the order of their predictions.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        given = None if x is None else self._source.per_row(x, "x")
        truth = None if y is None else self._responses(y)
        # Without a formula, the caller's name for the response is the only one.
        name = y if isinstance(y, str) else getattr(y, "name", None)
        name = self._response if name is None or self._response != "y" else name
        drawn = interval_plot.Drawn(self.mean, *self._table, self._miscoverage.alpha, truth, name)
        is_band = given is not None and given.dtype.kind in "fiumM" and self._follows(given)
        return interval_plot.plot_intervals(drawn, given, is_band, self._is_in_order, ax)

    # Whether the rows are successive steps, which a plot must not sort.
    _is_in_order: ClassVar[bool] = False

    def _follows(self, x: pd.Series) -> bool:
        """Return whether the bounds are a function of x, as all their inputs are monotone in it."""
        if self._inputs is None:
            return False
        known = ~np.isnan(self.mean)
        source = self._source
        inputs = [column for part in self._inputs for column in part.reshape(len(part), -1).T]
        if source.frame is not None:
            inputs += [source.frame[name].to_numpy()[known] for name in source.predictors or []]
        return all(interval_plot.is_monotone_in(x[known], values) for values in inputs)

    def plot_coverage(self, y: RowValues, ax: "Axes | None" = None) -> "Axes":
        """Draw the observed coverage against the nominal coverage, for each value of alpha.

        Parameters
        ----------
        y : str or array_like
            The response of each row, on the scale of the intervals. Or give the response's column
            or its name, which goes through the left side of the formula where that is needed.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        return plots.plot_coverage(self.evaluate(y), ax)


def _warn_unless_totals(truth: Array, totals: Array) -> None:
    """Warn if the responses would be far nearer to the forecast totals if they were summed."""
    if 4 * np.nansum(np.abs(np.cumsum(truth) - totals)) < np.nansum(np.abs(truth - totals)):
        warn(
            "These intervals are for running totals, but y looks like the values of single steps. "
            "Give their running totals, as in y.cumsum()."
        )


def finished_bounds(
    mean: Array,
    lower: Array,
    upper: Array,
    noise: float,
    inflate: float = 0.0,
    limits: tuple[float, float] = (-np.inf, np.inf),
    keep_crossed: bool = False,
) -> Bounds:
    """Turn a method's bounds into those that users get, in place, and return them.

    The bounds have a column for each value of alpha. They are widened by `inflate`, moved outward
    by the rounding error `noise`, and cut to `limits`. Bounds that cross become the empty interval,
    unless `keep_crossed` asks to leave them as R does.
    """
    is_limited = limits != (-np.inf, np.inf)
    for block in blocks(len(mean), lower.shape[1], 2**15):
        low = lower[block]
        high = upper[block]
        if inflate:
            low -= inflate
            high += inflate
        low -= padding(low, mean[block, None], noise)
        high += padding(high, mean[block, None], noise)
        # Bounds that are in order are neither empty nor in need of any other repair.
        if not is_limited and (low < high).all():
            continue
        empty = (low == np.inf) | (high == -np.inf) | (low > high if not keep_crossed else False)
        if is_limited:
            np.clip(low, *limits, out=low)
            np.clip(high, *limits, out=high)
        low[empty] = np.inf
        high[empty] = -np.inf
    return lower, upper


def intervals_for(
    encoded: Encoded,
    miscoverage: Miscoverage,
    mean: Array,
    bounds: Bounds,
    design: Design | None,
    original_scale: bool = False,
) -> Intervals:
    """Pack the bounds of the complete rows as `Intervals`, with NaN for the other rows."""
    lower, upper = (encoded.restored(each[:, 0] if miscoverage.scalar else each) for each in bounds)
    return Intervals(
        encoded.restored(mean),
        lower,
        upper,
        miscoverage,
        encoded.source.snapshot(),
        _design=None if original_scale else design,
        _response="response" if design is None else response_name(design, original_scale),
        _inputs=_unnamed_inputs(encoded),
    )


def response_name(design: Design, original_scale: bool) -> str:
    """Return the label of the response for a plot, with or without its transform."""
    return ", ".join(design.response_columns) if original_scale else design.response


def _unnamed_inputs(encoded: Encoded) -> list[Array] | None:
    """Return what the bounds depend on, apart from the named columns of the source.

    A plot needs this to choose between a band and bars. The columns of a matrix are kept only if
    that costs little; otherwise the result is None.
    """
    rows = encoded.rows
    parts: list[Any] = [
        p for p in (rows.scale, rows.stratum, rows.ratio, rows.tau) if p is not None
    ]
    if encoded.source.predictors is not None:
        return parts
    if not isinstance(rows.X, np.ndarray) or rows.X.size > 2**16:
        return None
    return [*parts, rows.X.copy()]


def regions_for(
    encoded: Encoded,
    miscoverage: Miscoverage,
    mean: Array,
    regions: list[list[Array]],
    noise: float,
    limits: tuple[float, float] = (-np.inf, np.inf),
) -> list[Any]:
    """Round the regions outward, cut them to `limits`, and give NaN to the incomplete rows.

    Return a region for each row, or for several values of alpha a list of them.
    """

    def finished(region: Array, centre: float) -> Array:
        region = region_rounded_outward(region, centre, noise)
        return np.clip(region[(region[:, 1] >= limits[0]) & (region[:, 0] <= limits[1])], *limits)

    rows = [[np.full((1, 2), np.nan) for _ in miscoverage.alpha] for _ in encoded.complete]
    for row, centre, found in zip(np.flatnonzero(encoded.complete), mean, regions, strict=True):
        rows[row] = [finished(region, centre) for region in found]
    return [row[0] for row in rows] if miscoverage.scalar else rows
