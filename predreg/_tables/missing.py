"""Finding the complete rows of a table from the missing values of its columns."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from predreg._core.errors import InputError
from predreg._core.types import Mask
from predreg._tables import columns


def complete_rows(missing: Mapping[str, Mask], index: pd.Index, remedy: str | None = None) -> Mask:
    """Return a mask of the rows in which nothing is missing.

    `missing` maps the title of each column to a mask of its missing values. If a `remedy` is given,
    a missing value is an error, and the remedy ends the message.
    """
    complete = np.ones(len(index), dtype=bool)
    for name, mask in missing.items():
        if remedy is not None:
            columns.refuse_missing(mask, name, index, remedy)
        complete &= ~mask
    return complete


def refuse_no_rows_left(missing: Mapping[str, Mask], complete: Mask) -> None:
    """Refuse a table whose rows are all incomplete, and name the column that lacks the most."""
    if len(complete) and not complete.any():
        worst = max(missing, key=lambda name: np.count_nonzero(missing[name]))
        others = [name for name in missing if name != worst and missing[name].any()]
        raise InputError(
            f"Every row has a missing value. {worst} is missing in "
            f"{np.count_nonzero(missing[worst])} of {len(complete)} rows. Leave it out, or fill "
            "it in." + (f" Also incomplete: {', '.join(others[:5])}." if others else "")
        )
