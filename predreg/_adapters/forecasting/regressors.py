"""Reading the future values of a forecasting model's regressors."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from predreg._core.errors import InputError, listing
from predreg._core.types import Array
from predreg._tables import columns, frames
from predreg._tables.series import check_order, dates_in, warn_about_numbered_times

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
    table, is_table = _as_table(given, width)
    if len(table) != len(labels):
        raise InputError(
            f"{_ARGUMENT} has {len(table)} row(s), but there are {len(labels)} step(s). Give one "
            "row for each step."
        )
    _check_dates(table, labels)
    if names is not None and is_table and _go_by_name(names, table):
        found = [frames.column(table, _label_for(name, table), _ARGUMENT) for name in names]
    elif table.shape[1] == width:
        found = [values for _, values in table.items()]
    else:
        raise InputError(f"{_ARGUMENT} has {table.shape[1]} column(s), but the model has {wanted}.")
    return np.column_stack([_complete_numbers(values) for values in found])


def _go_by_name(names: list[Hashable], table: pd.DataFrame) -> bool:
    """Return whether to match the columns by name. The default labels 0, 1, ... are no names."""
    if all(_label_for(name, table) in table.columns for name in names):
        return True
    return all(list(each) != list(range(len(each))) for each in (names, table.columns))


def _label_for(name: Hashable, table: pd.DataFrame) -> Hashable:
    """Return the table's label for a name, which a file may have turned from 2020 into "2020"."""
    as_text: dict[str, Hashable] = {str(label): label for label in table.columns}
    return name if name in table.columns else as_text.get(str(name), name)


def _as_table(given: Any, width: int) -> tuple[pd.DataFrame, bool]:
    """Return the values as a table, and whether they came as one, with labels of their own."""
    if isinstance(given, pd.Series) and width == 1:
        return given.to_frame(), True
    if (table := frames.to_frame(given)) is not None:
        return table, True
    array = columns.as_array(given, _ARGUMENT)
    if array.ndim > 2:
        raise InputError(f"{_ARGUMENT} must have rows and columns; got the shape {array.shape}.")
    return pd.DataFrame(
        array.reshape(-1, 1) if width == 1 and array.ndim < 2 else np.atleast_2d(array)
    ), False


def _check_dates(table: pd.DataFrame, labels: pd.Index) -> None:
    """Refuse a table that has dates, in its index or a column, unless some are the next dates."""
    warn_about_numbered_times(table.index, _ARGUMENT)
    if isinstance(labels, pd.RangeIndex):
        if isinstance(table.index, pd.DatetimeIndex | pd.PeriodIndex):
            check_order(table.index, _ARGUMENT)
        return
    candidates = [table.index, *(pd.Index(values) for _, values in table.items())]
    found = [dates_in(each, _ARGUMENT) for each in candidates]
    mismatches = [_mismatch(dates, labels) for dates in found if dates is not None]
    if mismatches and all(mismatches):
        raise InputError(
            f"{_ARGUMENT} has {mismatches[0]}. Give the rows for the dates that follow the series, "
            "in order. If that is some other date, leave its column out."
        )


def _mismatch(dates: pd.Index, labels: pd.Index) -> str | None:
    """Describe the first of the dates that is not its step's, if there is one."""
    # A date stands for the period that holds it.
    if isinstance(labels, pd.PeriodIndex) and isinstance(dates, pd.DatetimeIndex):
        dates = dates.tz_localize(None).to_period(labels.freq)
    elif isinstance(dates, pd.PeriodIndex) and isinstance(labels, pd.DatetimeIndex):
        labels = labels.tz_localize(None).to_period(dates.freq)
    for step, (found, wanted) in enumerate(zip(dates, labels, strict=True), start=1):
        if found != wanted:
            return f"the date {found} for step {step}, which is {wanted}"
    return None


def _complete_numbers(values: pd.Series) -> Array:
    name = f"The column {values.name!r} of {_ARGUMENT}"
    numbers = columns.as_numbers(values, name, "Code it as it was coded for the model.")
    columns.refuse_missing(np.isnan(numbers), name, values.index, "Fill it in.")
    return numbers
