"""Permutation tests of the assumptions behind the intervals, with advice for each.

"order" and "shift" test exchangeability, which the guarantee needs. "spread" tests for
heteroscedastic noise, which keeps the guarantee but makes coverage uneven over the rows.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from predreg._core.errors import InputError, warn
from predreg._core.messages import compose, function, keyword
from predreg._core.types import Array, Index, Mask
from predreg._estimators.sample import Rows
from predreg._methods.catalogue import Condition
from predreg._state.batch import Fitted, numbers_of, one_of_each

_MOST_ROWS = 4000  # A test looks at no more rows than this, which bounds its time.
_SIGNIFICANCE = 0.05
_ADAPTIVE = function("AdaptiveConformal")
_ADVICE = {
    "order": compose(
        "The residuals change with the order of the rows. For a time series, use {adaptive}. For "
        "subjects or other clusters, use {groups} with {exchangeable}. Rows that are merely "
        "sorted by a column give this result too, and then do no harm.",
        adaptive=_ADAPTIVE,
        groups=keyword("groups"),
        exchangeable=keyword("exchangeable", "groups"),
    ),
    "spread": compose(
        "The size of the residuals follows the prediction. Coverage holds on average, and {scale} "
        "or {quantiles} evens it out.",
        scale=keyword("scale"),
        quantiles=keyword("quantiles"),
    ),
    "shift": compose(
        "The new rows differ from the training rows. Fit again with {shift} set to the new rows.",
        shift=keyword("shift"),
    ),
}
_STILL_UNEVEN = (
    "The size of the residuals still follows the prediction, though coverage holds on average."
)
# What is said instead if the fit already has the option that the advice would name.
_ADVICE_IF_IN_USE: dict[str, dict[Condition, str]] = {
    "order": {
        Condition.EXCHANGEABLE_CLUSTERS: compose(
            "The residuals change with the order of the rows. That is allowed for within a "
            "cluster. If the clusters themselves drift, use {adaptive}.",
            adaptive=_ADAPTIVE,
        )
    },
    "spread": {
        Condition.SCALE: f"{_STILL_UNEVEN} Try another scale.",
        Condition.QUANTILES: f"{_STILL_UNEVEN} Add terms to the formula.",
    },
    "shift": {
        Condition.SHIFT: "The new rows differ from the training rows, even as shift weights them. "
        "Give another ratio. A learned one matches only the means of the model's columns, so for "
        "a change in variance, add a term such as I(x^2).",
        Condition.EXCHANGEABLE_CLUSTERS: "The new clusters differ from the training clusters, so "
        "the guarantee may not hold for them. Train on clusters that are like them.",
    },
}


def diagnose(fitted: Fitted, new: Rows | None, cluster: Index | None) -> pd.DataFrame:
    """Return the table of `Results.diagnose`. `cluster` is that of each new row, if known."""
    rng = np.random.default_rng(0)
    scored = np.isfinite(fitted.residuals)
    resid = fitted.residuals[scored]
    p_values = {"order": 1.0, "spread": 1.0}
    if not _is_exact(fitted):
        p_values["order"] = _order(_exchangeable_residuals(fitted)[scored], rng)
        if _predicts(fitted, scored):
            p_values["spread"] = _spread(resid, _prediction_to_sort_by(fitted)[scored], rng)
    if new is not None:
        if not len(new):
            raise InputError("diagnose needs at least one complete new row.")
        if Condition.EXCHANGEABLE_CLUSTERS in fitted.conditions:
            new = _one_for_each_cluster(new, cluster, rng)
        p_values["shift"] = _shift(fitted, new, rng)
    advice = [
        str(advice_for(name, p_value, fitted.conditions)) for name, p_value in p_values.items()
    ]
    return pd.DataFrame({"p_value": list(p_values.values()), "advice": advice}, list(p_values))


def _is_exact(fitted: Fitted) -> bool:
    """Return whether the residuals are mere rounding error."""
    resid = fitted.engine.held_out_resid
    resid = fitted.y - fitted.fitted if resid is None else resid[np.isfinite(resid)]
    return bool(np.abs(resid).max(initial=0.0) <= fitted.noise)


def _exchangeable_residuals(fitted: Fitted) -> Array:
    """Return residuals that are exchangeable if the rows are.

    The held-out residuals of a fold share the error of its fit. With contiguous folds that would
    look like drift, so the in-sample residuals are then used.
    """
    fold = fitted.engine.fold
    in_runs = fold is not None and fold.max() > 0 and np.mean(fold[1:] == fold[:-1]) > 0.7
    return fitted.y - fitted.fitted if in_runs else fitted.residuals


def _one_for_each_cluster(new: Rows, cluster: Index | None, rng: np.random.Generator) -> Rows:
    """Return one random row of each new cluster, since only clusters are exchangeable."""
    if cluster is not None:
        return new.take(one_of_each(cluster, rng))
    template = "Each new row is taken as a cluster of its own. If some share one, give {groups}."
    warn(compose(template, groups=keyword("groups")))
    return new


def advice_for(test: str, p_value: float, conditions: list[Condition]) -> str:
    """Return the advice for a test's p-value, given the options that the fit has already."""
    if p_value > _SIGNIFICANCE:
        return "No sign of trouble."
    in_use = (text for option, text in _ADVICE_IF_IN_USE[test].items() if option in conditions)
    return next(in_use, _ADVICE[test])


def _p_value(statistic: Callable[[Index], Array], n: int, rng: np.random.Generator) -> float:
    """Return a p-value from 999 permutations of n rows, for several statistics at once.

    `statistic` takes a matrix with a permutation in each row, and returns a row of numbers for
    each. Every number is ranked among the permutations, and a permutation's highest rank is its
    test statistic.
    """
    # The observed order comes first. The others come in nine batches, which bounds the memory.
    orders = [np.arange(n)[None]]
    orders += [rng.permuted(np.tile(np.arange(n), (111, 1)), axis=1) for _ in range(9)]
    found = np.vstack([statistic(order) for order in orders])
    found = np.round(found / np.maximum(np.abs(found).max(axis=0), 1e-300), 10)
    ranks = pd.DataFrame(found).rank(method="min").to_numpy()
    # Many statistics share the top rank, so its ties are broken by how far out they lie.
    excess = (found - found.mean(axis=0)) / np.maximum(found.std(axis=0), 1e-12)
    extreme = np.max(ranks + np.tanh(excess / 10), axis=1, initial=0.0)
    return float(np.mean(extreme >= extreme[0] - 1e-12))


def _ranks(values: Array) -> Array:
    """Return each column's ranks, centred on 0. Ties share a rank, and NaN gets 0."""
    ranks: Array = pd.DataFrame(values).rank().to_numpy()
    ranks = ranks - (np.count_nonzero(~np.isnan(ranks), axis=0) + 1) / 2
    return np.asarray(np.nan_to_num(ranks))


def _order(resid: Array, rng: np.random.Generator) -> float:
    """Return the p-value for drift or autocorrelation, in the residuals or in their sizes.

    Exchangeable residuals are in random order, so this test is exact.
    """
    if len(resid) > _MOST_ROWS:  # Evenly spaced runs keep both trends and neighbours.
        starts = np.linspace(0, len(resid) - 10, _MOST_ROWS // 10).astype(np.intp)
        resid = resid[(starts[:, None] + np.arange(10)).ravel()]
    # Rounding error must not put tied residuals in order.
    resid = np.round(resid / (np.abs(resid).mean() or 1.0), 8)
    series = _ranks(np.column_stack([resid, np.abs(resid)])).T

    def drift_and_memory(orders: Index) -> Array:
        values = series[:, orders]
        drift = np.abs(np.cumsum(values, axis=2)).max(axis=2)
        return np.vstack([drift, np.einsum("kij,kij->ki", values[..., 1:], values[..., :-1])]).T

    return _p_value(drift_and_memory, len(resid), rng)


def _predicts(fitted: Fitted, scored: Mask) -> bool:
    """Return whether the predictions clearly follow the response, by their rank correlation.

    If not, they are mostly the responses' own noise, which looks heteroscedastic if it is skewed.
    """
    resid = fitted.engine.held_out_resid
    prediction = fitted.fitted if resid is None else fitted.y - resid
    ranks = _ranks(np.column_stack([prediction, fitted.y])[scored])
    products = ranks.T @ ranks
    return bool(products[0, 1] * np.sqrt(len(ranks)) > 4 * np.sqrt(products[0, 0] * products[1, 1]))


def _prediction_to_sort_by(fitted: Fitted) -> Array:
    """Return a prediction for each row that owes as little as possible to its own response.

    That is usually the held-out prediction. But within a cell of a discrete design, held-out
    predictions fall as the response rises, so there the fitted values are used.
    """
    own: Array = np.round((fitted.fitted - fitted.y.mean()) / (fitted.y.std() or 1.0), 8)
    resid = fitted.engine.held_out_resid
    is_discrete = len(np.unique(own)) <= len(own) / 3
    if resid is None:
        return own
    interpolates = np.abs(fitted.y - fitted.fitted).mean() < 0.5 * np.nanmean(np.abs(resid))
    return own if is_discrete and not interpolates else fitted.y - resid


def _spread(resid: Array, prediction: Array, rng: np.random.Generator) -> float:
    """Return the p-value of Brown and Forsythe's test for unequal variances.

    It compares the residuals of the lowest third of the predictions with those of the highest.
    """
    if len(resid) < 12 or not np.ptp(prediction):
        return 1.0
    some = rng.permutation(len(resid))[:_MOST_ROWS]
    order = some[np.argsort(prediction[some], kind="stable")]
    third = len(some) // 3
    values = np.append(resid[order[:third]], resid[order[-third:]])
    # Each third is centred, so that an error in the predictions is not taken for variance.
    values -= np.repeat([values[:third].mean(), values[third:].mean()], third)

    def contrast(orders: Index) -> Array:
        halves = values[orders].reshape(len(orders), 2, third)
        deviations = np.abs(halves - np.median(halves, axis=2, keepdims=True)).mean(axis=2)
        total = deviations.sum(axis=1, keepdims=True) + 1e-300
        return np.asarray(np.abs(np.diff(deviations)) / total)

    return _p_value(contrast, len(values), rng)


def _shift(fitted: Fitted, new: Rows, rng: np.random.Generator) -> float:
    """Return the p-value for covariate shift: a column that differs in location or in dispersion.

    The new rows are compared with the fit's reference sample. If there are no numeric columns to
    compare, the predictions are compared.
    """
    new = new.take(rng.permutation(len(new))[:1000])
    old = fitted.reference_sample
    fresh = numbers_of(new, fitted.engine.fit)
    fresh = fitted.engine.fit.predict(new)[:, None] if fresh is None else fresh
    if old is not None and new.offset is not None and old.shape[1] == fresh.shape[1] - 1:
        fresh = fresh[:, :-1]  # Some stored fits have no offset in their sample.
    if old is None or old.shape[1] != fresh.shape[1]:
        resid = fitted.engine.held_out_resid
        old = fitted.fitted if resid is None else (fitted.y - resid)[np.isfinite(resid)]
        old = rng.permutation(old)[:1000, None]
        fresh = fitted.engine.fit.predict(new)[:, None]
    ranks = _ranks(np.vstack([old, fresh]))
    columns = np.hstack([ranks, np.abs(ranks) - np.abs(ranks).mean(axis=0)])
    columns /= np.maximum(np.linalg.norm(columns, axis=0), 1e-300)

    def largest_difference(orders: Index) -> Array:
        differences = np.abs((orders >= len(old)) @ columns)
        return np.asarray(differences.max(axis=1, keepdims=True, initial=0.0))

    return _p_value(largest_difference, len(columns), rng)
