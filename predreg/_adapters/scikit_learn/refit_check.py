"""The check that predreg's refit of an estimator is the model that the user means.

A refit starts from a copy that is made from the model's settings. It can differ from the user's own
fit if some setting is lost in the copy, or if the user's fit had keywords, as for early stopping.
"""

import contextlib
import copy
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

from predreg._adapters.agreement import is_negligible, root_mean_square
from predreg._adapters.base import Predicted, adapter_for, is_wholly_known
from predreg._adapters.scikit_learn.estimator import ScikitEstimator, ScikitFit, seeded_copy
from predreg._core.errors import warn
from predreg._core.types import Array
from predreg._design.arrays import ArrayDesign
from predreg._design.training import Training
from predreg._estimators.sample import Rows, Sample

# A random model may differ from a refit by this many times the difference between two refits.
_TIMES_CHANCE = 3


def warn_if_refit_differs(estimator: ScikitEstimator, training: Training) -> None:
    """Warn if a fit to all rows disagrees with the user's own."""
    rows = training.rows
    if rows.offset is not None or len(rows) < 20 or not np.ptp(training.y):
        return
    sample = Sample(
        Rows(rows.X, weight=rows.weight, position=np.arange(len(rows))), training.y, True
    )
    # If the model cannot be run here, there is nothing to compare. A real fit will report why.
    found = None
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(Exception):
        if (own := _own_fit(estimator, training)) is not None:
            cause = "it stopped early or had other keywords in its fit, give them as fit_params="
            found = _excess(own, estimator, sample), cause
        elif _copy_may_lose_settings(estimator):
            fit = estimator.fit_model(copy.deepcopy(estimator.given), sample)
            cause = "its get_params leaves out a setting, add it there"
            found = _excess(fit.predict(sample.rows), estimator, sample), cause
    if found is not None and found[0]:
        warn(
            f"A refit of the estimator differs from your own {type(estimator.given).__name__} on "
            f"the same rows, by {found[0]:.3g} in root mean square. The intervals are for the "
            f"refit. If {found[1]}. To keep a trained model as it is, use conformalize."
        )


def _own_fit(estimator: ScikitEstimator, training: Training) -> Array | None:
    """Return the predictions of the user's model, if it was fitted to these rows and columns."""
    adapter = adapter_for(estimator.given)
    if not adapter.is_trained():
        return None
    X = training.rows.X
    table = X if isinstance(X, pd.DataFrame) else pd.DataFrame(columns=training.design.labels)
    if (names := adapter.inputs(table).names) is not None:
        X = pd.DataFrame(X, columns=table.columns)[names]
        if len(names) != table.shape[1]:
            return None
    elif not isinstance(training.design, ArrayDesign):
        return None  # There is no telling whether the formula makes the same columns.
    own = ScikitFit(estimator.given, adapter.reads_documents()).predict(Rows(X))
    return (
        own if adapter.was_trained_on(Predicted(training.encoded.index, training.y, own)) else None
    )


def _copy_may_lose_settings(estimator: ScikitEstimator) -> bool:
    """Return whether an unfitted model of an unknown class differs from its copy in any way."""
    import joblib

    return any(
        joblib.hash(part.model) != joblib.hash(part.unfitted())
        for part in adapter_for(estimator.given).parts()
        if not is_wholly_known(part.model) and not part.is_trained()
    )


def _excess(own: Array, estimator: ScikitEstimator, sample: Sample) -> float:
    """Return how far a refit is from `own`, or 0 if chance or its small size excuses that."""
    first = estimator._fit(sample).predict(sample.rows)
    gap = root_mean_square(own - first)
    if is_negligible(gap, root_mean_square(sample.y - first), sample.y):
        return 0.0
    is_chance = any(
        gap <= _TIMES_CHANCE * root_mean_square(other - first)
        for other in _others(estimator, sample)
    )
    return 0.0 if is_chance else gap


def _others(estimator: ScikitEstimator, sample: Sample) -> Iterator[Array]:
    """Yield the predictions of further refits, with other seeds and the rows in other orders."""
    for seed in range(1, 5):
        shuffled = sample.take(np.random.default_rng(seed).permutation(len(sample)))
        model = seeded_copy(estimator.template, seed, replace_seeds=True)
        yield estimator.fit_model(model, shuffled).predict(sample.rows)
