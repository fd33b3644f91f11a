"""Recovery of what a statsmodels model was given, in terms of the columns of its data.

statsmodels keeps offsets, exposures and smoothed variables as arrays of values. To compute them for
new rows, we must find the columns that they came from. In this module, `model` is the `.model` of a
fit, except in `is_fit`.
"""

import re
from collections.abc import Hashable, Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from predreg._core.errors import InputError, listing
from predreg._core.types import Array, Mask
from predreg._formula import syntax
from predreg._tables import frames

INSTEAD = "Use conformalize(fitted, rows that it has not seen), which refits nothing."
_NO_COLUMN = (
    "The model's {} is not a column of its data, nor the log of one, so new rows cannot supply "
    "it. Make it a column and fit again; or pass conformalize a function that predicts."
)
# This matches the column names in a formula: in Q("..."), in backticks, or bare. Other quoted
# strings are matched only so that they are skipped. The names of functions, attributes and keyword
# arguments do not match.
_NAME = re.compile(
    r"""\bQ\(\s*(["'])(?P<quoted>.*?)\1\s*\) | `(?P<ticked>[^`]*)` | "[^"]*" | '[^']*'
    | (?<![\w.]) (?P<plain>[^\W\d]\w*) \b (?!\s*(?:\(|=[^=]))""",
    re.VERBOSE,
)


def is_fit(model: Any) -> bool:
    """Return whether the object is the result of fitting a statsmodels model."""
    return type(getattr(model, "model", None)).__module__.startswith("statsmodels")


def formula_of(model: Any) -> tuple[str, str] | None:
    """Return the two sides of the model's formula in predreg's syntax, or None if it has none.

    The binomial response "successes + failures" becomes "cbind(successes, failures)".
    """
    formula = getattr(model, "formula", None) or getattr(model, "formula_linear", None)
    if not isinstance(formula, str):
        return None
    left, right = syntax.split_formula(formula)
    if type(getattr(model, "family", None)).__name__ == "Binomial" and (
        plus := _top_level_plus(left)
    ):
        left = f"cbind({left[:plus].strip()}, {left[plus + 1 :].strip()})"
    return left, right


def _top_level_plus(text: str) -> int:
    """Return the position of the first plus sign outside parentheses, or 0 if there is none."""
    signs = (at for at, mark in enumerate(text) if mark == "+")
    return next((at for at in signs if text.count("(", 0, at) == text.count(")", 0, at)), 0)


def frame_of(model: Any) -> pd.DataFrame | None:
    """Return the table that the model's formula was applied to, or None if it kept none."""
    return frames.to_frame(getattr(model.data, "frame", None))


def rows_used(model: Any, frame: pd.DataFrame) -> Mask:
    """Return a mask of the rows of `frame` that the model kept after dropping incomplete ones."""
    used = np.ones(len(frame), dtype=bool)
    count = len(model.endog)
    if len(frame) > count and frame.index.is_unique and model.data.row_labels is not None:
        used = frame.index.isin(model.data.row_labels)
    elif len(frame) > count:
        used[[row for row in getattr(model.data, "missing_row_idx", []) if row < len(used)]] = False
    if used.sum() != count:
        raise InputError(
            f"The model was fitted to {count} rows, but its data has {len(frame)}. Give the rows "
            "as they were when it was fitted, or fit it again."
        )
    return used


def column_with(values: Array, rows: pd.DataFrame, role: str) -> tuple[Hashable, bool]:
    """Return the name of the column that gives these values, and whether they are its logarithm.

    `role` says what the values are to the model, such as "offset". It is an error if no column
    matches, or if several do.
    """
    numbers = rows.select_dtypes("number").astype(np.float64)
    for logged in (True, False) if role == "exposure" else (False, True):
        with np.errstate(all="ignore"):
            table = np.log(numbers) if logged else numbers
        names = [
            name for name, column in table.items() if np.allclose(column, values, 1e-12, 1e-14)
        ]
        if len(names) > 1:
            raise InputError(
                f"The model's {role} could be any of the columns {listing(names)}, which are equal "
                "in its data. Fit it to data with only one of them."
            )
        if names:
            return names[0], logged
    raise InputError(_NO_COLUMN.format(role))


def offset_columns(model: Any, frame: pd.DataFrame | None) -> list[tuple[Hashable, bool]]:
    """Return the columns that add up to the model's offset, each as a pair from `column_with`.

    An exposure is included. statsmodels stores it as its logarithm, which is an offset.
    """
    found = []
    for role in ("offset", "exposure"):
        if np.ndim(values := getattr(model, role, 0.0)):
            if frame is None:
                raise InputError(_NO_COLUMN.format(role))
            found.append(column_with(np.asarray(values), frame[rows_used(model, frame)], role))
    return found


def smooth_columns(model: Any, frame: pd.DataFrame | None) -> list[Hashable]:
    """Return the names of the columns that a GAM smooths. Other models have none."""
    if (smoother := getattr(model, "smoother", None)) is None:
        return []
    role = "smoothed variable"
    rows = None if frame is None else frame[rows_used(model, frame)]
    found = [] if rows is None else [column_with(x, rows, role) for x in np.asarray(smoother.x).T]
    if not found or any(logged for _, logged in found):
        raise InputError(_NO_COLUMN.format(role))
    return [name for name, _ in found]


def columns_in(text: str, names: Iterable[Hashable]) -> list[Hashable]:
    """Return those of the names that `text`, one side of a formula, uses."""
    used = {name for name, _ in _mentions(text)}
    return [name for name in names if str(name) in used]


def categories_in(text: str) -> set[str]:
    """Return the names that `text`, one side of a formula, wraps in C()."""
    return {name for name, is_wrapped in _mentions(text) if is_wrapped}


def _mentions(text: str) -> Iterator[tuple[str, bool]]:
    """Yield each name in the text, with whether it is the first argument of C()."""
    for found in _NAME.finditer(text):
        if name := found["quoted"] or found["ticked"] or found["plain"]:
            before = text[: found.start()]
            after = text[found.end() :]
            yield name, bool(re.search(r"\bC\(\s*$", before) and re.match(r"\s*[,)]", after))
