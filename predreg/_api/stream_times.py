"""The checks of the times on the rows that an adaptive stream learns and predicts."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from predreg._core import messages
from predreg._core.errors import InputError, warn
from predreg._core.messages import compose
from predreg._tables import columns, text
from predreg._tables.source import Source


def has_several_times(source: Source) -> bool:
    """Return whether the rows' dates differ, in their index or in any column of dates."""
    if len(source.index) < 2:
        return False
    candidates = [source.index.get_level_values(i) for i in range(source.index.nlevels)]
    if source.frame is not None:
        candidates += [values for _, values in source.frame.items()]
    return any(_are_dates(values) and values.nunique() > 1 for values in candidates)


def _are_dates(values: pd.Index | pd.Series) -> bool:
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.dtype.categories
    kind = infer_dtype(values)
    return kind in columns.DATES or (kind == "string" and text.holds_dates(pd.Index(values)))


def several_times_warning(horizon: int) -> str:
    return compose(
        "The new rows have different times, but each gets the width for {horizon} step(s) ahead, "
        "which suits only one time. For several future times, use {forecast}. Or predict "
        "one time, update the stream with its outcome, and repeat.",
        horizon=horizon,
        forecast=messages.function("conformalize_forecast"),
    )


def latest_time(index: pd.Index, before: Any) -> Any:
    """Return the time of the last row, after checking that the rows come in the order of time.

    `before` is the time of the last row learned so far, or None. It is returned if these rows have
    no times.
    """
    if not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex) or index.empty:
        return before
    try:
        goes_back = np.append(before is not None and index[0] < before, index[1:] < index[:-1])
        repeats = np.append(before is not None and index[0] == before, index[1:] == index[:-1])
    except (TypeError, ValueError) as error:
        raise InputError(
            f"These rows have another kind of times than the earlier: {error}"
        ) from error
    if goes_back.any():
        raise InputError(
            f"The row at {index[goes_back.argmax()]} is earlier than the one before it. Rows must "
            "come in the order of time; use sort_index()."
        )
    if repeats.any():
        warn(
            f"The time {index[repeats.argmax()]} comes twice, and each of its rows is learned as a "
            "step of its own. If they are one observation, give it only once."
        )
    return index[-1]
