"""A sample of the training rows' columns, in which `diagnose` looks for heteroscedasticity.

The test needs only to know which rows are alike in each column. So a saved fit holds the number of
each row's bin, and not its value.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from predreg._core.errors import PredregError
from predreg._core.types import Array, Index, Mask
from predreg._design import predicted
from predreg._design.training import Training
from predreg._tables import columns

# Numbers fall into this many bins of equal counts, and a factor's rarer levels share the last one.
# The missing values have one further bin.
BINS = 12
_MOST_ROWS = 2000
_MOST_COLUMNS = 100


@dataclass(frozen=True)
class ColumnBins:
    """The bin of each of r sampled rows in each of k columns.

    Attributes
    ----------
    rows : (r,) array, positions among the training rows
    names : the names of the columns, or their positions if they have none
    has_names : whether a formula can refer to the columns
    is_factor : (k,) mask of the categorical columns
    distinct : (k,) array, how many different values each column has in the sample
    bins : an (r,) array for each column
    """

    rows: Index
    names: list[Hashable]
    has_names: bool
    is_factor: Mask
    distinct: Index
    bins: list[Index]

    def binned(self) -> "ColumnBins":
        return self


@dataclass(frozen=True)
class ColumnSample:
    """Sampled rows as a matrix or a frame, with their responses. Most fits never need the bins."""

    rows: Index
    table: Any
    y: Array

    @property
    def has_names(self) -> bool:
        return not isinstance(self.table, np.ndarray) and all(
            isinstance(name, str) for name in self.table.columns
        )

    def binned(self) -> ColumnBins:
        """Bin each column that varies, unless it is the response under another name."""
        response = bins_of_numbers(self.y)
        found = []
        for name, values in pd.DataFrame(self.table).items():
            if (column := _binned(values)) is None:
                continue
            is_factor, distinct, bins = column
            if distinct > 1 and not np.array_equal(bins, response):
                found.append((name, is_factor, distinct, bins))
        return ColumnBins(
            rows=self.rows,
            names=[each[0] if isinstance(each[0], int) else str(each[0]) for each in found],
            has_names=self.has_names,
            is_factor=np.array([each[1] for each in found], dtype=bool),
            distinct=np.array([each[2] for each in found], dtype=np.intp),
            bins=[each[3] for each in found],
        )


def sampled_rows(is_scored: Mask) -> Index:
    if (count := int(np.count_nonzero(is_scored))) <= _MOST_ROWS:
        return np.flatnonzero(is_scored)
    drawn = np.sort(np.random.default_rng(0).choice(count, _MOST_ROWS, replace=False))
    return drawn if count == len(is_scored) else np.flatnonzero(is_scored)[drawn]


def sample_of_table(table: pd.DataFrame, y: Array, is_scored: Mask) -> ColumnSample:
    """Copy some scored rows from a table that has just the training rows."""
    rows = sampled_rows(is_scored)
    return ColumnSample(rows, table.iloc[rows, :_MOST_COLUMNS], y[rows])


def sample_of_columns(training: Training, is_scored: Mask) -> ColumnSample | None:
    """Copy the model's columns for some scored rows, if those columns are known.

    Where a trained model does not say which columns it reads, or its predictions are a column
    already, all columns but the response are taken.
    """
    rows = sampled_rows(is_scored)
    encoded = training.encoded
    frame = encoded.source.frame
    if frame is None:
        X = encoded.rows.X
        # Where `predictors` is set, X holds a trained model's predictions.
        if training.predictors is not None or not isinstance(X, np.ndarray):
            return None
        return ColumnSample(rows, X[rows, :_MOST_COLUMNS], training.y[rows])
    design = training.design
    wanted = set(design.input_columns if training.predictors is None else training.predictors)
    wanted.add(predicted.NAME)  # The advice must know if a column would hide the prediction.
    picked = [i for i, name in enumerate(frame.columns) if name in wanted][:_MOST_COLUMNS]
    positions = rows if encoded.complete.all() else np.flatnonzero(encoded.complete)[rows]
    return ColumnSample(rows, frame.take(positions).take(picked, axis=1), training.y[rows])


def _binned(values: pd.Series) -> tuple[bool, int, Index] | None:
    """Return (is it a factor, its number of values, its bins), or None if no term can use it."""
    try:
        kind = columns.kind_of(values, "")
        if kind == "number":
            numbers = columns.as_numbers(values, "", "")
            return False, len(np.unique(numbers[~np.isnan(numbers)])), bins_of_numbers(numbers)
        codes, levels = pd.factorize(values)
    except (PredregError, TypeError):  # A column that the model does not read may hold anything.
        return None
    if kind not in ("text", "category"):
        return None
    order = np.argsort(-np.bincount(codes[codes >= 0], minlength=len(levels)), kind="stable")
    bin_of_level = np.minimum(np.argsort(order), BINS - 1)
    return True, len(levels), np.append(bin_of_level, BINS)[codes]


def bins_of_numbers(numbers: Array) -> Index:
    """Return bins of about equal counts. Equal numbers share the bin of their middle rank."""
    is_present = ~np.isnan(numbers)
    ordered = np.sort(numbers[is_present])
    twice_rank = np.searchsorted(ordered, numbers) + np.searchsorted(ordered, numbers, "right")
    return np.where(is_present, twice_rank * BINS // max(2 * len(ordered), 1), BINS)
