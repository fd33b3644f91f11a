"""Columns that go on to a scikit-learn estimator as they are, in the types of training."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from predreg._tables import categories, columns


@dataclass(frozen=True)
class Recipient:
    """A model that gets the user's columns as they are, and whether it takes new categories."""

    takes_unseen: bool


@dataclass(frozen=True)
class PassedColumn:
    """A column as it was in training.

    Attributes
    ----------
    kind : as from `columns.kind_of`
    levels : the categories seen, if any other is an error; else None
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
        """Boosted trees go by a category's position, so its dtype must be the same every time."""
        columns.check_same_kind(values, title, self.kind)
        if self.kind == "category":
            return self._as_categories(values, title)
        if self.kind == "text":  # Imputers know NaN, but not None.
            values = values.astype(object).where(values.notna(), np.nan)
        if self.kind == "number":
            numbers = columns.as_numbers(values, title, "")
            if values.dtype == object and values.isna().any():
                values = pd.Series(numbers, index=values.index, name=values.name)
        values = values.astype(object) if categories.is_declared(values) else values
        return _cast_without_loss(values.infer_objects(), self.dtype)

    def _as_categories(self, values: pd.Series, title: str) -> pd.Series:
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
    if values.dtype == dtype or values.isna().any():
        return values
    try:
        cast = values.astype(dtype)
    except (TypeError, ValueError, OverflowError):
        return values
    return cast if (cast == values).all() else values
