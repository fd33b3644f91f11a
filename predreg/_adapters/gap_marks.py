"""How a missing value is written in a column of text: as None, as NaN, or as either.

An encoder takes None and NaN to be two different levels. pandas turns one into the other whenever
it infers a dtype, so a model must be given the mark that it knows.
"""

from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
import pandas as pd

from predreg._core.errors import warn

GapMark = Literal["none", "nan", "both"]


def gap_mark(cells: Iterable[Any]) -> GapMark | None:
    """Return how the gaps among these cells are written, or None if there are none."""
    are_none = {cell is None for cell in cells if cell is None or cell is pd.NA or cell != cell}
    if len(are_none) > 1:
        return "both"
    return None if not are_none else "none" if are_none.pop() else "nan"


def with_gap_mark(given: pd.Series, mark: GapMark) -> pd.Series:
    """Return the user's column as objects, with its gaps written as the model knows them."""
    cells = given.to_numpy(object)
    if mark != "both":
        cells = np.where(given.isna(), np.array(None if mark == "none" else np.nan, object), cells)
    elif given.dtype != object and given.hasnans:
        warn(
            f"The model tells None from NaN in column {given.name!r}, but the dtype of these rows "
            "does not, so their gaps may be misread. Write all gaps alike, and train it again."
        )
    return pd.Series(cells, index=given.index, dtype=object)
