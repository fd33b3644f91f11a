"""Predicting rows with missing values, when a model takes some kinds of gap and not others.

A pipeline may impute one column and fail on a gap in another. One such row makes the whole call
fail, so the rows are sorted by which columns they lack, and each pattern of gaps is tried apart.
A row's answer then does not depend on the other rows of its batch.
"""

from typing import Any

import numpy as np
import pandas as pd

from predreg._adapters.trained.containers import library_of_table, taken
from predreg._adapters.trained.probes import Predict, attempt
from predreg._core.types import Array, Mask


def gaps_in(rows: Any, count: int) -> Mask:
    """Return a mask of the missing cells, with a line for each of the `count` rows."""
    if library_of_table(rows) in ("pandas", "numpy"):
        return np.asarray(pd.isna(rows)).reshape(count, -1)
    if isinstance(rows, list | tuple):
        return np.asarray(pd.isna(np.array(rows, dtype=object))).reshape(count, -1)
    return np.zeros((count, 0), dtype=bool)


def predict_around_gaps(predict: Predict, rows: Any, gaps: Mask) -> Array:
    """Return the predictions, with NaN for the rows whose gaps the model does not take.

    This is for rows on which `predict` has failed as one batch. If a gap is not the cause, the
    model's error is raised.
    """
    result = np.full(len(gaps), np.nan)
    has_gap = gaps.any(axis=1)
    if len(complete := np.flatnonzero(~has_gap)):
        result[complete] = predict(taken(rows, complete))
    holed = np.flatnonzero(has_gap)
    patterns, pattern_of = np.unique(gaps[holed], axis=0, return_inverse=True)
    refused: list[Mask] = []
    # Patterns with few gaps come first, since one that is refused rules out all that include it.
    pending = [np.argsort(patterns.sum(axis=1), kind="stable")]
    while pending:
        numbers = pending.pop()
        for pattern in refused:
            numbers = numbers[~patterns[numbers][:, pattern].all(axis=1)]
        if not len(places := holed[np.isin(pattern_of.ravel(), numbers)]):
            continue
        if (found := attempt(predict, taken(rows, places))) is not None:
            result[places] = found
        elif len(numbers) > 1:
            pending += np.array_split(numbers, 2)[::-1]
        elif all(attempt(predict, taken(rows, [end])) is None for end in {places[0], places[-1]}):
            refused.append(patterns[numbers[0]])
        else:
            # The model takes these gaps, so this call raises the error about the true cause.
            result[places] = predict(taken(rows, places))
    return result
