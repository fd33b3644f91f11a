"""Converting the usual kinds of table to a pandas frame, and finding columns in it by name."""

import html
import os
import re
import sys
import unicodedata
from collections.abc import Collection, Hashable, Mapping, Sequence, Set, Sized
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from predreg._core import messages
from predreg._core.errors import InputError, InputTypeError, listing
from predreg._tables import dictionaries

# This matches what exports leave in names: HTML tags, Markdown, terminal colours, and escaped tabs
# and line breaks.
_MARKUP = re.compile(
    r"</?[A-Za-z][A-Za-z0-9]*(?:\s[^<>]*)?/?>|\*\*|`|\x1b\[[\d;]*m|\\[tnr]|_x000[9AD]_"
)


@dataclass(frozen=True)
class Record:
    """One row of plain values, such as JSON gives. It becomes a frame only if one is needed."""

    fields: dict[Hashable, Any]

    @classmethod
    def of(cls, data: Any) -> "Record | None":
        """Return a copy of `data` if it is a dict that is sure to make a frame of one row."""
        if type(data) is not dict:
            return None
        fields = dict(data)
        has_names = bool(fields) and all(type(name) is str for name in fields)
        is_plain = has_names and all(map(_is_plain, [*fields, *fields.values()]))
        return cls(fields) if is_plain else None

    @cached_property
    def frame(self) -> pd.DataFrame:
        return pd.DataFrame([self.fields])


def _is_plain(value: Any) -> bool:
    """Return whether this is a single value that pandas takes as it is."""
    if type(value) is str:
        return value.isprintable()  # Arrow's strings cannot hold half of a surrogate pair.
    if type(value) is int:
        return abs(value) < 2**63
    return value is None or type(value) in (float, bool)


def to_frame(data: Any) -> pd.DataFrame | None:
    """Return `data` as a pandas frame, or None if it is not a table with named columns.

    The frame may share memory with `data`. A dict of single values becomes one row. A lazy table,
    such as a Dask frame, is an error.
    """
    if isinstance(data, pd.DataFrame):
        return data
    if _is_dict(data):
        declared = {name: dictionaries.as_categorical(value) for name, value in data.items()}
        try:
            single = all(np.ndim(value) == 0 for value in data.values())
            return pd.DataFrame([data] if single else declared)
        except (ValueError, OverflowError) as error:
            _refuse_unfit_values(data)
            columns = {name: each for name, each in data.items() if _is_container(each)}
            raise InputError(
                f"The dict does not make a table: {error}. Its fields {listing(columns)} have "
                f"{listing(map(len, columns.values()))} values."
            ) from error
    if isinstance(data, np.ndarray):
        return pd.DataFrame(data) if data.dtype.names else None
    if isinstance(data, list | tuple):
        return _from_dicts(data) if data and isinstance(data[0], Mapping) else None
    library = type(data).__module__.partition(".")[0]
    if library in ("pandas", "scipy", "builtins"):
        return None
    import narwhals as nw

    # narwhals does not recognise a Dask array as lazy, so all Dask objects are refused here.
    table = None if library.startswith("dask") else nw.from_native(data, pass_through=True)
    if table is None or isinstance(table, nw.LazyFrame):
        raise InputTypeError(
            f"Got a lazy {type(data).__name__}. Compute or collect it first, as with compute() in "
            "Dask, collect() in Polars or df() in DuckDB. For new rows in Dask, use map_partitions."
        )
    if not isinstance(table, nw.DataFrame):
        return None
    columns = {}
    for name, dtype in table.schema.items():
        column = table[name]
        if dtype == nw.Categorical or dtype == nw.Enum:
            declared = dictionaries.as_categorical(column.to_native())
            has_order = isinstance(declared, pd.Categorical)
            columns[name] = declared if has_order else pd.Categorical(column.to_list())
        elif dtype.is_integer() and column.null_count():
            columns[name] = pd.array(column.to_list())
        else:
            columns[name] = column.to_numpy() if dtype.is_numeric() else column.to_list()
    return pd.DataFrame(columns)


def _from_dicts(rows: Sequence[Any]) -> pd.DataFrame:
    """Return a frame with a row for each dict. A key that one of them lacks is missing there."""
    try:
        return pd.DataFrame(list(rows))
    except (TypeError, ValueError, AttributeError, OverflowError) as error:
        for place, row in enumerate(rows):
            if not isinstance(row, Mapping):
                raise InputTypeError(
                    f"The first row is a dict, so each must be, but row {place} is {row!r:.60}."
                ) from error
            _refuse_unfit_values(row)
        raise InputError(f"The dicts do not make a table: {error}.") from error


def _refuse_unfit_values(fields: Mapping[Any, Any]) -> None:
    """Raise an error that names a field with a value that JSON allows and pandas does not."""
    for name, given in fields.items():
        for value in [name, *(given if isinstance(given, list | tuple) else [given])]:
            if isinstance(value, int) and abs(value) > sys.float_info.max:
                raise InputError(f"Column {name!r} has a number that is too large to compute with.")
            if isinstance(value, str) and re.search(r"[\ud800-\udfff]", value):
                raise InputError(
                    f"Column {name!r} has {value!r:.60}, which is not valid Unicode text."
                )


def without_misfits(data: Any, used: Collection[Hashable]) -> Any:
    """Return a dict without the unused fields that do not fit its rows.

    The fields that are `used` decide how many rows there are. Another field stays if it is a single
    value or has one value for each row, since it may hold the response or labels for a report. Data
    that is not a dict is returned unchanged.
    """
    if not _is_dict(data):
        return data
    if not (own := [data[name] for name in used if name in data]):
        # No field is known to be used. An empty list must still not erase a row of single values.
        if all(map(_is_container, data.values())):
            return data
        return {name: each for name, each in data.items() if not _is_container(each) or len(each)}
    lengths = [len(value) for value in own if _is_container(value)]
    labels = next((value.index for value in own if isinstance(value, pd.Series)), None)

    def fits(value: Any) -> bool:
        if not _is_container(value):
            return True
        if isinstance(value, Mapping | Set) or len(value) != max(lengths, default=1):
            return False
        if isinstance(value, pd.Series) and labels is not None:
            return bool(value.index.isin(labels).all())
        return getattr(value, "ndim", 1) == 1 and not _is_container(next(iter(value), None))

    return {name: value for name, value in data.items() if name in used or fits(value)}


def _is_dict(data: Any) -> bool:
    # SciPy's DOK sparse matrix is a dict too, but is not a dict of columns.
    return isinstance(data, Mapping) and not hasattr(data, "tocsr")


def _is_container(value: Any) -> bool:
    is_sized = isinstance(value, Sized) and not isinstance(value, str | bytes)
    return is_sized and getattr(value, "ndim", 1) > 0


def require_frame(data: Any, argument: str, wanted: Collection[Hashable] = ()) -> pd.DataFrame:
    """Return `data` as a frame, or raise an error that calls it `argument`.

    `wanted` names the columns that will be read. A Series is taken as one row, unless its name is
    that of the only column wanted.
    """
    if isinstance(data, pd.Series):
        is_column = list(wanted) == [data.name] and data.name not in data.index
        return data.to_frame() if is_column else data.to_frame().T
    if (frame := to_frame(data)) is None:
        is_path = isinstance(data, str | os.PathLike)
        remedy = (
            "Read a file first, as with pd.read_csv."
            if is_path
            else "For plain arrays use from_arrays."
        )
        raise InputTypeError(
            f"{argument} must be a data frame or a dict of columns, since the formula picks "
            f"columns by name; got {type(data).__name__}. {remedy}"
        )
    return frame


def column(frame: pd.DataFrame, name: Hashable, argument: str) -> pd.Series:
    """Return the column called `name`. `argument` is what an error message calls the frame."""
    if name not in frame.columns:
        raise missing_column(name, frame.columns, argument)
    found = frame[name]
    if isinstance(found, pd.DataFrame):
        raise InputError(
            messages.table(argument) + f" has {found.shape[1]} columns named {name!r}. Rename them."
        )
    return dictionaries.as_categorical(found)


def folded(name: Hashable) -> str:
    """Return a name without the differences that typing and exporting introduce.

    Case, spaces, markup, invisible characters and stray punctuation are removed. The result serves
    only to detect likely mistakes, and never to match data.
    """
    # The prefix is a UTF-8 byte order mark that has been decoded as Latin-1.
    text = unicodedata.normalize("NFKC", html.unescape(str(name).removeprefix("ï»¿")))
    text = _MARKUP.sub("", text) or text
    visible = "".join(c for c in text if unicodedata.category(c)[0] not in "CZ")
    return visible.strip("\"'*").rstrip(".,;").casefold() or visible


def near_miss(name: Hashable, known: Collection[Hashable]) -> Hashable | None:
    """Return a known name that equals `name` once both are `folded`, or else None."""
    return next((other for other in known if folded(other) == folded(name)), None)


def missing_column(name: Hashable, known: Collection[Hashable], argument: str) -> InputError:
    """Return the error for a column that is not among the `known` ones, with the likely cause."""
    import difflib

    start = messages.table(argument) + f" has no column {name!r}."
    if not len(known):
        return InputError(start + " It has no columns at all.")
    if (match := near_miss(name, known)) is not None:
        return InputError(
            start + f" It has {match!r}, which differs only in case, spaces or invisible marks. "
            "Rename that column, for example with data.rename(columns=str.strip)."
        )
    for other in known:
        for separator in ";\t|,":
            if separator in str(other) and folded(name) in map(folded, str(other).split(separator)):
                return InputError(
                    start + f" It has {other!r}, so the file was split at the wrong separator. "
                    f"Read it with sep={separator!r}."
                )
    close = difflib.get_close_matches(str(name), [str(other) for other in known], n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    if not close and any(str(other).startswith(("Unnamed: ", "sep=")) for other in known):
        hint = " If the file has lines above its header, read it with skiprows=."
    return InputError(start + f"{hint} Its columns are {listing(known)}.")
