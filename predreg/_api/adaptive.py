"""The public class of adaptive conformal inference, for time series and drift.

The mathematics is in `predreg._online.adaptive`. Here, rows are read and results are described.
"""

from dataclasses import replace
from typing import Any, Self, overload

import numpy as np
import pandas as pd

from predreg._api.live import LiveStream, StreamDesign, first_rows, more_rows, new_rows
from predreg._api.stream_times import has_several_times, latest_time, several_times_warning
from predreg._core import checks, messages, sizes
from predreg._core.errors import InputError, warn
from predreg._core.messages import compose, keyword
from predreg._core.ranks import Miscoverage, rows_needed, warn_too_few
from predreg._core.types import Array, Bounds
from predreg._core.workers import progress_bar
from predreg._design.encoded import Encoded
from predreg._design.inputs import MatrixLike, Probabilities, TableLike, VectorLike
from predreg._online.adaptive import AdaptiveRule
from predreg._online.rule import Steps
from predreg._report.intervals import Intervals, intervals_for
from predreg._report.protocol import ProtocolResults
from predreg._report.summary import Summary
from predreg._state.stream import AdaptiveStream, Tracked
from predreg._tables import columns


class AdaptiveConformal(LiveStream):
    """Adaptive conformal inference for time series, around least squares that forgets.

    The working miscoverage αₜ falls after a miss and rises after a hit. On any sequence at all, the
    share of misses over T steps is within (max(α, 1 - α) + horizon·rate) / (rate·T) of α. Nothing
    is promised for a single step, whose interval can be infinite or empty.

    Parameters
    ----------
    alpha : float or sequence of floats, default 0.1
        The share of misses to aim at. It is fixed at the start.
    rate : float, optional
        The step size, above 0 and at most 1. After each step, αₜ moves by rate·(α - miss). The
        default is 0.01 / horizon. Misses come in runs about as long as the horizon, and with a
        larger rate one such run can make the intervals infinite.
    window : int, default 500
        How many of the latest absolute errors set the width. It needs to be at least 1/α - 1. The
        errors of the first forecasts, which were made from no rows, are left out.
    forget : float, default 1
        A number above 0 and at most 1. A row's weight in the fit is this to the power of its age.
    ridge : float, default 0
        The ridge penalty, as for `LeastSquares`.
    horizon : int, default 1
        Row t is predicted from the rows up to t - horizon.

    References
    ----------
    Gibbs and Candès (2021), who introduced adaptive conformal inference.

    Examples
    --------
    A formula with only an offset wraps forecasts that were made elsewhere.

    >>> series = {"forecast": np.zeros(2000), "y": np.sin(np.arange(2000.0)) * np.arange(2000)}
    >>> protocol = AdaptiveConformal(0.1).fit_predict("y ~ 0 + offset(forecast)", series)
    >>> bool(abs(protocol.errors.mean() - 0.1) < 0.91 / 20)
    True
    """

    @checks.checked_keywords
    def __init__(
        self,
        alpha: Probabilities = 0.1,
        *,
        rate: float | None = None,
        window: int = 500,
        forget: float = 1.0,
        ridge: float = 0.0,
        horizon: int = 1,
    ) -> None:
        miscoverage = Miscoverage.parse(alpha)
        horizon = sizes.limited("horizon", horizon, 1)
        rate = 0.01 / horizon if rate is None else rate
        for name, value in (("rate", rate), ("forget", forget)):
            if not 0 < checks.number(name, value) <= 1:
                raise InputError(f"{name} must be above 0 and at most 1; got {value}.")
        rule = AdaptiveRule(
            miscoverage.alpha,
            float(rate),
            checks.whole("window", window, 1),
            float(forget),
            checks.non_negative("ridge", ridge),
            horizon,
            skips_blind_errors=True,
        )
        if rule.window < (needed := rows_needed(miscoverage.smallest)):
            warn(
                compose(
                    "{window} is too short for {request}, so many bounds will be infinite. Raise "
                    "it to at least {needed}.",
                    window=keyword("window", rule.window),
                    request=miscoverage.as_asked,
                    needed=needed,
                )
            )
        self._state = AdaptiveStream(rule, miscoverage.scalar, None)

    @property
    def _design(self) -> StreamDesign | None:
        return None if (tracked := self._state.tracked) is None else tracked.design

    def _stored(self) -> AdaptiveStream:
        return self._state

    def __setstate__(self, state: AdaptiveStream) -> None:
        self._state = state

    @property
    def nobs(self) -> int:
        """The number of rows learned so far."""
        return 0 if (tracked := self._state.tracked) is None else tracked.memory.nobs

    @property
    def _miscoverage(self) -> Miscoverage:
        return Miscoverage(self._state.rule.alpha, self._state.is_scalar)

    def __repr__(self) -> str:
        return f"<AdaptiveConformal: {self._miscoverage.as_asked}, {self.nobs} rows>"

    def summary(self) -> Summary:
        """Describe the settings, the bound on the share of misses, and that share so far.

        Returns
        -------
        Summary
            Print it, or show it in a notebook.
        """
        tracked = self._state.tracked
        table = None
        if tracked is not None and (memory := tracked.memory).nobs:
            shares = {"error_rate": memory.misses / memory.nobs, "current_alpha": memory.levels}
            table = pd.DataFrame(shares, index=pd.Index(self._state.rule.alpha, name="alpha"))
        return Summary("Adaptive conformal inference", self._describe(tracked), table)

    def _describe(self, tracked: Tracked | None) -> dict[str, str]:
        rule = self._state.rule
        steps = 0 if tracked is None else tracked.memory.nobs
        settings = ("rate", "window", "forget", "ridge", "horizon")
        return {
            "Model": "none yet" if tracked is None else tracked.design.description,
            "Predictor": ", ".join(f"{name} {getattr(rule, name):g}" for name in settings),
            "Rows": f"{steps} used",
            "Guarantee": _guarantee(rule, steps),
        }

    def fit(self, X: str | MatrixLike, y: VectorLike | TableLike) -> Self:
        """Start afresh and step through these rows, as ``fit(X, y)`` or ``fit(formula, data)``.

        The rows must be in the order of time, with no missing values. An empty table is accepted.

        Parameters
        ----------
        X : array_like, table or str
            The predictors, without a column of ones. Or give a formula, such as ``"y ~ x"``.
        y : array_like or table
            The response of each row. With a formula, give the data here.

        Returns
        -------
        self
            The same stream, so that calls can be chained.
        """
        self._advance(*self._start(X, y))
        return self

    def update(self, X: MatrixLike, y: VectorLike | None = None) -> Self:
        """Step through more rows, as ``update(X, y)``, or as ``update(data)`` after a formula.

        Parameters
        ----------
        X : array_like or table
            The predictors of the further rows. After a fit from a formula, give their data, with
            the response.
        y : array_like, optional
            The response of each row. Leave it out after a fit from a formula.

        Returns
        -------
        self
            The same stream, so that calls can be chained.
        """
        with self._lock:
            if (tracked := self._state.tracked) is None:
                return self.fit(X, y)
            self._advance(tracked, more_rows(tracked.design, X, y, "drop"))
        return self

    @overload
    def fit_predict(
        self,
        X: str | MatrixLike,
        y: VectorLike | TableLike,
        X_new: None = None,
        alpha: Probabilities | None = None,
    ) -> ProtocolResults: ...

    @overload
    def fit_predict(
        self,
        X: str | MatrixLike,
        y: VectorLike | TableLike,
        X_new: MatrixLike,
        alpha: Probabilities | None = None,
    ) -> Intervals: ...

    @checks.checked_keywords
    def fit_predict(
        self,
        X: str | MatrixLike,
        y: VectorLike | TableLike,
        X_new: MatrixLike | None = None,
        alpha: Probabilities | None = None,
    ) -> Intervals:
        """Start afresh from these rows, and predict new rows or run the on-line protocol.

        Without `X_new`, the protocol predicts each row from the rows before it. Either way, the
        stream has then learned all the training rows.

        Parameters
        ----------
        X : array_like, table or str
            The predictors, without a column of ones. Or give a formula, such as ``"y ~ x"``.
        y : array_like or table
            The response of each row. With a formula, give the data here.
        X_new : array_like or table, optional
            The new rows, in the form that the training rows had.
        alpha : float or sequence of floats, optional
            If given, it must equal the stream's own, which is fixed at the start.

        Returns
        -------
        Intervals or ProtocolResults
            The intervals for `X_new`. Without it, the intervals of all the steps, with how they
            fared.
        """
        self._check_alpha(alpha)
        tracked, encoded = self._start(X, y)
        new = None if X_new is None else new_rows(tracked.design, X_new)
        if new is None and not len(encoded.rows):
            raise InputError("The on-line protocol needs at least one row.")
        tracked, steps = self._advance(tracked, encoded)
        if new is not None:
            return self._intervals(tracked, new)
        bounds = _with_empty_marked((steps.lower, steps.upper))
        found = intervals_for(encoded, self._miscoverage, steps.mean, bounds, tracked.design)
        assert encoded.y is not None
        return ProtocolResults._of(found, steps, encoded.y, self._describe(tracked))

    @checks.checked_keywords
    def predict_interval(self, X_new: MatrixLike, alpha: Probabilities | None = None) -> Intervals:
        """Return intervals for new rows, each taken to come `horizon` steps after the last one.

        The stream does not change. All rows get the same width, so rows with different times get
        a warning. For several future times at once, use `conformalize_forecast`.

        Parameters
        ----------
        X_new : array_like or table
            The new rows, in the form that the training rows had. A dict or a Series of single
            values is one row.
        alpha : float or sequence of floats, optional
            If given, it must equal the stream's own, which is fixed at the start.

        Returns
        -------
        Intervals
            The forecasts and their bounds.
        """
        self._check_alpha(alpha)
        if (tracked := self._state.tracked) is None:
            raise InputError(
                "The stream has no rows yet. Call fit() first. It accepts an empty table."
            )
        return self._intervals(tracked, new_rows(tracked.design, X_new))

    def _intervals(self, tracked: Tracked, new: Encoded) -> Intervals:
        if has_several_times(new.source):
            warn(several_times_warning(self._state.rule.horizon))
        if (known := len(tracked.memory.errors)) < (
            needed := rows_needed(self._miscoverage.smallest)
        ):
            warn_too_few(self._miscoverage, needed, f"the window holds {known} errors")
        elif np.isposinf(tracked.memory.half_widths[-1]).any():
            warn(
                compose(
                    "Recent misses have steered {alpha} to {now:.3g}, so bounds are infinite until "
                    "some steps are covered. A smaller rate makes that rarer.",
                    alpha=messages.alpha(),
                    now=tracked.memory.levels.min(),
                )
            )
        self._miscoverage.check_size(len(new.complete))
        mean, bounds = self._state.rule.predict(tracked.memory, new.rows.X, new.offset)
        return intervals_for(
            new, self._miscoverage, mean, _with_empty_marked(bounds), tracked.design
        )

    def _check_alpha(self, alpha: Any) -> None:
        own = self._state.rule.alpha
        if alpha is not None and not np.array_equal(Miscoverage.parse(alpha).alpha, own):
            raise InputError(
                f"alpha is fixed at the start, since all steps aim at it: here {own.tolist()}. "
                f"For another, make AdaptiveConformal(alpha={alpha!r})."
            )

    def _start(self, X: Any, y: Any) -> tuple[Tracked, Encoded]:
        """Return a state with no rows yet, and the rows that it is to learn."""
        design, encoded = first_rows(X, y, "drop")
        rule = self._state.rule
        width = encoded.rows.X.shape[1]
        cause = "There is a row for each step of the horizon."
        sizes.check_size(rule.horizon, width + len(rule.alpha), cause)
        sizes.check_size(width, width, "A stream keeps a number for each pair of columns.")
        return Tracked(design, rule.empty(width)), encoded

    def _advance(self, tracked: Tracked, encoded: Encoded) -> tuple[Tracked, Steps]:
        """Step through the rows and store the new state. Return it, with each step's outcome."""
        index = encoded.source.index
        rule = self._state.rule
        remedy = "Steps are counted by rows, so fill it in, or drop such rows yourself."
        columns.refuse_missing(~encoded.complete, "The series", index, remedy)
        self._miscoverage.check_size(len(index))
        latest = latest_time(index, tracked.latest)
        assert encoded.y is not None
        rows = encoded.rows.X, encoded.y, encoded.offset, tracked.design.intercept
        if len(index) < 10_000:  # So few steps are over before a progress bar would help.
            memory, steps = rule.run(tracked.memory, *rows)
        else:
            with progress_bar(len(index), "steps", None) as bar:
                memory, steps = rule.run(tracked.memory, *rows, bar.update)
        tracked = Tracked(tracked.design, memory, latest)
        with self._lock:
            self._state = replace(self._state, tracked=tracked)
        return tracked, steps


def _guarantee(rule: AdaptiveRule, steps: int) -> str:
    """Return the bound on the share of misses in words, for this many steps if it says anything."""
    # No share can be further from alpha than this.
    trivial = np.maximum(rule.alpha, 1 - rule.alpha)
    caveat = ""
    if steps and (rule.bound(steps) < trivial).all():
        length = f"these {steps}"
        bound = f"{rule.bound(steps).max():.3g}"
    else:
        length = "T"
        bound = f"{rule.bound(1).max():.4g}/T"
        if steps:
            caveat = f" This run of {steps} steps is too short for that bound to say anything."
    return compose(
        "On any sequence, the share of misses over {length} steps is within {bound} of {alpha}."
        "{caveat} Nothing is promised for a single step.",
        length=length,
        bound=bound,
        alpha=messages.alpha(),
        caveat=caveat,
    )


def _with_empty_marked(bounds: Bounds) -> tuple[Array, Array]:
    """Return the bounds, with (inf, -inf) wherever they cross."""
    empty = bounds[0] > bounds[1]
    return np.where(empty, np.inf, bounds[0]), np.where(empty, -np.inf, bounds[1])
