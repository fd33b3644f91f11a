"""Made-up rows, which stand in for a probe's calibration rows in a file that keeps no data.

They have the probe's container, columns and types, so that the model takes them. Each column is
drawn apart from the others. A number or a date is drawn from a rounded range. A label is drawn from
the column's levels if the model reads it, and is otherwise a placeholder.
"""

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from predreg._adapters.trained.containers import library_of_table
from predreg._core import coarse
from predreg._core.types import Array
from predreg._tables import frames

_ROWS = 32
# Simulated data often have a small seed, and the same one here would draw their very values.
_SEED = 8_405_172_639
_PLACEHOLDER = "(removed)"
# A made-up row of a sparse matrix has at most this many entries.
_ENTRIES = 32

# This is given the name of a column and the levels that the probe shows it to have. It returns
# the levels that the made-up rows may have, which are none if the model does not read the column.
LevelsOf = Callable[[Hashable, list[Any]], list[Any]]


def rows_like(rows: Any, levels_of: LevelsOf) -> Any:
    """Return made-up rows in the same kind of container as `rows`."""
    rng = np.random.default_rng(_SEED)
    if library_of_table(rows) == "scipy":
        return _sparse_like(rows.tocsr(), rng)
    table = as_table(rows)
    made = [_column_like(values, levels_of, rng) for _, values in table.items()]
    return in_container_of(rows, pd.concat(made, axis=1).set_axis(table.columns, axis=1))


def placeholder_for(values: pd.Series) -> str | float:
    """Return a value that the column does not have. It is a number if the column holds numbers."""
    if types.is_numeric_dtype(values.dtype):
        return int(values.max()) + 1
    return _PLACEHOLDER


def as_table(rows: Any) -> pd.DataFrame:
    """Return rows that are not sparse as a pandas frame."""
    if (frame := frames.to_frame(rows)) is not None:
        return frame
    if isinstance(rows, pd.Series):
        return rows.to_frame()
    cells = rows if isinstance(rows, np.ndarray) else np.array(rows, dtype=object)
    cells = cells.reshape(len(rows), -1)
    return pd.DataFrame(cells, dtype=object if cells.dtype.kind in "OU" else None, copy=False)


def in_container_of(rows: Any, table: pd.DataFrame) -> Any:
    """Return the table in the kind of container that `rows` has. This undoes `as_table`."""
    library = library_of_table(rows)
    if isinstance(rows, pd.DataFrame):
        return table
    if isinstance(rows, pd.Series):
        return table.iloc[:, 0].rename(rows.name)
    if library in ("polars", "pyarrow"):
        cells = table.astype(object).where(table.notna(), None).to_dict("list")
        return type(rows)(cells) if library == "polars" else type(rows).from_pydict(cells)
    if isinstance(rows, np.ndarray):
        if rows.dtype.names:
            return table.to_records(index=False)
        return table.to_numpy().reshape(len(table), *rows.shape[1:])
    if isinstance(rows[0], Mapping):
        return table.to_dict("records")
    shape = np.array(rows, dtype=object).shape[1:]
    return table.to_numpy(object).reshape(len(table), *shape).tolist()


def _sparse_like(rows: Any, rng: np.random.Generator) -> Any:
    """Return a matrix with entries in random columns, since the columns of a row identify it."""
    width = rows.shape[1]
    count = min(width, _ENTRIES)
    places = np.concatenate(
        [np.sort(rng.choice(width, count, replace=False)) for _ in range(_ROWS)]
    )
    entries = _numbers_like(np.append(rows.data, 0).astype(float), len(places), rng)
    starts = count * np.arange(_ROWS + 1)
    return type(rows)((entries.astype(rows.dtype), places, starts), shape=(_ROWS, width))


def _column_like(values: pd.Series, levels_of: LevelsOf, rng: np.random.Generator) -> pd.Series:
    """Return a made-up column that has the type of this one, and its kinds of gap."""
    present = values.dropna().infer_objects()
    if not len(present):
        cells = values.iloc[np.arange(_ROWS) % len(values)].reset_index(drop=True)
        return cells.astype(object) if isinstance(cells.dtype, pd.CategoricalDtype) else cells
    dtype = values.dtype
    if types.is_bool_dtype(present.dtype) and not isinstance(dtype, pd.CategoricalDtype):
        made = pd.Series(rng.random(_ROWS) < 0.5)
    elif present.dtype.kind in "mM":
        made = _times_like(present, rng)
    elif types.is_numeric_dtype(present.dtype):
        made = _numbers_or_codes_like(present, levels_of, rng)
    elif isinstance(dtype, pd.CategoricalDtype):
        levels = levels_of(values.name, dtype.categories.tolist())
        made = _drawn_from(levels or [_PLACEHOLDER], rng)
        # The categories are part of the type, so the type goes unless the model reads them.
        dtype = dtype if levels else np.dtype(object)
    else:
        made = _drawn_from(levels_of(values.name, _shared(present)) or [_PLACEHOLDER], rng)
    made = made.astype(dtype)
    # The gaps of a column show how the model is to be given them, as None or as NaN.
    gaps = {type(cell): cell for cell in values[values.isna()]}
    for place, gap in zip(rng.permutation(_ROWS), gaps.values(), strict=False):
        made.iloc[place] = gap
    return made


def _numbers_or_codes_like(
    present: pd.Series, levels_of: LevelsOf, rng: np.random.Generator
) -> pd.Series:
    """Return made-up numbers. A few whole numbers that repeat may be codes, and count as levels."""
    numbers = present.to_numpy(float)
    is_code = (numbers == np.rint(numbers)).all() and 2 * present.nunique() <= len(present)
    levels = levels_of(present.name, _shared(present) if is_code else [])
    if len(levels) > 1 or (levels and present.nunique() == 1):
        return _drawn_from(levels, rng)
    made = _numbers_like(numbers, _ROWS, rng)
    if levels:
        # One code alone would not vary, but the model may take no other of these numbers.
        made[rng.permutation(_ROWS)[: _ROWS // 2]] = levels[0]
    dtype = getattr(present.dtype, "numpy_dtype", present.dtype)
    if dtype.kind in "iu":
        # Rounding the range outward may have left the type's.
        made = np.clip(made, np.iinfo(dtype).min, np.nextafter(np.iinfo(dtype).max, 0))
        return pd.Series(made.astype(dtype))
    return pd.Series(made)


def _numbers_like(values: Array, count: int, rng: np.random.Generator) -> Array:
    """Return draws from the rounded range of the values.

    The least and the greatest are left out, unless the others are all the same.
    """
    values = np.sort(values[np.isfinite(values)])
    if not len(values):
        return np.zeros(count)
    inner = values[1:-1] if len(values) > 4 and values[1] < values[-2] else values
    made = rng.uniform(*coarse.widened(inner[0], inner[-1]), count)
    return np.rint(made) if (values == np.rint(values)).all() else made


def _times_like(present: pd.Series, rng: np.random.Generator) -> pd.Series:
    """Return made-up dates or durations, in whole days if those given are, and else in seconds."""
    is_date = present.dtype.kind == "M"
    zero = pd.Timestamp(0, tz=present.dt.tz) if is_date else pd.Timedelta(0)
    seconds = np.rint((present - zero).dt.total_seconds().to_numpy(float))
    unit = 86_400 if (seconds % 86_400 == 0).all() else 1
    made = unit * _numbers_like(seconds / unit, _ROWS, rng)
    return pd.Series(pd.to_timedelta(made, unit="s")) + zero


def _shared(present: pd.Series) -> list[Any]:
    """Return the values that several rows have, in an order that does not depend on the rows'."""
    try:
        return sorted(present[present.duplicated()].unique().tolist(), key=repr)
    except TypeError:  # Its cells are not labels; they may be lists.
        return []


def _drawn_from(levels: list[Any], rng: np.random.Generator) -> pd.Series:
    return pd.Series(
        [levels[place] for place in rng.integers(len(levels), size=_ROWS)], dtype=object
    )
