"""Comparing methods on repeated random splits of one data set."""

import time
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, TypedDict, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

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
from predreg._design.inputs import (
    ConditionalLike,
    Conventions,
    EstimatorLike,
    Exchangeable,
    FoldsLike,
    Limits,
    Missing,
    QuantilesLike,
    RandomState,
    RowLabels,
    RowValues,
    ScaleLike,
    TableLike,
    UnseenPolicy,
)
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
_OF_ALL_METHODS = {"quantiles", "exchangeable", "conditional"}


class Fittable(Protocol):
    """A method with its data. What its `fit` returns must have ``predict_interval``."""

    def fit(self) -> object: ...


MethodLike: TypeAlias = Callable[..., Fittable]


class ComparedKeywords(TypedDict, total=False):
    """The `OptionKeywords` that `compare` passes on to the methods.

    It refuses `shift`. It has `progress` and `random_state` as parameters of its own, which the
    type of ``**options`` must not repeat.
    """

    estimator: EstimatorLike | None
    scale: ScaleLike | None
    by: RowLabels | None
    conditional: ConditionalLike | None
    groups: RowLabels | None
    quantiles: QuantilesLike | None
    exchangeable: Exchangeable
    weights: RowValues | None
    fit_params: Mapping[str, object] | None
    limits: Limits | None
    missing: Missing
    unseen: UnseenPolicy
    conventions: Conventions
    n_jobs: int | None
    folds: FoldsLike
    holdout: float | RowValues
    resamples: int | Iterable[ArrayLike]
    grid: int | ArrayLike
    smoothed: bool


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """How each method did on held-out rows. It comes from `compare`.

    Attributes
    ----------
    table : DataFrame
        A line for each method, with the means over the splits of ``coverage``, ``mean_width``,
        ``interval_score`` and ``seconds``. The first two have standard errors, ``coverage_se`` and
        ``width_se``. The splits share rows, so those errors describe this data set and not new
        ones.
    splits : DataFrame
        A line for each method and split.
    alpha : float
        The miscoverage that all methods were asked for.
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
        """Draw each method's coverage against the target, and its mean width.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that show the coverage. The widths are in a panel to their right.
        """
        return plot_comparison(self.table, self.alpha, ax)


def compare(
    formula: str,
    data: TableLike,
    methods: Sequence[MethodLike] | Mapping[str, MethodLike] | MethodLike | None = None,
    *,
    alpha: float = 0.1,
    n_splits: int = 20,
    test_size: float = 0.25,
    random_state: RandomState = 0,
    progress: bool | None = None,
    original_scale: bool = False,
    **options: Unpack[ComparedKeywords],
) -> Comparison:
    """Compare the coverage, width and time of several methods, over repeated random splits.

    The baseline is the classical prediction interval of ordinary least squares, cut to any
    ``limits``. All methods are judged on the same held-out rows.

    Parameters
    ----------
    formula : str
        A formula as in R and statsmodels, such as ``"y ~ x + C(g)"``. It is run as code, and sees
        the caller's variables and functions.
    data : table
        All the rows, as a data frame or a dict of columns.
    methods : list or dict, optional
        Classes such as `CVPlus`, or anything else that is called as ``method(formula, data)``. A
        dict gives them names. The default is split conformal, CV+, jackknife+ and, if it takes the
        options, jackknife-minmax. To give one method options of its own, use
        ``functools.partial(CVPlus, folds=5)``.
    alpha : float, default 0.1
        The miscoverage, which is the probability of a miss: 0.1 asks for 90% coverage.
    n_splits : int, default 20
        How many random splits to average over.
    test_size : float, default 0.25
        The share of the rows that each split holds out. With ``groups``, it is the share of the
        clusters.
    random_state : int, Generator or None, default 0
        The seed for the splits. None draws a fresh one.
    progress : bool, optional
        Whether a progress bar shows. By default it does for long work in a terminal or notebook.
    original_scale : bool, default False
        Whether the intervals are judged with the response's transform undone.
    **options
        Keywords for the methods, such as ``estimator``. One such as ``folds`` goes only to the
        methods that have it. Per-row options must come from columns of `data`. ``shift`` is
        refused, since there are no responses from the new population to test on.

    Returns
    -------
    Comparison
        Print it, or read its ``table``.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> data = sm.datasets.engel.load_pandas().data
    >>> compare("foodexp ~ income", data, [JackknifePlus], n_splits=3).table.index.tolist()
    ['classical', 'JackknifePlus']
    """
    miscoverage = Miscoverage.parse(checks.number("alpha", alpha))
    frame = frames.require_frame(data, "data")
    source = Source(frame.index, True, frame)
    passed: dict[str, Any] = {
        name: value
        for name, value in options.items()
        if not (is_unset(name, value) and methods_with(name))
    }
    if "shift" in passed:
        raise InputError(
            "compare tests on rows of the old population, so it cannot judge a shift. Fit with "
            "shift, and evaluate on rows of the new population."
        )
    for name in (*PER_ROW_OPTIONS, "folds", "holdout"):
        if np.ndim(given := passed.get(name, 0)) and not source.column_names(given):
            raise InputTypeError(f"compare splits the rows, so {name} must name a column of data.")
    fit_params = passed.get("fit_params")
    for name, value in fit_params.items() if isinstance(fit_params, Mapping) else ():
        if hasattr(value, "__len__") and len(value) == len(frame):
            raise InputTypeError(
                f"compare splits the rows, so {name} cannot have a value for each."
            )
    runs: dict[str, Callable[..., Intervals]] = {_BASELINE: partial(_classical, passed)}
    configured = _with_options(methods, passed)
    runs |= {name: partial(_conformal, method) for name, method in configured.items()}

    # Bad input is reported once, for all the rows, before any split can hide it.
    whole = _common_rows(formula, source, passed, configured)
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
    """Evaluate the intervals against `y`. With `undo`, both are judged on the original scale.

    `undo` is applied to the bounds only, so `y` must be on that scale already.
    """
    if undo is not None:
        intervals = replace(intervals, lower=undo(intervals.lower), upper=undo(intervals.upper))
    return replace(intervals, _design=None).evaluate(y)


def default_methods(options: Collection[str]) -> list[type[Model[Any]]]:
    """Return the default methods, without those that lack an option which all must share."""
    needed = _OF_ALL_METHODS.intersection(options)
    return [cls for cls in _DEFAULTS if needed.issubset(OPTIONS_OF[cls._method])]


def _named(methods: Any) -> dict[str, Any]:
    """Return the methods by name. Those in a list are named after their class or function."""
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


def _with_options(methods: Any, options: dict[str, Any]) -> dict[str, Any]:
    """Return the methods by name, each bound to its options.

    An option such as `folds` goes only to the methods that have it. The keywords of a `partial` win
    over the shared ones.
    """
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
    """Read the data, and count as complete only the rows that every method can use."""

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
    """Return a mask of the test rows for each split.

    `unit` numbers the clusters, whose rows stay together. `labels` has the codes of each factor and
    of the strata. A row is tested only if the training part has all its codes.
    """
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
    """Return the held-out rows, without the units that have a category which training lacks."""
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
    """Fit a method to the training part, and return its intervals for the test part."""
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
    """Return each method's means over the splits, with standard errors for coverage and width."""
    by_method = splits.drop(columns="split").groupby("method", sort=False)
    table = by_method.agg(lambda values: values.to_numpy().mean())
    errors = by_method.sem()
    table.insert(1, "coverage_se", errors["coverage"])
    table.insert(3, "width_se", errors["mean_width"])
    return table
