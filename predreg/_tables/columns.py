"""Finding what kind of values a column holds, and reading it as that kind.

Throughout this module, `name` is what an error message calls the column or the argument.
"""

from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from predreg._core import messages
from predreg._core.errors import InputError, InputTypeError
from predreg._core.types import Array, Mask
from predreg._tables import dictionaries, text

# float64 ends near 1.8e308, so this limit leaves room for sums of squares.
LARGEST_NUMBER = 1e150
_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean"}
DATES = {"date", "datetime", "datetime64", "time", "timedelta", "timedelta64", "period"}
_WORDS = {"number": "numbers", "text": "text", "category": "categories", "date": "dates"}


def kind_of(values: pd.Series, name: str) -> str:
    """Return "number", "text", "category" or "date". Booleans count as numbers.

    The result is "empty" if the column has no values and its dtype does not show its kind.
    """
    dtype = values.dtype
    # The usual dtypes come first, since the later tests are slow beside the work on a small table.
    if isinstance(dtype, np.dtype) and dtype.kind in "fiub":
        return "number"
    if isinstance(dtype, pd.StringDtype):
        return "text"
    if isinstance(dtype, pd.CategoricalDtype) or str(dtype).startswith("dictionary"):
        return "category"
    if types.is_complex_dtype(dtype):
        raise InputTypeError(f"{name} holds complex numbers. Use their real and imaginary parts.")
    if types.is_numeric_dtype(dtype) or types.is_bool_dtype(dtype):
        return "number"
    if dtype.kind in "mM":
        return "date"
    if not len(present := values.dropna()):
        return "empty"
    found = types.infer_dtype(present)
    return "number" if found in _NUMBERS else "date" if found in DATES else "text"


def check_same_kind(values: pd.Series, name: str, trained: str) -> None:
    """Refuse a column whose kind does not agree with `trained`, its kind in training."""
    found = kind_of(values, name)
    # Categories are matched value by value later, whatever container they come in.
    if found in (trained, "empty") or trained == "category" or values.isna().all():
        return
    if (trained, found) == ("text", "category"):
        return
    if (trained, found) == ("number", "text"):
        text.refuse_disguised(values, name, can_wrap=False)
    raise InputTypeError(
        f"{name} held {_WORDS[trained]} in training, but now holds {_WORDS[found]} such as "
        f"{first_value(values)!r}. Convert it to the kind that it had."
    )


def first_value(values: pd.Series) -> Any:
    """Return the first value that is not missing, as an example for a message."""
    return values.dropna().iloc[:1].tolist()[0]


def row_at(index: pd.Index, position: Any) -> messages.Message:
    """Return the words that name the row at `position` in a message, such as "row 3"."""
    return "row " + messages.row(index[[int(position)]].tolist()[0])


def as_numbers(values: pd.Series, name: str, remedy: str) -> Array:
    """Return the column as float64, with NaN for missing values. It may share memory.

    Dates, text, categories and infinite values are errors. `remedy` ends the message for
    categories, and for text that does not look like numbers or dates.
    """
    kind = kind_of(values, name)
    if kind == "date":
        raise text.date_error(name, first_value(values))
    if kind in ("text", "category") and values.notna().any():
        if kind == "text":
            text.refuse_disguised(values, name, can_wrap=False)
        raise InputTypeError(
            f"{name} must hold numbers, but holds {_WORDS[kind]} such as "
            f"{first_value(values)!r}. {remedy}"
        )
    if not (isinstance(values.dtype, np.dtype) and values.dtype.kind in "fiub"):
        values = values.astype(object).where(values.notna(), np.nan)
    try:
        numbers: Array = values.to_numpy(dtype=np.float64)
    except OverflowError as error:
        raise InputError(f"{name} has a number that is too large to compute with.") from error
    refuse_infinite(numbers, name, values.index)
    return numbers


def refuse_infinite(numbers: Array, name: str, index: pd.Index) -> None:
    """Refuse values that are infinite, or so large that their squares could overflow.

    `numbers` is a vector or a matrix, and `index` labels its rows. NaN is allowed.
    """
    with np.errstate(all="ignore"):
        # A small sum of squares shows in one fast pass that no value is too large.
        if numbers.ndim == 1 and numbers @ numbers < 1e300:
            return
    if (bad := np.abs(numbers) > LARGEST_NUMBER).any():
        at = tuple(np.argwhere(bad)[0])
        what = "infinite" if np.isinf(numbers[at]) else "too large to square"
        raise InputError(
            name
            + f" is {what} ({numbers[at]}) in "
            + row_at(index, at[0])
            + ". Drop that row, or correct the value or the transform."
        )


def refuse_missing(missing: Mask, name: str, index: pd.Index, remedy: str) -> None:
    if missing.any():
        raise InputError(
            messages.compose(
                "{name} has {count} missing value(s), the first in {row}. {remedy}",
                name=name,
                count=np.count_nonzero(missing),
                row=row_at(index, missing.argmax()),
                remedy=remedy,
            )
        )


def per_row(given: Any, name: str, index: pd.Index, labelled: bool = True) -> pd.Series:
    """Return an argument that has one value for each row as a Series with this `index`.

    Values are matched to rows by position. `labelled` says whether `index` came from the user. If
    it did, a Series that has the same labels in another order is an error, because the user
    probably expects it to be aligned by label.
    """
    if callable(given):
        raise InputTypeError(f"{name} cannot be a function. Give its value for each row.")
    if isinstance(given, pd.DataFrame) and given.shape[1] == 1:
        given = given.iloc[:, 0]
    given = dictionaries.as_categorical(given)
    if isinstance(given, pd.Series):
        values = given
        if labelled and len(given) == len(index) and _same_labels_reordered(given.index, index):
            raise InputError(
                f"{name} has the same row labels as the data, but in another order. Align it "
                f"with .reindex(), or give its .to_numpy() to match rows by position."
            )
    elif isinstance(given, pd.Categorical | pd.Index | pd.api.extensions.ExtensionArray):
        values = pd.Series(given)
    else:
        array = as_array(given, name)
        if array.ndim > 2 or (array.ndim == 2 and array.shape[1] != 1):
            hint = " An interval is for one response; fit a model for each." if name == "y" else ""
            raise InputError(
                f"{name} must have one value for each row; got shape {array.shape}.{hint}"
            )
        values = pd.Series(array.ravel())
    if len(values) != len(index):
        raise InputError(
            f"{name} has {len(values)} values, but the data has {len(index)} rows. "
            "Give one value for each row."
        )
    return values.set_axis(index)


def finite_vector(given: Any, name: str) -> Array:
    """Return a float64 copy of a vector of any length. Missing values are errors."""
    values = per_row(given, name, pd.RangeIndex(as_array(given, name).size), labelled=False)
    numbers = np.array(as_numbers(values, name, "Code it as numbers."))
    refuse_missing(np.isnan(numbers), name, values.index, "Drop such values.")
    return numbers


def _same_labels_reordered(one: pd.Index, other: pd.Index) -> bool:
    return not one.equals(other) and bool(one.isin(other).all() and other.isin(one).all())


def as_array(given: Any, name: str) -> Any:
    """Return `given` as an array, in which masked values are missing.

    Unlike np.asarray, this does not turn numbers into strings when they are mixed with text.
    """
    if np.ma.isMaskedArray(given):
        return np.array(given.tolist(), dtype=object)
    try:
        array = np.asarray(given)
    except ValueError as error:
        raise InputError(f"{name} is not rectangular: its rows differ in length.") from error
    return np.asarray(given, dtype=object) if array.dtype.kind in "US" else array
