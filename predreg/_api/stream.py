"""The on-line predictors: for new rows, for the on-line protocol, and as a live stream."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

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
from predreg._online.models import MODELS, Predictor
from predreg._online.rule import Rule
from predreg._report.intervals import Intervals, finished_bounds, intervals_for, regions_for
from predreg._report.protocol import ProtocolResults
from predreg._report.summary import Summary
from predreg._state.stream import Learned, Stream


class OnlinePredictiveRegression(LiveStream):
    """The conformal predictors of Vovk, Nouretdinov and Gammerman (2009) for linear regression.

    A column of ones is always added, and the ridge covers it too.

    Parameters
    ----------
    model : str
        What is assumed. ``"iid"``: only that rows are independent and alike. ``"gauss"``: a linear
        mean with Gaussian noise. ``"mva"``: that, with Gaussian columns. ``"iid-gauss"``: both of
        the first two.
    ridge : float, at least 0
    n_features : int, or dict from step to int, optional
        Use only so many leading columns: ``{1: 10, 103: 100}`` is 10 from step 1 and 100 from
        step 103. ``"gauss"`` is valid only with all columns and no ridge, so it ignores both.
    smoothed : bool
        Break ties at random, which makes p-values exactly uniform and errors independent.
    random_state : int, or None for a fresh seed
    conventions : ``"paper"``, or ``"r"`` for the rounding and least sample sizes of the R package
    missing : ``"drop"`` or ``"raise"``, for training rows read through a formula
    progress : bool, optional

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
        model: str = "iid",
        *,
        ridge: float = 0.0,
        n_features: int | Mapping[int, int] | None = None,
        smoothed: bool = False,
        random_state: Any = 0,
        conventions: str = "paper",
        missing: str = "drop",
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
        """The model, its guarantee, and the rows learned."""
        state = self._state
        facts = self._rule.describe("none yet", 0, 0, False) if state is None else _facts(state)
        return Summary("On-line predictive regression", facts)

    def fit(self, X: Any, y: Any) -> Self:
        """Start afresh, from ``fit(X, y)`` or ``fit(formula, data)``. Zero rows are enough."""
        state, encoded = self._start(X, y)
        with self._lock:
            self._state = state.extended(encoded)
        return self

    def update(self, X: Any, y: Any = None) -> Self:
        """Learn more rows: ``update(X, y)``, or ``update(data)`` after a fit from a formula."""
        with self._lock:
            if self._state is None:
                return self.fit(X, y)
            self._state = self._state.extended(more_rows(self._state.design, X, y, self._missing))
        return self

    @checks.checked_keywords
    def fit_predict(self, X: Any, y: Any, X_new: Any = None, alpha: Any = 0.05) -> Any:
        """Fit to (X, y) or to (formula, data), and predict.

        With `X_new`, gives `Intervals` for those rows. Without, runs the on-line protocol: each
        row is predicted from the rows before it, and the result is a `ProtocolResults`.
        Either way the stream has then learned all the training rows.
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
    def predict_interval(self, X_new: Any, alpha: Any = 0.05) -> Intervals:
        """Intervals for new rows, each taken as the very next one. The stream does not change."""
        miscoverage = Miscoverage.parse(alpha)
        return _intervals(*self._read(X_new), miscoverage)

    @checks.checked_keywords
    def predict_region(self, X_new: Any, alpha: Any = 0.05) -> list[Any]:
        """The responses with a p-value above `alpha`: a (k, 2) array of intervals for each row.

        For a sequence of levels, each row has a list of such arrays.
        """
        miscoverage = Miscoverage.parse(alpha)
        state, encoded = self._read(X_new)
        miscoverage.check_size(len(encoded.complete))
        mean, predictors = _predictors(state, encoded, miscoverage)
        found = [row for _, each in predictors for row in each.regions(miscoverage.alpha)]
        moved = [
            [region + by for region in row] for row, by in zip(found, encoded.offset, strict=True)
        ]
        return regions_for(encoded, miscoverage, mean, moved, state.anchors[0].noise)

    def p_value(self, X_new: Any, y: Any) -> Array:
        """For each new row, how plausible the response `y` is."""
        state, encoded = self._read(X_new)
        trial = state.design.responses(encoded.source, y)[encoded.complete]
        mean, predictors = _predictors(state, encoded)
        net = np.nan_to_num(trial - encoded.offset)
        result = np.empty(len(trial))
        for part, predictor in predictors:
            result[part] = predictor.p_values(net[part])
        if len(result) and np.median(result) <= max(0.05, 1 / (state.history.nobs + 1)):
            cautions.warn_if_untransformed(state.design, trial, mean, half_width=0.0)
        return encoded.restored(np.where(np.isnan(trial), np.nan, result))

    def _start(self, X: Any, y: Any) -> tuple[Learned, Encoded]:
        """A state with no rows yet, and the rows that it is to learn."""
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
    """Point predictions, and the predictors for successive parts of the rows."""
    rule = state.rule
    nobs = state.history.nobs
    if miscoverage is not None and nobs < (
        needed := rule.rows_needed(state.anchors, miscoverage.smallest)
    ):
        warn_too_few(miscoverage, needed, f"the stream has {nobs}")
    mean, predictors = rule.for_new_rows(state.anchors, encoded.rows.X)
    return encoded.rows.plus_offset(mean), predictors


def _intervals(state: Learned, encoded: Encoded, miscoverage: Miscoverage) -> Intervals:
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
