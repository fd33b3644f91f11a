"""The containers in which rows reach a trained model: tables, matrices, Series and lists."""

from typing import Any

import numpy as np
import pandas as pd

from predreg._core.errors import InputTypeError
from predreg._core.types import Index
from predreg._tables import frames
from predreg._tables.source import Source


def source_of(rows: Any) -> Source:
    """Return a `Source` with the index of the rows and, if they are a table, their frame."""
    # A Series with text labels is one row. Any other Series is one column, for example of
    # documents.
    is_row = isinstance(rows, pd.Series) and pd.api.types.is_string_dtype(rows.index)
    if (frame := rows.to_frame().T if is_row else frames.to_frame(rows)) is not None:
        return Source(frame.index, True, frame)
    if isinstance(rows, pd.Series):
        return Source(rows.index, True, None)
    if isinstance(rows, str) or not (hasattr(rows, "shape") or hasattr(rows, "__len__")):
        raise InputTypeError(f"Rows must be a table, a matrix or a list; got {rows!r:.60}.")
    count = rows.shape[0] if hasattr(rows, "shape") else len(rows)
    return Source(pd.RangeIndex(count), False, None)


def library_of_table(rows: Any) -> str:
    """Return the name of the package that defines the container, such as "polars"."""
    return type(rows).__module__.partition(".")[0]


def taken(rows: Any, places: Index | list[int]) -> Any:
    """Return a copy of the rows at these positions, in the same kind of container."""
    places = np.asarray(places, dtype=np.intp)
    if isinstance(rows, list | tuple):
        return [rows[place] for place in places]
    if library_of_table(rows) in ("pandas", "pyarrow"):
        return rows.take(places)
    return (rows.tocsr() if library_of_table(rows) == "scipy" else rows)[places]


def copied(rows: Any) -> Any:
    """Return rows that a model may overwrite without harm."""
    return rows.copy() if library_of_table(rows) in ("pandas", "numpy", "scipy") else rows


def becomes_pandas(rows: Any) -> bool:
    """Return whether a function gets this table as a pandas frame, and not in its own form."""
    return isinstance(rows, pd.DataFrame | pd.Series | dict)
