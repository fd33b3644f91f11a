"""Combining several columns of labels into one, as for by=["region", "sex"]."""

from typing import Any

import numpy as np
import pandas as pd

from predreg._tables import text


def crossed(parts: list[pd.Series]) -> pd.Series:
    """Return one label for each row, such as "('a', 2)", made of its labels in all the `parts`.

    The label is missing where any part is missing or blank. A single part is returned as it is.
    """
    if len(parts) == 1:
        return parts[0]
    present = ~np.any([text.blank(part) for part in parts], axis=0)
    codes, combinations = pd.MultiIndex.from_arrays([part[present] for part in parts]).factorize()
    labels = np.full(len(present), None)
    labels[present] = np.array([repr(tuple(map(_plain, each))) for each in combinations])[codes]
    name = ":".join(str(part.name) for part in parts)
    return pd.Series(pd.Categorical(labels), index=parts[0].index, name=name)


def _plain(value: Any) -> Any:
    """Return the value as a Python scalar, so that 2, 2.0 and np.int64(2) give the same label."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value if isinstance(value, str | int | float) else str(value)
