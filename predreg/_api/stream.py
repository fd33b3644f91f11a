"""The public class of the on-line predictors.

It predicts new rows, runs the on-line protocol, and serves as a live stream. The mathematics is in
`predreg._online`. Here, rows are read and results are packed.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal, Self, overload

import numpy as np

from predreg._api.live import LiveStream, StreamDesign, first_rows, more_rows, new_rows
from predreg._core import checks
from predreg._core.errors import InputError
from predreg._core.messages import compose, literal
from predreg._core.ranks import Miscoverage, warn_too_few
from predreg._core.types import Array
from predreg._core.workers import Workers, progress_bar
from predreg._design import cautions
from predreg._design.arrays import Arrays, design_for
from predreg._design.encoded import Encoded
from predreg._design.from_formula import FormulaDesign
from predreg._design.inputs import (
    Conventions,
    MatrixLike,
    OnlineModel,
    Probabilities,
    Probability,
    RandomState,
    RowValues,
    SeveralProbabilities,
    TableLike,
    VectorLike,
)
from predreg._online.models import MODELS, Predictor
from predreg._online.rule import Rule
from predreg._report.intervals import Intervals, finished_bounds, intervals_for, regions_for
from predreg._report.protocol import ProtocolResults
from predreg._report.summary import Summary
from predreg._state.stream import Learned, Stream


class OnlinePredictiveRegression(LiveStream):
    """On-line conformal prediction for linear regression, which learns row by row.

    Coverage is at least 1 - α if the chosen model holds. No model allows for drift or for
    dependence between rows; use `AdaptiveConformal` for those. A column of ones is always added.
    After a formula such as ``log(y) ~ x``, the bounds are on the modelled scale.

    Parameters
    ----------
    model : {"iid", "gauss", "mva", "iid-gauss"}, default "iid"
        What is assumed. ``"iid"`` needs only exchangeable rows. ``"gauss"`` needs a linear mean and
        Gaussian noise. ``"mva"`` needs Gaussian columns as well. ``"iid-gauss"`` needs both of the
        first two.
    ridge : float, default 0
        The ridge penalty. It covers the column of ones too, so centre a response that lies far from
        0.
    n_features : int or dict from step to int, optional
        Use only so many leading columns: ``{1: 10, 103: 100}`` is 10 from step 1 and 100 from step
        103. ``"gauss"`` is valid only with all columns and no ridge, so it ignores both.
    smoothed : bool, default False
        Whether ties are broken at random, which makes p-values exactly uniform and errors
        independent.
    random_state : int, Generator or None, default 0
        The seed for breaking ties. None draws a fresh one.
    conventions : {"paper", "r"}, default "paper"
        With ``"r"``, the rounding and the least sample sizes are those of the R package
        PredictiveRegression.
    missing : {"drop", "raise"}, default "drop"
        What happens to a training row with a missing value, if rows are read through a formula.
    progress : bool, optional
        Whether a progress bar shows. By default it does for long work in a terminal or notebook.

    References
    ----------
    Vovk, V., Nouretdinov, I. and Gammerman, A. (2009). On-line predictive linear regression. Annals
    of Statistics 37, 1566-1590.

    Examples
    --------
    >>> stream = OnlinePredictiveRegression("gauss")
    >>> stream = stream.fit([1, 2, 3], [2.01, 2.99, 4.01]).update([4], [4.99])
    >>> stream.predict_interval([10], alpha=0.05).summary_frame().round(3)
        mean  obs_ci_lower  obs_ci_upper
    0  10.97        10.778        11.162
    """

    @checks.checked_keywords
    def __init__(
        self,
        model: OnlineModel = "iid",
        *,
        ridge: float = 0.0,
        n_features: int | Mapping[int, int] | None = None,
        smoothed: bool = False,
        random_state: RandomState = 0,
        conventions: Conventions = "paper",
        missing: Literal["drop", "raise"] = "drop",
        progress: bool | None = None,
    ) -> None:
        self._seed = seed = checks.seed(random_state)
        self._rule = Rule(
            checks.one_of("model", model, MODELS),
            checks.non_negative("ridge", ridge),
            _parse_schedule(n_features),
            checks.one_of("conventions", conventions, ["paper", "r"]),
            seed if checks.flag("smoothed", smoothed) else None,
        )
        self._missing = checks.one_of("missing", missing, ["drop", "raise"])
        self._progress = Workers.parse(None, progress).progress
        self._state: Learned | None = None

    @property
    def nobs(self) -> int:
        """The number of rows learned so far."""
        return 0 if self._state is None else self._state.history.nobs

    def __repr__(self) -> str:
        return f"<OnlinePredictiveRegression: {self._rule.model}, {self.nobs} rows>"

    @property
    def _design(self) -> StreamDesign | None:
        return None if self._state is None else self._state.design

    def _stored(self) -> Stream:
        learned = self._state
        kept = learned and learned.trimmed()
        return Stream(self._rule, self._missing, self._progress, kept, self._seed)

    def __setstate__(self, stream: Stream) -> None:
        self._rule = stream.rule
        self._missing = stream.missing
        self._progress = stream.progress
        self._state = stream.learned
        self._seed = stream.seed

    def summary(self) -> Summary:
        """Describe the model, its guarantee, and the rows learned.

        Returns
        -------
        Summary
            Print it, or show it in a notebook.
        """
        state = self._state
        facts = self._rule.describe("none yet", 0, 0, False) if state is None else _facts(state)
        return Summary("On-line predictive regression", facts)

    def fit(self, X: str | MatrixLike, y: VectorLike | TableLike) -> Self:
        """Start afresh and learn these rows, as ``fit(X, y)`` or ``fit(formula, data)``.

        An empty table is accepted. It fixes the columns for later calls of `update`.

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
        state, encoded = self._start(X, y)
        with self._lock:
            self._state = state.extended(encoded)
        return self

    def update(self, X: MatrixLike, y: VectorLike | None = None) -> Self:
        """Learn more rows, as ``update(X, y)``, or as ``update(data)`` after a formula.

        A refused call leaves the stream as it was. Several threads may update at once.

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
            if self._state is None:
                return self.fit(X, y)
            self._state = self._state.extended(more_rows(self._state.design, X, y, self._missing))
        return self

    @overload
    def fit_predict(
        self,
        X: str | MatrixLike,
        y: VectorLike | TableLike,
        X_new: None = None,
        alpha: Probabilities = 0.05,
    ) -> ProtocolResults: ...

    @overload
    def fit_predict(
        self,
        X: str | MatrixLike,
        y: VectorLike | TableLike,
        X_new: MatrixLike,
        alpha: Probabilities = 0.05,
    ) -> Intervals: ...

    @checks.checked_keywords
    def fit_predict(
        self,
        X: str | MatrixLike,
        y: VectorLike | TableLike,
        X_new: MatrixLike | None = None,
        alpha: Probabilities = 0.05,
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
        alpha : float or sequence of floats, default 0.05
            The miscoverage, which is the probability of a miss: 0.1 asks for 90% coverage.

        Returns
        -------
        Intervals or ProtocolResults
            The intervals for `X_new`. Without it, the intervals of all the steps, with how they
            fared.

        Examples
        --------
        >>> import statsmodels.api as sm
        >>> import predreg
        >>> data = sm.datasets.engel.load_pandas().data
        >>> protocol = OnlinePredictiveRegression().fit_predict("foodexp ~ income", data, alpha=0.1)
        >>> len(protocol), int(protocol.errors.sum())
        (235, 26)
        """
        miscoverage = Miscoverage.parse(alpha)
        state, encoded = self._start(X, y)
        result: Intervals
        if X_new is None:
            state, result = self._run_protocol(state, encoded, miscoverage)
        else:
            state = state.extended(encoded)
            result = _intervals(state, new_rows(state.design, X_new), miscoverage)
        with self._lock:
            self._state = state
        return result

    @checks.checked_keywords
    def predict_interval(self, X_new: MatrixLike, alpha: Probabilities = 0.05) -> Intervals:
        """Return prediction intervals for new rows, each taken as the very next one.

        The stream does not change. The bounds are on the modelled scale, so after
        ``log(y) ~ x``, take their exponential.

        Parameters
        ----------
        X_new : array_like or table
            The new rows, in the form that the training rows had. A dict or a Series of single
            values is one row.
        alpha : float or sequence of floats, default 0.05
            The miscoverage, which is the probability of a miss: 0.1 asks for 90% coverage.

        Returns
        -------
        Intervals
            The hull of each row's prediction region.
        """
        miscoverage = Miscoverage.parse(alpha)
        return _intervals(*self._read(X_new), miscoverage)

    @overload
    def predict_region(self, X_new: MatrixLike, alpha: Probability = 0.05) -> list[Array]: ...

    @overload
    def predict_region(
        self, X_new: MatrixLike, alpha: SeveralProbabilities
    ) -> list[list[Array]]: ...

    @checks.checked_keywords
    def predict_region(
        self, X_new: MatrixLike, alpha: Probabilities = 0.05
    ) -> list[Array] | list[list[Array]]:
        """Return prediction regions: for each new row, the responses with a p-value above `alpha`.

        The region of a far-away row may be several pieces, or two rays.

        Parameters
        ----------
        X_new : array_like or table
            The new rows, in the form that the training rows had. A dict or a Series of single
            values is one row.
        alpha : float or sequence of floats, default 0.05
            The miscoverage, which is the probability of a miss: 0.1 asks for 90% coverage.

        Returns
        -------
        list
            For each row, a (k, 2) array with the lower and upper ends of the region's k pieces. If
            `alpha` is a sequence, each row has a list of such arrays, one for each value.
        """
        miscoverage = Miscoverage.parse(alpha)
        state, encoded = self._read(X_new)
        miscoverage.check_size(len(encoded.complete))
        mean, predictors = _predictors(state, encoded, miscoverage)
        found = [row for _, each in predictors for row in each.regions(miscoverage.alpha)]
        moved = [
            [region + offset for region in row]
            for row, offset in zip(found, encoded.offset, strict=True)
        ]
        return regions_for(encoded, miscoverage, mean, moved, state.anchors[0].noise)

    def p_value(self, X_new: MatrixLike, y: RowValues) -> Array:
        """Return conformal p-values, which say how plausible a response is for each new row.

        Parameters
        ----------
        X_new : array_like or table
            The new rows, in the form that the training rows had. A dict or a Series of single
            values is one row.
        y : str or array_like
            A response for each new row, on the modelled scale. Or give the response's column or its
            name, which then goes through the left side of the formula.

        Returns
        -------
        ndarray of shape (m,)
            The p-values. A row with missing values gets NaN.
        """
        state, encoded = self._read(X_new)
        trial = state.design.responses(encoded.source, y)[encoded.complete]
        mean, predictors = _predictors(state, encoded)
        net = np.nan_to_num(trial - encoded.offset)
        result = np.empty(len(trial))
        for part, predictor in predictors:
            result[part] = predictor.p_values(net[part])
        # Mostly implausible responses may have been given without the formula's transform.
        if len(result) and np.median(result) <= max(0.05, 1 / (state.history.nobs + 1)):
            cautions.warn_if_untransformed(state.design, trial, mean, half_width=0.0)
        return encoded.restored(np.where(np.isnan(trial), np.nan, result))

    def _start(self, X: Any, y: Any) -> tuple[Learned, Encoded]:
        """Return a state with no rows yet, and the rows that it is to learn."""
        design, encoded = first_rows(X, y, self._missing)
        if isinstance(X, str) and not design.spans_constant:
            raise InputError(
                f"The on-line predictors always have an intercept, but {X!r} removes it."
            )
        width = encoded.rows.X.shape[1]
        if (most := max((count for _, count in self._rule.schedule), default=0)) > width:
            raise InputError(f"n_features asks for {most} columns, but there are only {width}.")
        return Learned(self._rule, design, self._rule.empty_history(width)), encoded

    def _read(self, new: Any) -> tuple[Learned, Encoded]:
        """Return the present state, or an empty one before any fit, and the encoded new rows."""
        state = self._state
        if state is None:  # With no rows, the columns do not matter.
            design = design_for(Arrays(new, None))
            state = Learned(
                replace(self._rule, schedule=[]), design, self._rule.empty_history(design.width)
            )
        return state, new_rows(state.design, new)

    def _run_protocol(
        self, state: Learned, encoded: Encoded, miscoverage: Miscoverage
    ) -> tuple[Learned, ProtocolResults]:
        """Predict each row from those before it. Return the final state and the results."""
        assert encoded.y is not None
        if not len(encoded.y):
            raise InputError("The on-line protocol needs at least one row.")
        miscoverage.check_size(len(encoded.y))
        with progress_bar(len(encoded.y), "steps", self._progress) as bar:
            history, steps = self._rule.protocol(
                encoded.rows.X, encoded.net_y, miscoverage.alpha, bar.update, self._seed
            )
        dropped = int(np.count_nonzero(~encoded.complete))
        offset = encoded.offset[:, None]
        mean = steps.mean + encoded.offset
        bounds = finished_bounds(mean, steps.lower + offset, steps.upper + offset, 0.0)
        found = intervals_for(encoded.without_incomplete(), miscoverage, mean, bounds, state.design)
        state = replace(state, history=history, dropped=dropped)
        return state, ProtocolResults._of(found, steps, encoded.y, _facts(state))


def _facts(state: Learned) -> dict[str, str]:
    design = state.design
    factors = design.terms.factors if isinstance(design, FormulaDesign) else []
    has_factors = any(factor.levels is not None for factor in factors)
    return state.rule.describe(design.description, state.history.nobs, state.dropped, has_factors)


def _predictors(
    state: Learned, encoded: Encoded, miscoverage: Miscoverage | None = None
) -> tuple[Array, list[tuple[slice, Predictor]]]:
    """Return the point predictions, and a predictor for each successive slice of the rows.

    With `miscoverage`, also warn if the stream has too few rows for finite bounds.
    """
    rule = state.rule
    nobs = state.history.nobs
    if miscoverage is not None and nobs < (
        needed := rule.rows_needed(state.anchors, miscoverage.smallest)
    ):
        warn_too_few(miscoverage, needed, f"the stream has {nobs}")
    mean, predictors = rule.for_new_rows(state.anchors, encoded.rows.X)
    return encoded.rows.plus_offset(mean), predictors


def _intervals(state: Learned, encoded: Encoded, miscoverage: Miscoverage) -> Intervals:
    """Return the intervals of new rows, by the rule's shortcut where that applies."""
    miscoverage.check_size(len(encoded.complete))
    quick = state.rule.quick_bounds(
        state.anchors, state.shortlists, encoded.rows.X, miscoverage.alpha
    )
    if quick is not None:
        mean, (lower, upper) = encoded.rows.plus_offset(quick[0]), quick[1]
    else:
        mean, predictors = _predictors(state, encoded, miscoverage)
        lower, upper = np.empty((2, len(mean), len(miscoverage.alpha)))
        for part, predictor in predictors:
            lower[part], upper[part] = predictor.bounds(miscoverage.alpha)
    offset = encoded.offset[:, None]
    finished = finished_bounds(mean, lower + offset, upper + offset, state.anchors[0].noise)
    return intervals_for(encoded, miscoverage, mean, finished, state.design)


def _parse_schedule(n_features: Any) -> list[tuple[int, int]]:
    """Return `n_features` as sorted pairs of a step and the number of columns from then on."""
    if n_features is None:
        return []
    given = n_features if isinstance(n_features, Mapping) else {1: n_features}
    schedule = sorted(
        (checks.whole("each step of n_features", step, 1), checks.whole("n_features", count, 0))
        for step, count in given.items()
    )
    if not schedule or schedule[0][0] != 1:
        raise InputError(
            compose(
                "n_features must say how many columns to use from step 1, as in {example}; got "
                "{given}.",
                example=literal({1: 10, 103: 100}),
                given=literal(dict(schedule)),
            )
        )
    return schedule
