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
    """`Intervals` for each row from the rows before it, with how they fared.

    `errors`, `cumulative_errors` and `median_width` have the shape of `lower`.

    Attributes
    ----------
    p_values : (m,) array
        The p-value of each true response.
    """

    p_values: Array
    _y: Array
    _facts: dict[str, str]
    _smoothed: Array | None = None

    @classmethod
    def _of(
        cls, intervals: Intervals, steps: Steps, y: Array, facts: dict[str, str]
    ) -> "ProtocolResults":
        return cls(
            **vars(intervals), p_values=steps.p_values, _y=y, _facts=facts, _smoothed=steps.smoothed
        )

    _is_in_order = True

    def _follows(self, x: pd.Series) -> bool:
        """The bounds change from step to step, so only time has a band."""
        return bool(x.is_unique and x.is_monotonic_increasing)

    @cached_property
    def log10_martingale(self) -> Array | None:
        """For the IID model, the evidence against exchangeability after each step; else None.

        If the rows are exchangeable, it ever passes 2 with probability at most 1%.
        """
        return None if self._smoothed is None else simple_jumper(self._smoothed)

    @property
    def errors(self) -> Mask:
        """Whether the response fell outside its interval."""
        lower, upper = self._table
        y = self._y[:, None]
        return ((y < lower) | (y > upper)).reshape(self.lower.shape)

    @property
    def cumulative_errors(self) -> Index:
        return np.cumsum(self.errors, axis=0, dtype=np.intp)

    @cached_property
    def median_width(self) -> Array:
        """The median width of the intervals up to each step."""
        huge = 1e300  # pandas would skip infinite values.
        medians = pd.DataFrame(np.minimum(self._widths, huge)).expanding().median().to_numpy()
        return np.where(medians > huge / 4, np.inf, medians).reshape(self.lower.shape)

    def _by_level(self, values: Any) -> Array:
        return np.asarray(values, dtype=np.float64).reshape(len(self), len(self._miscoverage.alpha))

    def summary(self) -> Summary:
        """For each level: the errors, the first bounded step and the median width."""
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
        errors = self._by_level(self.errors)
        bounded = np.isfinite(self._widths)
        table = {
            "errors": errors.sum(axis=0).astype(int),
            "error_rate": errors.mean(axis=0),
            "first_bounded_step": np.where(bounded.any(axis=0), bounded.argmax(axis=0) + 1, np.nan),
            "median_width": np.median(self._widths, axis=0),
        }
        return pd.DataFrame(table, index=pd.Index(self._miscoverage.alpha, name="alpha"))

    def plot_errors(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the cumulative errors beside the number that each level allows."""
        return plots.plot_errors(
            self._by_level(self.cumulative_errors), self._miscoverage.alpha, ax
        )

    def plot_accuracy(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the running median width: the paper's median-accuracy plot."""
        return plots.plot_accuracy(self._by_level(self.median_width), self._miscoverage.alpha, ax)

    def plot_rolling_coverage(self, window: int | None = None, ax: "Axes | None" = None) -> "Axes":
        """Draw the coverage over the last `window` steps; by default a tenth of them, up to 300."""
        chosen = min(max(len(self) // 10, 1), 300) if window is None else window
        if (window := checks.whole("window", chosen, 1)) > len(self):
            raise InputError(f"window={window} is longer than the {len(self)} steps.")
        errors = self._by_level(self.errors)
        return plots.plot_rolling_coverage(errors, self._miscoverage.alpha, window, ax)

    def plot_martingale(self, ax: "Axes | None" = None) -> "Axes":
        """Draw `log10_martingale`, with the line at which it is evidence."""
        if self.log10_martingale is None:
            raise InputError('Only OnlinePredictiveRegression("iid") has a martingale.')
        return plots.plot_martingale(self.log10_martingale, ax)
