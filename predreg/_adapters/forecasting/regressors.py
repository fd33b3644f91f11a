"""Reading the future values of a forecasting model's regressors."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from predreg._core.errors import InputError, listing
from predreg._core.types import Array
from predreg._tables import columns, frames
from predreg._tables.series import dates_in

_ARGUMENT = "future_exog"


def read_future(given: Any, names: list[Hashable] | None, width: int, labels: pd.Index) -> Array:
    """Return a row for each of the `labels` and a column for each of the model's regressors.

    A table is matched by the `names` of the regressors if they have any, and else by position.
    """
    wanted = f"the regressors {listing(names)}" if names else f"{width} regressor(s)"
    if given is None:
        raise InputError(
            f"The model has {wanted}. Give their values for the next {len(labels)} step(s) as the "
            "first argument."
        )
    table, has_names = _as_table(given, width)
    if len(table) != len(labels):
        raise InputError(
            f"{_ARGUMENT} has {len(table)} row(s), but there are {len(labels)} step(s). Give one "
            "row for each step."
        )
    _check_dates(table.index, labels)
    if names is not None and has_names:
        found = [frames.column(table, name, _ARGUMENT) for name in names]
    elif table.shape[1] == width:
        found = [values for _, values in table.items()]
    else:
        raise InputError(f"{_ARGUMENT} has {table.shape[1]} column(s), but the model has {wanted}.")
    return np.column_stack([_complete_numbers(values) for values in found])


def _as_table(given: Any, width: int) -> tuple[pd.DataFrame, bool]:
    """Return the values as a table, and whether the user named its columns."""
    if isinstance(given, pd.Series) and width == 1:
        return given.to_frame(), isinstance(given.name, str)
    if (table := frames.to_frame(given)) is not None:
        return table, any(isinstance(name, str) for name in table.columns)
    array = columns.as_array(given, _ARGUMENT)
    if array.ndim > 2:
        raise InputError(f"{_ARGUMENT} must have rows and columns; got the shape {array.shape}.")
    return pd.DataFrame(
        array.reshape(-1, 1) if width == 1 and array.ndim < 2 else np.atleast_2d(array)
    ), False


def _check_dates(index: pd.Index, labels: pd.Index) -> None:
    if isinstance(labels, pd.RangeIndex) or (dates := dates_in(index, _ARGUMENT)) is None:
        return
    # A date stands for the period that holds it.
    if isinstance(labels, pd.PeriodIndex) and isinstance(dates, pd.DatetimeIndex):
        dates = dates.tz_localize(None).to_period(labels.freq)
    elif isinstance(dates, pd.PeriodIndex) and isinstance(labels, pd.DatetimeIndex):
        labels = labels.tz_localize(None).to_period(dates.freq)
    for step, (found, wanted) in enumerate(zip(dates, labels, strict=True), start=1):
        if found != wanted:
            raise InputError(
                f"{_ARGUMENT} has the date {found} for step {step}, which is {wanted}. Give the "
                "rows for the dates that follow the series, in order."
            )


def _complete_numbers(values: pd.Series) -> Array:
    name = f"The column {values.name!r} of {_ARGUMENT}"
    numbers = columns.as_numbers(values, name, "Code it as it was coded for the model.")
    columns.refuse_missing(np.isnan(numbers), name, values.index, "Fill it in.")
    return numbers
