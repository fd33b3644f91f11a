"""Conversion of other libraries' objects to plain values, and back.

A model may hold such objects as row labels, as constants of its formula, or as its family. Each is
described by a tag and a dict of parts. `rebuild` accepts only the tags that are listed here.
"""

import datetime
import decimal
import uuid
from typing import Any

import numpy as np
import pandas as pd

from predreg._formula.scope import ModuleName
from predreg._storage import indexes

# A formula's reference to one of these packages can be stored by name.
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
    """Return the tag and the parts of a value, or None if it cannot be stored."""
    if isinstance(value, pd.Index):
        return indexes.describe(value)
    if isinstance(value, pd.Series):
        return "series", {"values": pd.Index(value), "index": value.index}
    if isinstance(value, np.ndarray) and value.dtype.kind in "UO":
        return "object_array", {"items": value.tolist()}
    if isinstance(value, range):
        return "range", {"bounds": [value.start, value.stop, value.step]}
    if (label := _describe_label(value)) is not None:
        return label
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
        # statsmodels also has older spellings, such as links.inverse_power.
        spellings = {name.lower(): name for name in known}
        if name := spellings.get(kind.__name__.lower().replace("_", ""), ""):
            arguments = [*known[name], "link"] if tag == "family" else known[name]
            return tag, {"name": name, **{a: getattr(value, a) for a in arguments}}
    return None


def _describe_label(value: Any) -> tuple[str, dict[str, Any]] | None:
    """Return the tag and the parts of a single label, such as a date, or else None."""
    if value is pd.NA or value is pd.NaT:
        return "missing", {"time": value is pd.NaT}
    if isinstance(value, datetime.datetime | datetime.timedelta | pd.Period | pd.Interval):
        if (index := pd.Index([value])).dtype != object:
            return "label", {"index": index}
        # The value is outside the range of pandas, as the year 9999 is in its older versions.
        is_naive = isinstance(value, datetime.datetime) and value.tzinfo is None
        return ("datetime", {"text": str(value)}) if is_naive else None
    if isinstance(value, datetime.date):
        return "date", {"text": str(value)}
    if isinstance(value, datetime.time):
        has_offset_at_most = isinstance(value.tzinfo, datetime.timezone | None)
        return ("time", {"text": str(value)}) if has_offset_at_most else None
    if isinstance(value, decimal.Decimal):
        return "decimal", {"text": str(value)}
    if isinstance(value, uuid.UUID):
        return "uuid", {"text": str(value)}
    if isinstance(value, bytes):
        return "bytes", {"text": value.hex()}
    return None


def _statsmodels(known: dict[str, list[str]], name: str, arguments: dict[str, Any]) -> Any:
    """Build the statsmodels family or link of this name, which must be one of the `known`."""
    from statsmodels.genmod import families

    if name not in known:
        raise KeyError(name)
    if known is _LINKS:
        return getattr(families.links, name)(**arguments)
    return getattr(families, name)(**arguments, check_link=False)


_REBUILD: dict[str, Any] = {
    **indexes.REBUILD,
    "bytes": lambda text: bytes.fromhex(text),
    "date": lambda text: datetime.date.fromisoformat(text),
    "datetime": lambda text: datetime.datetime.fromisoformat(text),
    "decimal": lambda text: decimal.Decimal(text),
    "family": lambda name, **arguments: _statsmodels(_FAMILIES, name, arguments),
    "label": lambda index: index[0],
    "link": lambda name, **arguments: _statsmodels(_LINKS, name, arguments),
    "missing": lambda time: pd.NaT if time else pd.NA,
    "module": ModuleName,
    "numpy_function": lambda name: vars(np)[name],
    "object_array": lambda items: np.array(items, dtype=object),
    "range": lambda bounds: range(*bounds),
    "series": lambda values, index: pd.Series(values, index=index),
    "time": lambda text: datetime.time.fromisoformat(text),
    "uuid": lambda text: uuid.UUID(text),
}


def rebuild(tag: str, parts: dict[str, Any]) -> Any:
    """Return the value that `describe` gave this tag and these parts for."""
    return _REBUILD[tag](**parts)
