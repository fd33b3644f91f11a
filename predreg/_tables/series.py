"""Reading a time series, checking its dates, and continuing them."""

import datetime
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from predreg._core.errors import InputError, InputTypeError, listing, warn, warnings_ignored
from predreg._core.types import Array
from predreg._tables import columns, frames, text

_FEWEST_VALUES = 4


@dataclass(frozen=True)
class TimeSeries:
    """Values at evenly spaced times, oldest first. A missing value is NaN.

    `dates` is a DatetimeIndex or a PeriodIndex, or None if the values have no dates.
    """

    values: Array
    dates: pd.Index | None
    name: str

    def __len__(self) -> int:
        return len(self.values)

    @property
    def times(self) -> pd.Index:
        """The dates, or else the number of each value, counted from 1."""
        return pd.RangeIndex(1, len(self) + 1) if self.dates is None else self.dates

    @property
    def spread(self) -> float:
        """The distance from the least value to the greatest."""
        return float(np.nanmax(self.values) - np.nanmin(self.values))

    def first(self, count: int) -> pd.Series:
        """Return a copy of the first values, from which the later ones cannot be reached."""
        dates = None if self.dates is None else self.dates[:count].copy(deep=True)
        return pd.Series(self.values[:count].copy(), index=dates, name=self.name)

    def labels_after(self, steps: int) -> pd.Index:
        """Return the dates that follow the series, or else the numbers of steps."""
        if (dates := self.dates) is None:
            return pd.RangeIndex(1, steps + 1, name="step")
        if isinstance(dates, pd.PeriodIndex):
            stride = dates.asi8[1] - dates.asi8[0]
            ordinals = dates.asi8[-1] + stride * np.arange(1, steps + 1)
            return pd.PeriodIndex.from_ordinals(ordinals, freq=dates.freq, name=dates.name)
        following = pd.date_range(dates[-1], periods=steps + 1, freq=dates.freq)
        return following[1:].as_unit(dates.unit).rename(dates.name)


@dataclass(frozen=True)
class Regressors:
    """The values of a model's exogenous regressors. Without `names`, they are known by position."""

    values: Array
    names: list[Hashable] | None


def read_series(given: Any, argument: str) -> TimeSeries:
    """Read a vector, a Series or a table of one column. `argument` is its name in a message."""
    if not isinstance(given, pd.Series) and (frame := frames.to_frame(given)) is not None:
        if frame.shape[1] != 1:
            raise InputError(
                f"{argument} must be one series, but it has the columns {listing(frame.columns)}. "
                'Select one, with the dates as its index, as in data.set_index("date")["sales"].'
            )
        given = frame.iloc[:, 0]
    if not isinstance(given, pd.Series):
        if (array := columns.as_array(given, argument)).ndim == 0:
            raise InputTypeError(
                f'{argument} must be the series itself, as in data["sales"]; got {given!r:.60}.'
            )
        given = columns.per_row(array, argument, pd.RangeIndex(len(array)), labelled=False)
    values = np.array(columns.as_numbers(given, argument, "Code it as numbers."))
    if (count := np.count_nonzero(~np.isnan(values))) < _FEWEST_VALUES:
        raise InputError(f"{argument} has {count} value(s), which is too few for a backtest.")
    dates = dates_in(given.index, argument)
    if dates is None:
        warn_about_numbered_times(given.index, argument)
    name = given.name if isinstance(given.name, str) else "y"
    return TimeSeries(values, None if dates is None else _evenly_spaced(dates, argument), name)


def dates_in(index: pd.Index, argument: str) -> pd.Index | None:
    """Return the labels as a DatetimeIndex or a PeriodIndex, or None if they are not dates."""
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return index
    if isinstance(index, pd.MultiIndex):
        raise InputError(
            f"{argument} has an index of several levels. Give one series at a time, with its "
            "dates alone as the index."
        )
    labels = pd.Index(index.to_numpy(dtype=object), name=index.name)
    kind = infer_dtype(labels)
    if kind == "period":
        return pd.PeriodIndex(labels)
    if kind in ("date", "datetime", "datetime64"):
        is_zoned = isinstance(labels[0], datetime.datetime) and labels[0].tzinfo is not None
        # Labels whose offsets from UTC differ, as across summer time, have no other common zone.
        is_mixed = is_zoned and not isinstance(labels, pd.DatetimeIndex)
        return pd.to_datetime(labels, utc=is_mixed)
    if kind == "string" and text.holds_dates(labels):
        raise InputTypeError(
            f"{argument} has its dates as text, such as {labels[0]!r}, so their order cannot be "
            "checked. Convert them with pd.to_datetime first."
        )
    return None


def warn_about_numbered_times(index: pd.Index, argument: str) -> None:
    """Warn if numbers or durations in the index show the values to be out of step.

    They may be no more than row labels, so this is not an error. Labels that include 0 once are
    taken for row labels, which sorting a table leaves in any order.
    """
    if infer_dtype(index) == "string" and index.str.fullmatch(r"\d{4}").all():
        index = index.astype(int)
    if index.dtype.kind not in "fium" or index.hasnans:
        return
    if index.dtype.kind != "m" and index.min() == 0 and index.is_unique:
        return
    strides = np.diff(index.to_numpy(dtype=None if index.dtype.kind == "m" else np.float64))
    is_odd = np.sign(strides).astype(float) <= 0
    are_years = index.dtype.kind != "m" and index.min() >= 1000 and index.max() <= 2200
    if are_years and not is_odd.any():
        is_odd = strides > 1.5 * strides.min()
    if is_odd.any():
        at = int(is_odd.argmax())
        warn(
            f"In the index of {argument}, {index[at + 1]} follows {index[at]}. The values are "
            "taken as they come, oldest first and one step apart. If the index holds times, sort "
            "it and fill in any gaps. If it does not, drop it with reset_index(drop=True)."
        )


def _evenly_spaced(dates: pd.Index, argument: str) -> pd.Index:
    """Return the dates with their frequency, or raise an error that names the date at fault."""
    check_order(dates, argument)
    if isinstance(dates, pd.PeriodIndex):
        if np.ptp(np.diff(dates.asi8)) == 0:
            return dates
    elif (frequency := _frequency(dates)) is not None:
        return pd.DatetimeIndex(dates, freq=frequency)
    gaps = _gaps(dates)
    at = int(np.abs(gaps - np.median(gaps)).argmax())
    raise InputError(
        f"The dates of {argument} are not evenly spaced: {_shown(dates, at + 1)} follows "
        f"{_shown(dates, at)}. Add any missing dates, as with asfreq(), and fit any model again. "
        "If each row is one step whatever its date, as with trading days, drop the dates with "
        "reset_index(drop=True)."
    )


def _gaps(dates: pd.Index) -> Any:
    """Return the distances between neighbouring dates. Weekends do not count if none is there."""
    if (
        isinstance(dates, pd.DatetimeIndex)
        and dates.is_normalized
        and (dates.day_of_week < 5).all()
    ):
        days = dates.tz_localize(None).to_numpy().astype("datetime64[D]")
        return np.busday_count(days[:-1], days[1:])
    return np.diff(dates.asi8)


def check_order(dates: pd.Index, argument: str) -> None:
    if dates.hasnans:
        raise InputError(
            f"A date of {argument} is missing, at position {dates.isna().argmax()}. Fill it in, "
            "or drop that row."
        )
    if dates.has_duplicates:
        raise InputError(
            f"The date {_shown(dates, dates.duplicated().argmax())} comes more than once in "
            f"{argument}. Give one series, with one value for each date."
        )
    if (goes_back := dates[1:] < dates[:-1]).any():
        at = int(goes_back.argmax())
        raise InputError(
            f"The dates of {argument} are out of order: {_shown(dates, at + 1)} follows "
            f"{_shown(dates, at)}. Sort them with sort_index(), and refit a model that had them."
        )


def _frequency(dates: pd.DatetimeIndex) -> Any:
    """Return the offset that leads from each date to the next, or None if there is none."""
    # pandas 3 warns that this will become an offset in place of its name. Either will do.
    with warnings_ignored():
        if (known := dates.freq or dates.inferred_freq) is not None:
            return known
    # pandas infers months only from their first or last days, and not from the 15th, say.
    months = 12 * (dates[1].year - dates[0].year) + dates[1].month - dates[0].month
    offset = pd.DateOffset(months=months)
    return offset if months and (dates[:-1] + offset == dates[1:]).all() else None


def _shown(dates: pd.Index, position: Any) -> str:
    return str(dates[int(position)]).removesuffix(" 00:00:00")
