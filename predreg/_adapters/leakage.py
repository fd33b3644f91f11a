"""Detection of leakage: a model that was trained on the very rows that are to calibrate it.

Its errors on those rows are too small, so the intervals would not cover. Most models do not keep
their training rows, but many keep a trace of them that can be compared with the calibration rows.
"""

from typing import Any

import numpy as np
import pandas as pd

from predreg._adapters.statsmodels import fits as statsmodels_fits
from predreg._core.types import Array


def was_trained_on(model: Any, index: pd.Index, y: Array, predictions: Array) -> bool:
    """Return whether the model shows clear signs of having been trained on these rows.

    `index` has the rows' labels, and `predictions` has the model's predictions for them. A sign
    counts only if it would almost never arise by chance, so False does not prove that the rows are
    new to the model.
    """
    if len(y) < 5 or not np.ptp(y):
        return False
    if statsmodels_fits.is_fit(model):
        return model.model.endog is not None and _repeats_its_rows(model, index, y, predictions)
    # Look inside pipelines and searches for the final regressor.
    while hasattr(model, "steps") or hasattr(model, "best_estimator_"):
        model = model.steps[-1][1] if hasattr(model, "steps") else model.best_estimator_
    if hasattr(model, "n_samples_fit_"):  # Nearest neighbours keep their responses.
        return len(y) > 20 and _same(np.sort(y), np.sort(np.ravel(getattr(model, "_y", []))))
    if hasattr(model, "tree_"):
        return _is_root_of(model.tree_, y)
    if hasattr(model, "estimators_samples_") and hasattr(model.estimators_[0], "tree_"):
        drawn = model.estimators_samples_[0]
        return drawn.max() < len(y) and _is_root_of(model.estimators_[0].tree_, y[drawn])
    # The means of two sets of rounded numbers can coincide by chance, so they are no evidence.
    is_rounded = _same(np.round(y[:1000], 4), y[:1000])
    if hasattr(model, "coef_"):
        # The residuals of least squares with an intercept sum to 0 on its training rows.
        resid = y - predictions
        is_noisy = resid.std() > 1e-6 * y.std() and not _same(np.round(resid, 4), resid)
        return is_noisy and abs(resid.sum()) < 1e-10 * np.abs(resid).sum()
    # Gradient boosting with squared loss starts from the mean of its training responses.
    start = getattr(getattr(model, "init_", None), "constant_", None)
    start = getattr(model, "_baseline_prediction", start)
    return start is not None and not is_rounded and _same(np.ravel(start), y.mean(keepdims=True))


def _same(one: Any, other: Any) -> bool:
    return np.shape(one) == np.shape(other) and np.allclose(one, other, rtol=1e-11, atol=0)


def _is_root_of(tree: Any, y: Array) -> bool:
    """Return whether the root of a decision tree records the count, mean and variance of `y`."""
    root = [tree.weighted_n_node_samples[0], tree.value[0].item(), tree.impurity[0]]
    return len(np.unique(y)) > 5 and np.allclose(root, [len(y), y.mean(), y.var()], 1e-9, 0)


def _repeats_its_rows(fitted: Any, index: pd.Index, y: Array, predictions: Array) -> bool:
    """Return whether the given rows repeat the training rows of a statsmodels fit.

    Rows are compared as pairs of a response and a prediction. There are three signs: the two sets
    hold the same values, most of their pairs are shared, or the rows that have the same labels have
    the same pairs.
    """
    own = np.column_stack([fitted.model.endog, np.asarray(fitted.predict())])
    given = np.column_stack([y, predictions])
    labels = fitted.model.data.row_labels
    if len(own) == len(given) and np.allclose(np.sort(own, 0), np.sort(given, 0), 1e-9, 1e-12):
        return len(np.unique(given, axis=0)) > 5 or np.allclose(own, given)
    pairs = [set(map(tuple, np.round(rows / y.std(), 8).tolist())) for rows in (own, given)]
    # Pairs can repeat, as with counts and factors, and a large set of new rows then contains most
    # training pairs by chance. In that case the overlap must be more than half of the given rows.
    among = min(len(own), len(given)) if len(pairs[1]) > 0.9 * len(given) else len(given)
    if len(pairs[0]) > 0.9 * len(own) and len(pairs[0] & pairs[1]) > max(among / 2, 10):
        return True
    if labels is None or not labels.is_unique:
        return False
    place = labels.get_indexer(index)
    shared = given[place >= 0]
    return len(np.unique(shared, axis=0)) >= 5 and np.allclose(own[place[place >= 0]], shared)
