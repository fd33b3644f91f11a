"""Columns that are passed on to a scikit-learn estimator without being coded as numbers.

Such an estimator can be sensitive to dtypes, so new rows are converted to those of training.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_extension_array_dtype

from predreg._tables import categories, columns


@dataclass(frozen=True)
class Recipient:
    """A model that receives the user's columns as they are.

    `takes_unseen` says whether it can deal with a category that training lacked.
    """

    takes_unseen: bool


@dataclass(frozen=True)
class PassedColumn:
    """The type that a column had in training.

    Attributes
    ----------
    kind : its kind, as `columns.kind_of` names it
    dtype : its pandas dtype
    levels : the categories seen in training, if any other is an error; else None
    """

    kind: str
    dtype: Any
    levels: list[Any] | None

    @classmethod
    def learn(cls, values: pd.Series, title: str, takes_unseen: bool) -> "PassedColumn":
        kind = columns.kind_of(values, title)
        is_closed = kind == "category" and not takes_unseen
        levels = categories.find_levels(values) if is_closed else None
        return cls("number" if kind == "empty" else kind, values.infer_objects().dtype, levels)

    def restored(self, values: pd.Series, title: str) -> pd.Series:
        """Return the values in the dtype of training, as far as that loses nothing."""
        columns.check_same_kind(values, title, self.kind)
        if self.kind == "category":
            return self._as_categories(values, title)
        if self.kind == "text":  # Imputers know NaN, but not None.
            values = values.astype(object).where(values.notna(), np.nan)
            if values.isna().all():  # pandas would infer that these are numbers.
                return values.astype(object)
        if self.kind == "number":
            numbers = columns.as_numbers(values, title, "")
            # A model that was trained on a NumPy dtype has never seen pd.NA.
            is_newly_nullable = isinstance(self.dtype, np.dtype) and is_extension_array_dtype(
                values
            )
            if (values.dtype == object or is_newly_nullable) and values.isna().any():
                values = pd.Series(numbers, index=values.index, name=values.name)
        values = values.astype(object) if categories.is_declared(values) else values
        return _cast_without_loss(values.infer_objects(), self.dtype)

    def _as_categories(self, values: pd.Series, title: str) -> pd.Series:
        """Return a Categorical with the categories of training, followed by any new ones.

        Boosted trees identify a category by its position, so the positions must never change.
        """
        present = values.dropna()
        known = self.dtype.categories
        if self.levels is not None:
            categories.level_codes(present, self.levels, title, present.index)
        found = pd.Index(present.unique().tolist())
        if len(unseen := found[known.get_indexer(found) < 0]):
            known = known.append(unseen)
        codes = known.get_indexer(values.astype(object))
        restored = pd.Categorical.from_codes(codes, known, self.dtype.ordered)
        return pd.Series(restored, index=values.index, name=values.name)


def _cast_without_loss(values: pd.Series, dtype: Any) -> pd.Series:
    """Return the values as `dtype`, or unchanged if any is missing or would be altered."""
    if values.dtype == dtype or values.isna().any():
        return values
    try:
        cast = values.astype(dtype)
    except (TypeError, ValueError, OverflowError):
        return values
    return cast if (cast == values).all() else values
