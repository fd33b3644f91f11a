"""Choosing which rows are held out together.

The result is a fold number for each complete row. Folds are numbered from 0, and a row with -1 is
never held out. `cluster` numbers the cluster of each complete row, or is None. The rows of a
cluster always share a fold.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from predreg._core import checks
from predreg._core.errors import InputError, InputTypeError, warn
from predreg._core.messages import keyword
from predreg._core.types import Index
from predreg._design.encoded import Encoded
from predreg._tables import columns


def _units(encoded: Encoded, cluster: Index | None) -> tuple[Index, int, str]:
    """Return the unit of each row, the number of units, and the word for them in a message.

    The units are what is dealt into folds: the clusters if there are any, and otherwise the rows.
    """
    if cluster is None:
        return np.arange(len(encoded.rows)), len(encoded.rows), "rows"
    return cluster, int(cluster.max()) + 1, "clusters"


def one_each(encoded: Encoded, cluster: Index | None) -> Index:
    """Return a fold for each row, or for each cluster if there are clusters."""
    unit, count, word = _units(encoded, cluster)
    if count < 2:
        raise InputError(f"Holding out needs at least 2 {word}; the data has {count}.")
    return unit


def k_folds(
    folds: Any,
    encoded: Encoded,
    cluster: Index | None,
    stratum: Index | None,
    seed: int,
    consecutive: bool,
) -> Index:
    """Return the fold of each complete row, as `folds=` asks.

    `folds` is a number of folds, a label for each row, the name of a column of labels, or a list of
    (train, test) pairs. Given a number, the rows or clusters are dealt at random. With
    `consecutive`, the folds are instead runs of equal length, and any remainder is never held out.
    """
    if isinstance(folds, Iterator):
        folds = list(folds)
    if _is_list_of_splits(folds):
        fold = from_splits(folds, len(encoded.complete), "folds")[encoded.complete]
        return checked(_renumbered(pd.Series(fold)), cluster, "folds")
    if np.ndim(folds) or isinstance(folds, str):
        labels = encoded.source.per_row(folds, "folds")[encoded.complete]
        remedy = "Use -1 for a row that is never held out."
        columns.refuse_missing(labels.isna().to_numpy(), "folds", labels.index, remedy)
        if pd.api.types.infer_dtype(labels) == "boolean":
            warn(
                "folds is True or False for each row, which makes two folds that are held out in "
                "turn. To hold out only the True rows, one at a time, give each a label of its own "
                "and the others -1, as in np.where(mask, np.arange(len(mask)), -1). If two folds "
                "are meant, label them 0 and 1."
            )
        return checked(_renumbered(labels.astype(object)), cluster, "folds")
    unit, count, word = _units(encoded, cluster)
    k = checks.whole("folds", folds, 2)
    if k > count:
        raise InputError(
            keyword("folds", k) + f" is more than the {count} {word} in the data. Use fewer folds."
        )
    if consecutive:
        fold = np.arange(count) // (count // k)
        return np.where(fold < k, fold, -1)[unit]
    order = np.random.default_rng(seed).permutation(count)
    if stratum is not None and cluster is None:
        # The guarantee for a stratum needs folds of equal size within that stratum.
        order = order[np.argsort(stratum[order], kind="stable")]
    fold = np.empty(count, dtype=np.intp)
    fold[order] = np.arange(count) % k
    return fold[unit]


def holdout_fold(holdout: Any, encoded: Encoded, cluster: Index | None, seed: int) -> Index:
    """Return 0 for each row that calibrates a split fit, and -1 for each row that trains it.

    `holdout` is a mask, the name of a column that holds one, or the share of the rows or clusters
    to draw at random. A share is rounded so that neither side is empty.
    """
    if np.ndim(holdout) or isinstance(holdout, str):
        mask = encoded.source.per_row(holdout, "holdout")[encoded.complete]
        if not mask.isin([0, 1]).all():
            raise InputTypeError(
                "holdout must be a share, or "
                + checks.TRUE_OR_FALSE
                + " for each row; found "
                + f"{mask[~mask.isin([0, 1])].tolist()[0]!r}."
            )
        return checked(mask.to_numpy(dtype=np.intp) - 1, cluster, "holdout")
    unit = one_each(encoded, cluster)
    count = int(unit.max()) + 1
    held = int(np.clip(np.floor(checks.share("holdout", holdout) * count + 0.5), 1, count - 1))
    return np.where(np.random.default_rng(seed).permutation(count) < held, 0, -1)[unit]


def _renumbered(labels: pd.Series) -> Index:
    """Return the labels as fold numbers in order of appearance. The label -1 stays -1."""
    return np.asarray(pd.factorize(labels.where(labels != -1))[0], dtype=np.intp)


def _is_list_of_splits(folds: Any) -> bool:
    if not isinstance(folds, list | tuple) or not folds:
        return False
    return isinstance(folds[0], list | tuple) and len(folds[0]) == 2 and np.ndim(folds[0][0]) == 1


def from_splits(splits: Any, n: int, shown: str) -> Index:
    """Return the folds of n rows, from pairs (rows that train, rows that are held out).

    `shown` is what a message calls the pairs.
    """
    fold = np.full(n, -1)
    for k, pair in enumerate(splits):
        train, test = (np.flatnonzero(p) if p.dtype == bool else p for p in map(np.asarray, pair))
        whole = np.array_equal(np.sort(np.append(train, test)), np.arange(n))
        if not whole or not len(test) or (fold[test] >= 0).any():
            in_time = len(train) and len(test) and train.max() < test.min()
            hint = (
                " To predict each row from those before it, use AdaptiveConformal. To forecast "
                "several steps ahead, use conformalize_forecast."
            )
            raise InputError(
                f"{shown} does not partition the rows. The guarantee needs test sets that "
                f"do not overlap, each trained on all other of the {n} rows, as with KFold."
                + (hint if in_time else "")
            )
        fold[test] = k
    return fold


def checked(fold: Index, cluster: Index | None, name: str) -> Index:
    """Return `fold`, after checking that it can be used. `name` is the argument that gave it.

    Some row must be held out, no fold may hold all the rows, and no cluster may be split.
    """
    if fold.max() < 0:
        raise InputError(f"{name} holds out no row, so there is nothing to calibrate with.")
    if not fold.any():
        raise InputError(f"{name} holds out all rows at once, so there is nothing to fit to.")
    if cluster is not None:
        own = np.empty(cluster.max() + 1, dtype=np.intp)
        own[cluster] = fold
        if (own[cluster] != fold).any():
            raise InputError(f"{name} splits the rows of one cluster. Make it agree with groups.")
    return fold


def given_resamples(resamples: Any, encoded: Encoded) -> list[Index]:
    """Return the user's resamples as positions among the complete rows.

    The user gives positions among all rows. Those of incomplete rows are dropped.
    """
    complete = encoded.complete
    result = []
    place = np.cumsum(complete) - 1
    for rows in map(np.asarray, resamples):
        is_positions = rows.ndim == 1 and rows.dtype.kind in "iu"
        if not (
            is_positions and ((rows >= 0) & (rows < len(place))).all() and complete[rows].any()
        ):
            raise InputError(
                "resamples must be a count, or a list of arrays of row positions from 0 to "
                f"{len(place) - 1}; found {rows!r:.60}."
            )
        result.append(place[rows[complete[rows]]])
    if not result:
        raise InputError("resamples is empty. Give a count, or at least one array of positions.")
    return result
