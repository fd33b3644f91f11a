"""The outcome of the on-line protocol."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from predreg._core import checks
from predreg._core.errors import InputError
from predreg._core.messages import function
from predreg._core.types import Array, Index, Mask
from predreg._online.martingale import simple_jumper
from predreg._online.rule import Steps
from predreg._report import plots
from predreg._report.intervals import Intervals
from predreg._report.summary import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class ProtocolResults(Intervals):
    """The `Intervals` of each row from the rows before it, with how they fared.

    A stream's ``fit_predict`` returns this if it is given no new rows. `errors`,
    `cumulative_errors` and `median_width` have the shape of `lower`.

    Attributes
    ----------
    p_values : ndarray of shape (m,)
        The conformal p-value of each true response.
    """

    p_values: Array
    _y: Array
    _facts: dict[str, str]
    _smoothed: Array | None = None  # The smoothed p-values, on which the martingale bets.

    @classmethod
    def _of(
        cls, intervals: Intervals, steps: Steps, y: Array, facts: dict[str, str]
    ) -> "ProtocolResults":
        return cls(
            **vars(intervals), p_values=steps.p_values, _y=y, _facts=facts, _smoothed=steps.smoothed
        )

    _is_in_order = True

    def _follows(self, x: pd.Series) -> bool:
        """Return whether x can be time. The bounds change at each step, so only time has a band."""
        return bool(x.is_unique and x.is_monotonic_increasing)

    @cached_property
    def log10_martingale(self) -> Array | None:
        """The evidence against exchangeability after each step. It is None but for the IID model.

        This is log₁₀ of Vovk's Simple Jumper martingale. If the rows are exchangeable, the chance
        that it ever exceeds 2 is at most 1%.
        """
        return None if self._smoothed is None else simple_jumper(self._smoothed)

    @property
    def errors(self) -> Mask:
        """Whether the response fell outside its interval, at each step."""
        lower, upper = self._table
        y = self._y[:, None]
        return ((y < lower) | (y > upper)).reshape(self.lower.shape)

    @property
    def cumulative_errors(self) -> Index:
        """The number of errors up to each step."""
        return np.cumsum(self.errors, axis=0, dtype=np.intp)

    @cached_property
    def median_width(self) -> Array:
        """The median width of the intervals up to each step."""
        huge = 1e300  # pandas would skip infinite values.
        medians = pd.DataFrame(np.minimum(self._widths, huge)).expanding().median().to_numpy()
        return np.where(medians > huge / 4, np.inf, medians).reshape(self.lower.shape)

    def _by_alpha(self, values: Any) -> Array:
        """Return the values as floats, always with a column for each value of alpha."""
        return np.asarray(values, dtype=np.float64).reshape(len(self), len(self._miscoverage.alpha))

    def summary(self) -> Summary:
        """Describe the errors, the first bounded step and the median width, for each alpha.

        Returns
        -------
        Summary
            Print it, or show it in a notebook.
        """
        facts = dict(self._facts)
        if (evidence := self.log10_martingale) is not None:
            facts["Exchangeability"] = "no evidence against it at 1%"
            if (evidence > 2).any():
                facts["Exchangeability"] = (
                    f"evidence against it at 1% from step {np.argmax(evidence > 2) + 1}. "
                    "Under drift, use " + function("AdaptiveConformal") + "."
                )
        return Summary("On-line protocol", facts, self._by_level_table())

    def _by_level_table(self) -> pd.DataFrame:
        errors = self._by_alpha(self.errors)
        bounded = np.isfinite(self._widths)
        table = {
            "errors": errors.sum(axis=0).astype(int),
            "error_rate": errors.mean(axis=0),
            "first_bounded_step": np.where(bounded.any(axis=0), bounded.argmax(axis=0) + 1, np.nan),
            "median_width": np.median(self._widths, axis=0),
        }
        return pd.DataFrame(table, index=pd.Index(self._miscoverage.alpha, name="alpha"))

    def plot_errors(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the cumulative errors beside the number that each value of alpha allows.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        return plots.plot_errors(
            self._by_alpha(self.cumulative_errors), self._miscoverage.alpha, ax
        )

    def plot_accuracy(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the running median width, which Vovk et al. (2009) call the median accuracy.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        return plots.plot_accuracy(self._by_alpha(self.median_width), self._miscoverage.alpha, ax)

    def plot_rolling_coverage(self, window: int | None = None, ax: "Axes | None" = None) -> "Axes":
        """Draw the coverage over the latest steps, which shows where it falls short for a while.

        Parameters
        ----------
        window : int, optional
            How many steps to average over. The default is a tenth of them, up to 300.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        chosen = min(max(len(self) // 10, 1), 300) if window is None else window
        if (window := checks.whole("window", chosen, 1)) > len(self):
            raise InputError(f"window={window} is longer than the {len(self)} steps.")
        errors = self._by_alpha(self.errors)
        return plots.plot_rolling_coverage(errors, self._miscoverage.alpha, window, ax)

    def plot_martingale(self, ax: "Axes | None" = None) -> "Axes":
        """Draw `log10_martingale`, with the line above which it is evidence at 1%.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        if self.log10_martingale is None:
            raise InputError('Only OnlinePredictiveRegression("iid") has a martingale.')
        return plots.plot_martingale(self.log10_martingale, ax)
