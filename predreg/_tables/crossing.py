"""One label for each combination of several columns' labels."""

from typing import Any

import numpy as np
import pandas as pd

from predreg._tables import text


def crossed(parts: list[pd.Series]) -> pd.Series:
    """Labels such as "('a', 2)", and a missing value where any part has one."""
    if len(parts) == 1:
        return parts[0]
    present = ~np.any([text.blank(part) for part in parts], axis=0)
    codes, combinations = pd.MultiIndex.from_arrays([part[present] for part in parts]).factorize()
    labels = np.full(len(present), None)
    labels[present] = np.array([repr(tuple(map(_plain, each))) for each in combinations])[codes]
    name = ":".join(str(part.name) for part in parts)
    return pd.Series(pd.Categorical(labels), index=parts[0].index, name=name)


def _plain(value: Any) -> Any:
    """The same label whether its column comes as integers, as floats or in NumPy's types."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value if isinstance(value, str | int | float) else str(value)
