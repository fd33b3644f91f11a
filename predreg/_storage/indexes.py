"""Conversion of pandas indexes to plain values, and back.

`describe` gives a tag and a dict of parts. `REBUILD` has a function for each tag, which takes the
parts as keywords.
"""

import re
from typing import Any

import numpy as np
import pandas as pd

from predreg._core.errors import warn
from predreg._storage import arrow_types, zones
from predreg._tables import dictionaries

Described = tuple[str, dict[str, Any]]

_ARROW = "[pyarrow]"
_ZONED = re.compile(r"datetime64\[(\w+), (.+)\]")


def describe(index: pd.Index) -> Described | None:
    """Return the tag and the parts of an index, or None if its labels could not be rebuilt."""
    if isinstance(index, pd.MultiIndex):
        return _describe_levels(index)
    named = {"name": index.name}
    if isinstance(index, pd.RangeIndex):
        return "range_index", {"bounds": [index.start, index.stop, index.step], **named}
    if isinstance(index, pd.CategoricalIndex):
        parts = {"codes": index.codes, "categories": index.categories, "ordered": index.ordered}
        return "categorical_index", {**parts, **named}
    if isinstance(index, pd.IntervalIndex):
        parts = {"left": index.left, "right": index.right, "closed": index.closed}
        return "interval_index", {**parts, **named}
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex | pd.PeriodIndex):
        return _describe_times(index)
    if isinstance(index.dtype, pd.ArrowDtype):
        return _describe_arrow(index)
    if (dtype := _dtype_name(index.dtype)) is None:
        return None
    plain = isinstance(index.dtype, np.dtype) and index.dtype.kind in "fiub"
    return "index", {
        "values": index.to_numpy() if plain else index.tolist(),
        "dtype": dtype,
        **named,
    }


def _dtype_name(dtype: Any) -> str | None:
    """Return a name from which pandas can rebuild the dtype, or None if there is none."""
    if dtype == pd.StringDtype("python"):
        return "string[python]"
    try:
        pd.api.types.pandas_dtype(str(dtype))
    except TypeError:
        return None
    return str(dtype)


def _describe_levels(index: pd.MultiIndex) -> Described:
    # Written out label by label, integers with a missing one would turn into floats.
    if any((codes < 0).any() for codes in index.codes):
        parts = {"levels": list(index.levels), "codes": list(index.codes)}
        return "coded_multi_index", {**parts, "names": list(index.names)}
    return "multi_index", {"levels": [index.get_level_values(i) for i in range(index.nlevels)]}


def _describe_times(index: pd.Index) -> Described | None:
    """Describe dates, durations or periods by their integer ticks.

    Return None if the time zone has no name that gives the same clock times when it is read back.
    """
    dtype = str(index.dtype)
    if isinstance(index.dtype, pd.DatetimeTZDtype):
        zone_name = zones.name_of(index.tz)
        if (zone := zones.from_name(zone_name)) is None:
            return None
        clock_times = index.tz_localize(None)
        if not index.tz_convert(zone).tz_localize(None).equals(clock_times):
            return None
        dtype = f"datetime64[{index.unit}, {zone_name}]"
    parts = {"ticks": index.asi8, "dtype": dtype, "freq": index.freqstr, "name": index.name}
    return "time_index", parts


def _describe_arrow(index: pd.Index) -> Described | None:
    """Describe the labels in a form that can be read without pyarrow, beside their Arrow type."""
    import pyarrow as pa

    kind = index.dtype.pyarrow_dtype
    values = index.array.__arrow_array__()
    if arrow_types.parse(str(kind)) != kind:
        return None
    if pa.types.is_dictionary(kind):
        labels = pd.Index(dictionaries.as_categorical(values))
    elif pa.types.is_timestamp(kind) or pa.types.is_duration(kind):
        labels = pd.Index(values.to_pandas())
    elif kind == pa.time64("ns"):  # Finer than datetime.time, so kept as time since midnight.
        labels = pd.Index(values.cast(pa.int64()).cast(pa.duration("ns")).to_pandas())
    else:
        return "index", {
            "values": values.to_pylist(),
            "dtype": str(index.dtype),
            "name": index.name,
        }
    return "arrow_index", {"labels": labels.rename(index.name), "dtype": str(kind)}


def _time_index(ticks: Any, dtype: str, freq: str | None, name: Any) -> pd.Index:
    if zoned := _ZONED.fullmatch(dtype):
        index = _in_zone(pd.DatetimeIndex(ticks.view(f"M8[{zoned[1]}]"), tz="UTC"), zoned[2])
    elif isinstance(kind := pd.api.types.pandas_dtype(dtype), pd.PeriodDtype):
        return pd.PeriodIndex.from_ordinals(ticks, freq=kind.freq, name=name)
    else:
        index = pd.Index(ticks.view(kind))
    try:
        return type(index)(index, freq=freq, name=name)
    except ValueError:  # pandas renames frequencies from time to time; the labels stay.
        return index.rename(name)


def _in_zone(instants: pd.DatetimeIndex, zone_name: str) -> pd.DatetimeIndex:
    """Convert UTC times to the named zone. If it is unknown, warn and leave them in UTC."""
    if (zone := zones.from_name(zone_name)) is not None:
        return instants.tz_convert(zone)
    warn(
        f"The stored time zone {zone_name} is not known here, so its dates are given in UTC. "
        "They are the same instants; use .tz_convert() to show them in another zone."
    )
    return instants


def _index(values: Any, dtype: str, name: Any) -> pd.Index:
    if dtype.endswith(_ARROW):
        labels = pd.Index(values, dtype=object, name=name, tupleize_cols=False)
        return _arrow_index(labels, dtype.removesuffix(_ARROW))
    # Text gets the default dtype of whichever version of pandas reads the file.
    return pd.Index(values, dtype=None if dtype == "str" else dtype, name=name, tupleize_cols=False)


def _arrow_index(labels: pd.Index, dtype: str) -> pd.Index:
    """Give the labels their Arrow type, or leave them as they are if it is not available."""
    if (kind := arrow_types.parse(dtype)) is None:
        return labels
    return pd.Index(pd.arrays.ArrowExtensionArray(_arrow_array(labels, kind)), name=labels.name)


def _arrow_array(labels: pd.Index, kind: Any) -> Any:
    """Return the labels as a pyarrow array of the type `kind`."""
    import pyarrow as pa

    if pa.types.is_dictionary(kind):
        if not isinstance(labels, pd.CategoricalIndex):
            return _arrow_array(labels, kind.value_type).dictionary_encode().cast(kind)
        codes = pa.array(labels.codes, mask=labels.codes < 0).cast(kind.index_type)
        levels = _arrow_array(labels.categories, kind.value_type)
        return pa.DictionaryArray.from_arrays(codes, levels, ordered=kind.ordered)
    if isinstance(labels, pd.TimedeltaIndex) and pa.types.is_time(kind):
        return pa.array(labels).cast(pa.duration(kind.unit)).cast(pa.int64()).cast(kind)
    if isinstance(labels, pd.DatetimeIndex | pd.TimedeltaIndex):
        return pa.array(labels).cast(kind)
    values = [None if label is pd.NA or label is pd.NaT else label for label in labels.tolist()]
    if pa.types.is_float16(kind):  # Older pyarrow takes only NumPy's own halves.
        values = [None if value is None else np.float16(value) for value in values]
    return pa.array(values, kind)


REBUILD: dict[str, Any] = {
    "arrow_index": _arrow_index,
    "categorical_index": lambda name, **parts: pd.Index(
        pd.Categorical.from_codes(**parts), name=name
    ),
    "coded_multi_index": lambda levels, codes, names: pd.MultiIndex(levels, codes, names=names),
    "index": _index,
    "interval_index": pd.IntervalIndex.from_arrays,
    "multi_index": lambda levels: pd.MultiIndex.from_arrays(levels),
    "range_index": lambda bounds, name: pd.RangeIndex(*bounds, name=name),
    "time_index": _time_index,
}
