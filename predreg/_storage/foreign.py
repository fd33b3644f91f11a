"""Objects of other libraries that a model may hold, as plain values."""

import datetime
import decimal
from typing import Any

import numpy as np
import pandas as pd

from predreg._design.scope import ModuleName

_MODULES = {"math", "numpy", "pandas", "scipy"}
# For each statsmodels class that can be stored, the arguments that define it.
_FAMILIES: dict[str, list[str]] = {
    **{name: [] for name in ("Binomial", "Gamma", "Gaussian", "InverseGaussian", "Poisson")},
    "NegativeBinomial": ["alpha"],
    "Tweedie": ["var_power"],
}
_LINKS: dict[str, list[str]] = {
    **{name: [] for name in ("Cauchy", "CLogLog", "Identity", "InversePower", "InverseSquared")},
    **{name: [] for name in ("Log", "LogC", "Logit", "LogLog", "Probit", "Sqrt")},
    "NegativeBinomial": ["alpha"],
    "Power": ["power"],
}


def describe(value: Any) -> tuple[str, dict[str, Any]] | None:
    """(tag, parts), or None if the value cannot be stored."""
    if isinstance(value, pd.Index):
        return _describe_index(value)
    if isinstance(value, pd.Series):
        return "series", {"values": pd.Index(value), "index": value.index}
    if isinstance(value, np.ndarray) and value.dtype.kind in "UO":
        return "object_array", {"items": value.tolist()}
    if isinstance(value, range):
        return "range", {"bounds": [value.start, value.stop, value.step]}
    if value is pd.NA or value is pd.NaT:
        return "missing", {"time": value is pd.NaT}
    if isinstance(value, datetime.datetime | datetime.timedelta | pd.Period | pd.Interval):
        return "label", {"index": pd.Index([value])}
    if isinstance(value, datetime.date | decimal.Decimal):
        return "date" if isinstance(value, datetime.date) else "decimal", {"text": str(value)}
    if isinstance(value, ModuleName) and value.name.partition(".")[0] in _MODULES:
        return "module", {"name": value.name}
    name = getattr(value, "__name__", "")
    if callable(value) and isinstance(name, str) and vars(np).get(name) is value:
        return "numpy_function", {"name": name}
    kind = type(value)
    if kind.__module__.startswith("statsmodels.genmod.families"):
        tag, known = (
            ("link", _LINKS) if kind.__module__.endswith("links") else ("family", _FAMILIES)
        )
        if kind.__name__ in known:
            arguments = known[kind.__name__] + ["link"] * (tag == "family")
            return tag, {"name": kind.__name__, **{a: getattr(value, a) for a in arguments}}
    return None


def _describe_index(index: pd.Index) -> tuple[str, dict[str, Any]]:
    if isinstance(index, pd.MultiIndex):
        return "multi_index", {"levels": [index.get_level_values(i) for i in range(index.nlevels)]}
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
        parts = {"ticks": index.asi8, "dtype": str(index.dtype), "freq": index.freqstr}
        return "time_index", {**parts, **named}
    plain = isinstance(index.dtype, np.dtype) and index.dtype.kind in "fiub"
    values = index.to_numpy() if plain else index.tolist()
    return "index", {"values": values, "dtype": str(index.dtype), **named}


def _time_index(ticks: Any, dtype: str, freq: str | None, name: Any) -> pd.Index:
    kind = pd.api.types.pandas_dtype(dtype)
    if isinstance(kind, pd.PeriodDtype):
        return pd.PeriodIndex.from_ordinals(ticks, freq=kind.freq, name=name)
    if isinstance(kind, pd.DatetimeTZDtype):
        index = pd.Index(ticks.view(f"M8[{kind.unit}]")).tz_localize("UTC").tz_convert(kind.tz)
    else:
        index = pd.Index(ticks.view(kind))
    try:
        return type(index)(index, freq=freq, name=name)
    except ValueError:  # pandas renames frequencies from time to time; the labels stay.
        return index.rename(name)


def _index(values: Any, dtype: str, name: Any) -> pd.Index:
    # Text is left to the default of the pandas that reads it.
    return pd.Index(values, dtype=None if dtype == "str" else dtype, name=name, tupleize_cols=False)


def _statsmodels(known: dict[str, list[str]], name: str, arguments: dict[str, Any]) -> Any:
    from statsmodels.genmod import families

    if name not in known:
        raise KeyError(name)
    if known is _LINKS:
        return getattr(families.links, name)(**arguments)
    return getattr(families, name)(**arguments, check_link=False)


_REBUILD: dict[str, Any] = {
    "categorical_index": lambda name, **parts: pd.Index(
        pd.Categorical.from_codes(**parts), name=name
    ),
    "date": lambda text: datetime.date.fromisoformat(text),
    "decimal": lambda text: decimal.Decimal(text),
    "family": lambda name, **arguments: _statsmodels(_FAMILIES, name, arguments),
    "index": _index,
    "interval_index": pd.IntervalIndex.from_arrays,
    "label": lambda index: index[0],
    "link": lambda name, **arguments: _statsmodels(_LINKS, name, arguments),
    "missing": lambda time: pd.NaT if time else pd.NA,
    "module": ModuleName,
    "multi_index": lambda levels: pd.MultiIndex.from_arrays(levels),
    "numpy_function": lambda name: vars(np)[name],
    "object_array": lambda items: np.array(items, dtype=object),
    "range": lambda bounds: range(*bounds),
    "range_index": lambda bounds, name: pd.RangeIndex(*bounds, name=name),
    "series": lambda values, index: pd.Series(values, index=index),
    "time_index": _time_index,
}


def rebuild(tag: str, parts: dict[str, Any]) -> Any:
    return _REBUILD[tag](**parts)
