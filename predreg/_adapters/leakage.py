"""Signs that a model was trained on the very rows that are to calibrate it."""

from typing import Any

import numpy as np
import pandas as pd

from predreg._adapters.statsmodels import fits as statsmodels_fits
from predreg._core.types import Array


def was_trained_on(model: Any, index: pd.Index, y: Array, predictions: Array) -> bool:
    """Only signs that chance all but never gives count, so False proves nothing."""
    if len(y) < 5 or not np.ptp(y):
        return False
    if statsmodels_fits.is_fit(model):
        return model.model.endog is not None and _repeats_its_rows(model, index, y, predictions)
    while hasattr(model, "steps") or hasattr(model, "best_estimator_"):
        model = model.steps[-1][1] if hasattr(model, "steps") else model.best_estimator_
    if hasattr(model, "n_samples_fit_"):  # Nearest neighbours keep their responses.
        return len(y) > 20 and _same(np.sort(y), np.sort(np.ravel(getattr(model, "_y", []))))
    if hasattr(model, "tree_"):
        return _is_root_of(model.tree_, y)
    if hasattr(model, "estimators_samples_") and hasattr(model.estimators_[0], "tree_"):
        drawn = model.estimators_samples_[0]
        return drawn.max() < len(y) and _is_root_of(model.estimators_[0].tree_, y[drawn])
    # Means of rounded numbers do coincide.
    is_rounded = _same(np.round(y[:1000], 4), y[:1000])
    if hasattr(model, "coef_"):
        resid = y - predictions
        is_noisy = resid.std() > 1e-6 * y.std() and not _same(np.round(resid, 4), resid)
        return is_noisy and abs(resid.sum()) < 1e-10 * np.abs(resid).sum()
    start = getattr(getattr(model, "init_", None), "constant_", None)
    start = getattr(model, "_baseline_prediction", start)
    return start is not None and not is_rounded and _same(np.ravel(start), y.mean(keepdims=True))


def _same(one: Any, other: Any) -> bool:
    return np.shape(one) == np.shape(other) and np.allclose(one, other, rtol=1e-11, atol=0)


def _is_root_of(tree: Any, y: Array) -> bool:
    root = [tree.weighted_n_node_samples[0], tree.value[0].item(), tree.impurity[0]]
    return len(np.unique(y)) > 5 and np.allclose(root, [len(y), y.mean(), y.var()], 1e-9, 0)


def _repeats_its_rows(fitted: Any, index: pd.Index, y: Array, predictions: Array) -> bool:
    own = np.column_stack([fitted.model.endog, np.asarray(fitted.predict())])
    given = np.column_stack([y, predictions])
    labels = fitted.model.data.row_labels
    if len(own) == len(given) and np.allclose(np.sort(own, 0), np.sort(given, 0), 1e-9, 1e-12):
        return len(np.unique(given, axis=0)) > 5 or np.allclose(own, given)
    pairs = [set(map(tuple, np.round(rows / y.std(), 8).tolist())) for rows in (own, given)]
    # Where pairs repeat, as with counts and factors, a large set of other rows has most of them.
    among = min(len(own), len(given)) if len(pairs[1]) > 0.9 * len(given) else len(given)
    if len(pairs[0]) > 0.9 * len(own) and len(pairs[0] & pairs[1]) > max(among / 2, 10):
        return True
    if labels is None or not labels.is_unique:
        return False
    place = labels.get_indexer(index)
    shared = given[place >= 0]
    return len(np.unique(shared, axis=0)) >= 5 and np.allclose(own[place[place >= 0]], shared)
