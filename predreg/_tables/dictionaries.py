"""Converting Polars enums and Arrow dictionaries to pandas Categoricals.

These types declare their levels, and the order of the levels decides which is the reference. They
are recognised by name, so that neither library has to be imported.
"""

from typing import Any

import numpy as np
import pandas as pd


def as_categorical(values: Any) -> Any:
    """Return an enum or a dictionary as a Categorical, and anything else unchanged.

    The declared order and the unused levels are kept. A pandas Series stays a Series, with its
    labels and its name.
    """
    if isinstance(values, pd.Series | pd.Index | pd.arrays.ArrowExtensionArray):
        return _from_pandas(values)
    library = type(values).__module__.partition(".")[0]
    if library == "pyarrow" and _is_dictionary(getattr(values, "type", None)):
        return _from_arrow(values)
    if library == "polars" and type(getattr(values, "dtype", None)).__name__ == "Enum":
        levels = values.dtype.categories.to_list()
        return pd.Categorical(values.to_list(), levels, ordered=True)
    return values


def _is_dictionary(arrow_type: Any) -> bool:
    return type(arrow_type).__name__ == "DictionaryType"


def _from_pandas(values: Any) -> Any:
    if not _is_dictionary(getattr(values.dtype, "pyarrow_dtype", None)):
        return values
    categorical = _from_arrow(pd.array(values, copy=False).__arrow_array__())
    if isinstance(values, pd.Series):
        return pd.Series(categorical, index=values.index, name=values.name)
    return categorical


def _from_arrow(values: Any) -> pd.Categorical:
    """Return an Arrow dictionary array as a Categorical.

    Each chunk of the array has a dictionary of its own, which may repeat a label or hold a null. So
    the dictionaries are merged first, and each chunk's codes are then translated.
    """
    chunks = getattr(values, "chunks", [values])
    labels = [label for chunk in chunks for label in chunk.dictionary.to_pylist()]
    present = [label for label in labels if not pd.isna(label)]
    levels = pd.Index(present).unique()
    code_of = {level: code for code, level in enumerate(levels)}
    codes = [np.empty(0, dtype=np.intp)]
    for chunk in chunks:
        by_position = [code_of.get(label, -1) for label in chunk.dictionary.to_pylist()]
        positions = chunk.indices.cast("int64").fill_null(-1).to_numpy()
        codes.append(np.array([*by_position, -1])[positions])
    return pd.Categorical.from_codes(np.concatenate(codes), levels, ordered=values.type.ordered)
