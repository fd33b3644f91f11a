"""The levels of a categorical variable, and matching new values to them."""

import itertools
from typing import Any

import numpy as np
import pandas as pd

from predreg._core.errors import InputError, listing, warn
from predreg._core.types import Index, Mask
from predreg._tables.columns import row_at
from predreg._tables.frames import near_miss
from predreg._tables.text import factorized


def _plain(labels: Any) -> list[Any]:
    """Return the labels as Python numbers and strings, which can be compared and stored."""
    items = (each.item() if isinstance(each, np.generic) else each for each in labels.tolist())
    return [each if isinstance(each, str | int | float) else str(each) for each in items]


def is_declared(values: pd.Series) -> bool:
    """Return whether the column declares its own levels, as a pandas Categorical does."""
    return isinstance(values.dtype, pd.CategoricalDtype)


def count_levels(values: pd.Series) -> int:
    return int(values.nunique())


def find_levels(values: pd.Series, declared: Any = None, keep_unused: bool = False) -> list[Any]:
    """Return the levels in their declared order, or else sorted, with numbers before text.

    `declared` lists the levels and overrides those of a Categorical. A declared level that no row
    has is dropped, unless `keep_unused` is true.
    """
    used = _plain(factorized(values)[1])
    if declared is None and is_declared(values):
        declared = values.cat.categories
    if declared is None:
        return sorted(dict.fromkeys(used), key=lambda each: (isinstance(each, str), each))
    present = set(used)
    levels = _plain(pd.Series(list(declared), dtype=object))
    return [each for each in dict.fromkeys(levels) if keep_unused or each in present]


def level_codes(values: pd.Series, levels: list[Any], name: str, index: pd.Index) -> Index:
    """Return the position of each value among `levels`.

    A missing or unknown value is an error. Its message calls the column `name`, and takes the label
    of the row from `index`.
    """
    codes, labels = factorized(values)
    known = {level: position for position, level in enumerate(levels)}
    found = _plain(labels)
    if (codes < 0).any():
        raise InputError(
            f"{name} has no category for "
            + row_at(index, codes.argmin())
            + ". Make its categories cover every value, or drop that row."
        )
    for code, value in enumerate(found):
        if value not in known:
            hint = (
                'Drop or recode that row. A batch fit with unseen="nan" gives such rows NaN; a '
                "stream needs its categories declared at the start, as by C(g, levels=[...])."
            )
            if (match := near_miss(value, levels)) is not None:
                hint = f"It differs from {match!r} only in case, spaces or type; make them agree."
            raise InputError(
                f"{name} has the category {value!r} in "
                + row_at(index, np.argmax(codes == code))
                + f", which was not seen in training. The known ones are {listing(levels)}. {hint}"
            )
    return np.array([known[value] for value in found], dtype=np.intp)[
        np.asarray(codes, dtype=np.intp)
    ]


class Unseen:
    """Collects the categories of new rows that training lacked, so that one warning lists all."""

    def __init__(self) -> None:
        self._found: list[str] = []

    def among(self, values: pd.Series, levels: list[Any], name: str) -> Mask:
        """Return a mask of the rows whose value is not in `levels`, and note them for the warning.

        A missing value does not count as unseen.
        """
        codes, labels = factorized(values)
        known = set(levels)
        found = _plain(labels)
        is_new = [value not in known for value in found]
        # A missing value has the code -1, and so picks the final False.
        mask: Mask = np.array([*is_new, False])[codes]
        if mask.any():
            examples = listing(itertools.compress(found, is_new), 3)
            self._found.append(f"{name} has {examples} in {mask.sum()} row(s)")
        return mask

    def note(self, finding: str) -> None:
        self._found.append(finding)

    @property
    def findings(self) -> str:
        return "; ".join(self._found)

    def warn(self) -> None:
        if self._found:
            warn(f"Categories not seen in training get NaN: {self.findings}.")
