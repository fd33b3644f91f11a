"""Comparing methods on repeated random splits of one data set."""

import time
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from predreg._adapters.statsmodels.classical import ols_interval
from predreg._api.keywords import OPTIONS_OF, OWN_OPTIONS, is_unset, methods_with
from predreg._api.model import Model
from predreg._api.models import CVPlus, JackknifeMinmax, JackknifePlus, SplitConformal
from predreg._api.results import Results
from predreg._core import checks, sizes
from predreg._core.errors import InputError, InputTypeError, PredregWarning, warn
from predreg._core.ranks import Miscoverage
from predreg._core.types import Array, Index, Mask
from predreg._core.workers import Workers, progress_bar
from predreg._design.encoded import Encoded
from predreg._design.from_formula import FormulaDesign, learn_formula
from predreg._design.per_row import PER_ROW_OPTIONS
from predreg._design.training import Training, read_training
from predreg._design.variance import VarianceScale, parse_scale
from predreg._estimators.sample import Sample
from predreg._formula import transforms
from predreg._report.intervals import Intervals, intervals_for
from predreg._report.plots import plot_comparison
from predreg._report.summary import as_html
from predreg._tables import frames
from predreg._tables.source import Source

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BASELINE = "classical"
_DEFAULTS: list[type[Model[Any]]] = [SplitConformal, CVPlus, JackknifePlus, JackknifeMinmax]
# A method without one of these would be answering another question.
_OF_ALL_METHODS = {"quantiles", "exchangeable"}


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """How each method did on held-out rows.

    Attributes
    ----------
    table : a line for each method, with means over the splits: ``coverage``, ``mean_width``,
        ``interval_score`` and ``seconds``, and standard errors for the first two. The splits
        share rows, so those describe this data set and not new ones.
    splits : a line for each method and split
    """

    table: pd.DataFrame
    splits: pd.DataFrame
    alpha: float

    def __repr__(self) -> str:
        return f"{self._title}\n{self.table.to_string(float_format='{:.4g}'.format)}"

    def _repr_html_(self) -> str:
        return as_html(self._title, self.table.to_html(escape=True, float_format="{:.4g}".format))

    @property
    def _title(self) -> str:
        return (
            f"Held-out results over {self.splits['split'].nunique()} splits, alpha = {self.alpha:g}"
        )

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each method's coverage against the target, and its mean width."""
        return plot_comparison(self.table, self.alpha, ax)


def compare(
    formula: str,
    data: Any,
    methods: Sequence[Any] | Mapping[str, Any] | None = None,
    *,
    alpha: float = 0.1,
    n_splits: int = 20,
    test_size: float = 0.25,
    random_state: Any = 0,
    progress: bool | None = None,
    original_scale: bool = False,
    **options: Any,
) -> Comparison:
    """Held-out coverage, width and time of several methods, beside the classical interval.

    Parameters
    ----------
    methods : list of classes, or dict from a name to anything called as ``method(formula, data)``
        By default split conformal, CV+, jackknife+ and, if it takes the options, minmax. To give
        one method options of its own, use ``functools.partial(CVPlus, folds=5)``.
    test_size : float
        The share of rows that each split holds out. With ``groups=``, the share of groups.
    original_scale : bool
        Judge the intervals with the response's transform undone.
    **options
        Passed to every method that has them, such as ``estimator=`` or ``folds=``. The classical
        interval is always that of ordinary least squares, cut to any ``limits``.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> data = sm.datasets.engel.load_pandas().data
    >>> compare("foodexp ~ income", data, [JackknifePlus]).table.index.tolist()
    ['classical', 'JackknifePlus']
    """
    miscoverage = Miscoverage.parse(checks.number("alpha", alpha))
    frame = frames.require_frame(data, "data")
    source = Source(frame.index, True, frame)
    options = {
        name: value
        for name, value in options.items()
        if not (is_unset(name, value) and methods_with(name))
    }
    if "shift" in options:
        raise InputError(
            "compare tests on rows of the old population, so it cannot judge a shift. Fit with "
            "shift, and evaluate on rows of the new population."
        )
    for name in (*PER_ROW_OPTIONS, "folds", "holdout"):
        if np.ndim(given := options.get(name, 0)) and not source.column_names(given):
            raise InputTypeError(f"compare splits the rows, so {name} must name a column of data.")
    fit_params = options.get("fit_params")
    for name, value in fit_params.items() if isinstance(fit_params, Mapping) else ():
        if hasattr(value, "__len__") and len(value) == len(frame):
            raise InputTypeError(
                f"compare splits the rows, so {name} cannot have a value for each."
            )
    runs: dict[str, Callable[..., Intervals]] = {_BASELINE: partial(_classical, options)}
    methods = _given(methods, options)
    runs |= {name: partial(_conformal, method) for name, method in methods.items()}

    # Bad input is reported once, for all the rows, before any split can hide it.
    whole = _common_rows(formula, source, options, methods)
    frame = whole.encoded.without_incomplete().source.frame
    assert frame is not None
    unit = np.arange(len(frame)) if whole.rows.cluster is None else whole.rows.cluster
    assert isinstance(whole.design, FormulaDesign)
    if outside := set(whole.design.expressions.names.values()) - set(frame.columns):
        raise InputError(f"compare splits the rows, so {outside.pop()} must be a column of data.")
    level_codes = whole.encoded.rows.level_codes
    labels = [] if level_codes is None else list(level_codes.T)
    labels += [] if whole.rows.stratum is None else [whole.rows.stratum]
    splits = held_out_rows(unit, labels, n_splits, test_size, random_state)

    assert whole.encoded.y is not None
    y = whole.encoded.y
    undo = None
    if checks.flag("original_scale", original_scale):
        undo = transforms.inverse(whole.design.transform, whole.design.response)
        y = undo(y)

    records = []
    unanswered = 0
    bar = progress_bar(len(splits) * len(runs), "fits", Workers.parse(None, progress).progress)
    with bar, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PredregWarning)
        for split, is_tested in enumerate(splits):
            outcomes = {}
            for name, run in runs.items():
                start = time.perf_counter()
                intervals = run(formula, frame[~is_tested], frame[is_tested], miscoverage)
                outcomes[name] = intervals, time.perf_counter() - start
                bar.update()
            # Every method is judged on the same rows, which are those that all of them answer.
            is_lost = np.any([np.isnan(each.mean) for each, _ in outcomes.values()], axis=0)
            unanswered += int(np.count_nonzero(is_lost))
            for name, (intervals, seconds) in outcomes.items():
                scores = evaluated(intervals, np.where(is_lost, np.nan, y[is_tested]), undo).iloc[0]
                kept = scores[["coverage", "mean_width", "interval_score"]]
                records.append({"method": name, "split": split, **kept, "seconds": seconds})
    if unanswered:
        warn_of_unanswered(unanswered)
    for message, category in dict.fromkeys((str(each.message), each.category) for each in caught):
        warnings.warn(message, category, stacklevel=2)
    return Comparison(averaged(table := pd.DataFrame(records)), table, float(alpha))


def evaluated(
    intervals: Intervals, y: Array, undo: Callable[[Array], Array] | None
) -> pd.DataFrame:
    """With `undo`, y is on the original scale."""
    if undo is not None:
        intervals = replace(intervals, lower=undo(intervals.lower), upper=undo(intervals.upper))
    return replace(intervals, _design=None).evaluate(y)


def default_methods(options: Collection[str]) -> list[type[Model[Any]]]:
    needed = _OF_ALL_METHODS.intersection(options)
    return [cls for cls in _DEFAULTS if needed.issubset(OPTIONS_OF[cls._method])]


def _named(methods: Any) -> dict[str, Any]:
    if isinstance(methods, Mapping):
        pairs = list(methods.items())
    else:
        listed = methods if isinstance(methods, list | tuple) else [methods]
        pairs = [(getattr(getattr(m, "func", m), "__name__", repr(m)), m) for m in listed]
    for _, method in pairs:
        if not callable(method):
            raise InputTypeError(f"methods must be classes such as JackknifePlus; got {method!r}.")
    if len({_BASELINE, *(name for name, _ in pairs)}) <= len(pairs):
        raise InputError(f"Two methods share a name, or use {_BASELINE!r}. Name them with a dict.")
    return dict(pairs)


def _given(methods: Any, options: dict[str, Any]) -> dict[str, Any]:
    """The methods with their options. One that only some methods have passes the others by."""
    result = {}
    unused = OWN_OPTIONS & set(options)
    for name, method in _named(default_methods(options) if methods is None else methods).items():
        cls = getattr(method, "func", method)
        taken = dict(options)
        if isinstance(cls, type) and issubclass(cls, Model):
            for option in OWN_OPTIONS - set(OPTIONS_OF[cls._method]):
                taken.pop(option, None)
        unused -= set(taken)
        result[name] = partial(method, **taken | getattr(method, "keywords", {}))
    if unused:
        raise InputTypeError(f"None of these methods has the keyword {min(unused)!r}.")
    return result


def _common_rows(
    formula: str, source: Source, options: dict[str, Any], methods: dict[str, Any]
) -> Training:
    """The data, with only those rows complete that every method can use."""

    def of_rows(keywords: dict[str, Any]) -> dict[str, Any]:
        return {
            name: given
            for name in PER_ROW_OPTIONS
            if (isinstance(given := keywords.get(name), str) or source.column_names(given))
            and not (
                name == "scale"
                and isinstance(parse_scale(given, None, source.frame), VarianceScale)
            )
        }

    read = partial(read_training, formula, missing=options.get("missing", "drop"))
    shared = of_rows(options)
    usable = np.ones(len(source.index), dtype=bool)
    for name, method in methods.items():
        if (own := of_rows(method.keywords)) != shared:
            usable &= read(source.frame, own).encoded.complete
        if own.get("groups") not in (None, shared.get("groups")):
            warn(
                f"{name} has groups of its own, but the splits do not keep them together, so it is "
                "tested on groups that it has seen. To test on new ones, give groups= to compare."
            )
    assert source.frame is not None
    return read(source.frame[usable], shared)


def held_out_rows(
    unit: Index, labels: list[Index], n_splits: Any, test_size: Any, random_state: Any
) -> list[Mask]:
    """The test rows of each split. Rows of one `unit` stay together."""
    count = sizes.limited("n_splits", n_splits, 1)
    test_size = checks.share("test_size", test_size)
    sizes.check_size(len(unit), count, "There is a column for each of n_splits.")
    rng = np.random.default_rng(checks.seed(random_state))
    units = int(unit.max()) + 1
    if not 1 <= (held := round(test_size * units)) <= units - 2:
        raise InputError(f"test_size={test_size:g} of {units} leaves too few to test or to train.")
    drawn = [(rng.permutation(units) < held)[unit] for _ in range(count)]
    tested = [_with_categories_seen(rows, unit, labels) for rows in drawn]
    if moved := np.count_nonzero(drawn) - np.count_nonzero(tested):
        warn(
            f"{moved} held-out row(s) over all splits were trained on instead, since their "
            "category would not have been seen in training."
        )
    return tested


def _with_categories_seen(tested: Mask, unit: Index, labels: list[Index]) -> Mask:
    """The held-out rows, less those whose category no training row has."""
    for codes in labels:
        tested = tested & ~np.isin(unit, unit[~np.isin(codes, codes[~tested])])
    if not tested.any():
        raise InputError(
            "No held-out row has a category that is seen in training. Leave identifiers, and the "
            "column given as groups, out of the formula."
        )
    return tested


def _conformal(
    method: Callable[..., Model[Any]], formula: str, train: Any, test: Any, miscoverage: Miscoverage
) -> Intervals:
    results: Any = method(formula, train).fit()
    if not isinstance(results, Results):  # A user's own method may return anything that predicts.
        intervals: Intervals = results.predict_interval(test, miscoverage.alpha)
        return intervals
    return results._intervals(results._read_known_levels(test), miscoverage)


def warn_of_unanswered(count: int) -> None:
    warn(
        f"{count} held-out row(s) over all splits count for no method, since the fit of a split "
        "conformal method had not seen their level."
    )


def _classical(
    options: dict[str, Any], formula: str, train: Any, test: Any, miscoverage: Miscoverage
) -> Intervals:
    design, old = learn_formula(formula, train, options.get("missing", "drop"))
    return classical(old, design.encode(test), design.intercept, options, miscoverage)


def classical(
    old: Encoded, new: Encoded, intercept: bool, options: dict[str, Any], miscoverage: Miscoverage
) -> Intervals:
    """Return the least-squares interval, which is the baseline for methods with these options."""
    link = getattr(options.get("estimator"), "_link", "identity")
    assert old.y is not None
    sample = Sample(old.rows.without_link(link), old.y, intercept)
    mean, bounds = ols_interval(sample, new.rows.without_link(link), float(miscoverage.alpha[0]))
    bounds = np.clip(bounds, *checks.limits(options.get("limits")))
    return intervals_for(new, miscoverage, mean, (bounds[:, :1], bounds[:, 1:]), None)


def averaged(splits: pd.DataFrame) -> pd.DataFrame:
    by_method = splits.drop(columns="split").groupby("method", sort=False)
    table = by_method.agg(lambda values: values.to_numpy().mean())
    errors = by_method.sem()
    table.insert(1, "coverage_se", errors["coverage"])
    table.insert(3, "width_se", errors["mean_width"])
    return table
