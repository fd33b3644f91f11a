"""Permutation tests of the assumptions behind the intervals, with advice for each.

"order" and "shift" test exchangeability, which the guarantee needs. "spread" tests for
heteroscedastic noise, which keeps the guarantee but makes coverage uneven over the rows.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from predreg._core.errors import InputError, warn
from predreg._core.messages import compose, function, keyword
from predreg._core.types import Array, Index
from predreg._estimators.sample import Rows
from predreg._methods.catalogue import Condition
from predreg._report.permutations import MOST_ROWS, SIGNIFICANCE, centred_ranks, p_value
from predreg._report.spread import Spread, spread
from predreg._report.spread_advice import advice_on_spread
from predreg._state.batch import Fitted, numbers_of, one_of_each

_NO_TROUBLE = "No sign of trouble."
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
    "shift": compose(
        "The new rows differ from the training rows. Fit again with {shift} set to the new rows.",
        shift=keyword("shift"),
    ),
}
# What is said instead if the fit already has the option that the advice would name.
_ADVICE_IF_IN_USE: dict[str, dict[Condition, str]] = {
    "order": {
        Condition.EXCHANGEABLE_CLUSTERS: compose(
            "The residuals change with the order of the rows. That is allowed for within a "
            "cluster. If the clusters themselves drift, use {adaptive}.",
            adaptive=_ADAPTIVE,
        )
    },
    "shift": {
        Condition.SHIFT: "The new rows differ from the training rows, even as shift weights them. "
        "Give another ratio. A learned one matches only the means of the model's columns, so for "
        "a change in variance, add a term such as I(x^2).",
        Condition.EXCHANGEABLE_CLUSTERS: "The new clusters differ from the training clusters, so "
        "the guarantee may not hold for them. Train on clusters that are like them.",
    },
}


class Finding(NamedTuple):
    p_value: float
    advice: str


def diagnose(fitted: Fitted, new: Rows | None, cluster: Index | None) -> dict[str, Finding]:
    """Return the finding of each test. `cluster` is that of each new row, if known."""
    rng = np.random.default_rng(0)
    order = 1.0
    uneven = Spread()
    if not _is_exact(fitted):
        order = _order(_exchangeable_residuals(fitted)[np.isfinite(fitted.residuals)], rng)
        uneven = spread(fitted, rng)
    advice = advice_on_spread(uneven.causes, fitted) if uneven.causes else _NO_TROUBLE
    findings = {
        "order": Finding(order, _advice_for("order", order, fitted.conditions)),
        "spread": Finding(uneven.p_value, advice),
    }
    if new is not None:
        if not len(new):
            raise InputError("diagnose needs at least one complete new row.")
        if Condition.EXCHANGEABLE_CLUSTERS in fitted.conditions:
            new = _one_for_each_cluster(new, cluster, rng)
        shift = _shift(fitted, new, rng)
        findings["shift"] = Finding(shift, _advice_for("shift", shift, fitted.conditions))
    return findings


def as_table(findings: dict[str, Finding]) -> pd.DataFrame:
    lines = [(each.p_value, str(each.advice)) for each in findings.values()]
    return pd.DataFrame(lines, list(findings), ["p_value", "advice"])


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


def _advice_for(test: str, found: float, conditions: list[Condition]) -> str:
    """Return the advice for a test's p-value, given the options that the fit has already."""
    if found > SIGNIFICANCE:
        return _NO_TROUBLE
    in_use = (text for option, text in _ADVICE_IF_IN_USE[test].items() if option in conditions)
    return next(in_use, _ADVICE[test])


def _order(resid: Array, rng: np.random.Generator) -> float:
    """Return the p-value for drift or autocorrelation, in the residuals or in their sizes.

    Exchangeable residuals are in random order, so this test is exact.
    """
    if len(resid) > MOST_ROWS:  # Evenly spaced runs keep both trends and neighbours.
        starts = np.linspace(0, len(resid) - 10, MOST_ROWS // 10).astype(np.intp)
        resid = resid[(starts[:, None] + np.arange(10)).ravel()]
    # Rounding error must not put tied residuals in order.
    resid = np.round(resid / (np.abs(resid).mean() or 1.0), 8)
    series = centred_ranks(np.column_stack([resid, np.abs(resid)])).T

    def drift_and_memory(orders: Index) -> Array:
        values = series[:, orders]
        drift = np.abs(np.cumsum(values, axis=2)).max(axis=2)
        return np.vstack([drift, np.einsum("kij,kij->ki", values[..., 1:], values[..., :-1])]).T

    return p_value(drift_and_memory, len(resid), rng)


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
    ranks = centred_ranks(np.vstack([old, fresh]))
    columns = np.hstack([ranks, np.abs(ranks) - np.abs(ranks).mean(axis=0)])
    columns /= np.maximum(np.linalg.norm(columns, axis=0), 1e-300)

    def largest_difference(orders: Index) -> Array:
        differences = np.abs((orders >= len(old)) @ columns)
        return np.asarray(differences.max(axis=1, keepdims=True, initial=0.0))

    return p_value(largest_difference, len(columns), rng)
