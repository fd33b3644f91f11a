"""Checking that an expression's value in a row depends on that row alone.

A term such as x - x.mean() would mean one thing in training and another on new rows, which would
break the coverage guarantee.

The syntax settles most cases. Any other code is tried on a few dozen rows, some real and some made
up. The made-up rows expose a dependence that the data happens to hide, such as clipping at five
standard deviations. The small sample keeps the cost low on large tables.
"""

import ast
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from predreg._core.errors import PredregError
from predreg._formula import evaluation, formulaic_guard, syntax
from predreg._formula.table import Table

# These functions and methods combine the rows of a column.
_ACROSS_ROWS = frozenset(
    {"mean", "median", "mode", "average", "std", "var", "sem", "quantile", "percentile", "sum"}
    | {"min", "max", "amin", "amax", "ptp", "argmin", "argmax", "idxmin", "idxmax", "any", "all"}
    | {"nanmean", "nanmedian", "nanstd", "nanmin", "nanmax", "nansum", "nanquantile", "count"}
    | {"rank", "argsort", "sort", "sort_values", "qcut", "nunique", "value_counts", "duplicated"}
    | {"shift", "diff", "pct_change", "roll", "rolling", "expanding", "ewm", "groupby"}
    | {"cumsum", "cumprod", "cummin", "cummax", "ffill", "bfill", "interpolate", "factorize"}
)
# These built-in functions are known to work row by row, although they are not ufuncs.
_WITHIN_ROWS = ("C", "I", "factor", "offset", "log", "exp10", "ifelse")
_ARITHMETIC = (ast.BinOp, ast.UnaryOp, ast.Compare)
_NOT_ELEMENTWISE = (ast.MatMult, ast.In, ast.NotIn, ast.Is, ast.IsNot, ast.Not)
# With this many rows, a single outlier can lie over five standard deviations from their mean.
_REAL_ROWS = 40


def mixes_rows(
    code: str,
    names: Mapping[str, Any],
    table: Table,
    values: pd.DataFrame,
    compute: Callable[[Table], pd.DataFrame],
    may_be_missing: set[str],
) -> bool:
    """Return whether the value of the code in some row depends on other rows.

    `values` is the value of the code on `table`, and `compute` evaluates it on another table.
    `names` holds the functions and variables that it can use. `may_be_missing` has the aliases
    whose missing values the code is given.
    """
    tree = evaluation.parse(code)
    if _is_elementwise(tree, names):
        return False
    if _summarises(tree, names):
        return True
    if not len(table.index):
        return False
    table = Table({alias: table.values[alias] for alias in syntax.aliases_in(code)}, table.index)
    rows = _revealing_rows([*table.values.values(), *(values.iloc[:, j] for j in (0, -1))])
    sample = table.take(rows)
    expected = values.iloc[rows]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They would be about rows that the caller never gave.
        alone = (_repeats_alone(sample, row, expected, compute) for row in range(len(rows)))
        return not all(alone) or _depends_on_other_rows(sample, expected, compute, may_be_missing)


def _operands(call: ast.Call, names: Mapping[str, Any]) -> list[ast.expr]:
    """Return the arguments that are used for every row. Knots, levels and contrasts are not."""
    if evaluation.remembers(call, names) or ast.unparse(call.func) in ("C", "factor"):
        return call.args[: None if ast.unparse(call.func) == "te" else 1]
    return [*call.args, *(keyword.value for keyword in call.keywords)]


def _is_elementwise(node: ast.AST, names: Mapping[str, Any]) -> bool:
    """Return whether the syntax shows that the node works row by row. False means unknown."""
    if isinstance(node, ast.Name):
        return bool(syntax.aliases_in(node.id)) or np.isscalar(names.get(node.id))
    if isinstance(node, ast.Call):
        function = evaluation.referent(node.func, names)
        built_in = formulaic_guard.functions()
        is_known = (
            (isinstance(function, np.ufunc) and function.signature is None)
            or any(function is built_in[name] for name in _WITHIN_ROWS)
            or (evaluation.remembers(node, names) and function in built_in.values())
        )
        return is_known and all(_is_elementwise(each, names) for each in _operands(node, names))
    if isinstance(node, _ARITHMETIC):
        return all(_is_elementwise(child, names) for child in ast.iter_child_nodes(node))
    is_simple = isinstance(node, ast.Constant | ast.operator | ast.unaryop | ast.cmpop)
    return is_simple and not isinstance(node, _NOT_ELEMENTWISE)


def _summarises(node: ast.AST, names: Mapping[str, Any]) -> bool:
    """Return whether a method or library function that combines rows is applied to a column."""
    if not isinstance(node, ast.Call):
        return any(_summarises(child, names) for child in ast.iter_child_nodes(node))
    function = evaluation.referent(node.func, names)
    name = ""
    applied_to = node.args[:1]
    if function is None and isinstance(node.func, ast.Attribute):
        name = node.func.attr
        applied_to = [node.func.value]
    elif str(getattr(function, "__module__", "")).startswith(("numpy", "pandas", "builtins")):
        name = getattr(function, "__name__", "")
    along_an_axis = any(keyword.arg == "axis" for keyword in node.keywords)
    if name in _ACROSS_ROWS and not along_an_axis and any(map(_is_one_column, applied_to)):
        return True
    return any(_summarises(child, names) for child in [node.func, *_operands(node, names)])


def _is_one_column(node: ast.AST) -> bool:
    """Return whether the node is plain arithmetic on columns, and so gives a single column."""
    parts = (part for part in ast.walk(node) if isinstance(part, ast.expr))
    is_plain = all(isinstance(part, (ast.Name, ast.Constant, *_ARITHMETIC)) for part in parts)
    return is_plain and bool(syntax.aliases_in(ast.unparse(node)))


def _revealing_rows(columns: list[pd.Series]) -> list[int]:
    """Return the positions of the rows that are most likely to reveal a dependence.

    These are the first, middle and last rows. A numeric column adds its smallest value, its largest
    and its first gap. Any other column adds a row for each of its first four labels.
    """
    n = len(columns[0])
    rows: list[Any] = [0, n // 2, n - 1]
    for column in columns:
        if column.dtype.kind in "fiub":
            numbers = column.to_numpy(dtype=np.float64, na_value=np.nan)
            if (present := ~np.isnan(numbers)).any():
                rows += [np.nanargmin(numbers), np.nanargmax(numbers), present.argmin()]
        else:
            rows += np.flatnonzero(~column.iloc[:10_000].astype(str).duplicated())[:4].tolist()
    return sorted(set(map(int, rows)))


def _repeats_alone(
    table: Table, row: int, values: pd.DataFrame, compute: Callable[[Table], pd.DataFrame]
) -> bool:
    """Return whether the row, evaluated by itself, gets the value that it has in `values`."""
    try:
        return _same(compute(table.take([row])), values, [row])
    except PredregError:
        return False


def _depends_on_other_rows(
    sample: Table,
    expected: pd.DataFrame,
    compute: Callable[[Table], pd.DataFrame],
    may_be_missing: set[str],
) -> bool:
    """Return whether a made-up row among real ones changes their values or is changed by them.

    `expected` holds the values of the rows of `sample`. The made-up row is a real one with an
    extreme value in one column.
    """
    rows = np.resize(np.arange(len(sample.index)), _REAL_ROWS)
    real_rows = sample.take(rows)
    made_up_row = _REAL_ROWS // 2
    is_made_up = np.arange(_REAL_ROWS) == made_up_row
    for alias, column in real_rows.values.items():
        for extreme in _extreme_values(column, alias in may_be_missing):
            mixed = Table(
                {**real_rows.values, alias: column.mask(is_made_up, extreme)}, real_rows.index
            )
            try:
                values = compute(mixed)
            except PredregError:
                continue  # The code is entitled to refuse a value that we invented.
            if not _same(values[~is_made_up], expected, rows[~is_made_up]):
                return True
            try:
                if not _same(compute(mixed.take([made_up_row])), values, [made_up_row]):
                    return True
            except PredregError:
                # A column that holds nothing but a gap has lost its type, which code may refuse.
                if not pd.isna(extreme):
                    return True
    return False


def _extreme_values(column: pd.Series, may_be_missing: bool) -> Iterator[Any]:
    """Yield values that suit the column's type and are likely to disturb a summary of it."""
    if may_be_missing:
        yield np.nan
    if types.is_bool_dtype(column.dtype):
        yield from (False, True)
    elif column.dtype in (np.float64, np.int64) and column.abs().max() < 1e15:
        # The limit of 1e15 keeps this within the range of int64.
        far = 100 * (column.abs().max() + 1)
        yield from (-far, far)
    elif types.is_string_dtype(column.dtype) and not isinstance(column.dtype, pd.CategoricalDtype):
        yield "another label"


def _same(found: pd.DataFrame, values: pd.DataFrame, rows: Any) -> bool:
    """Return whether `found` equals these `rows` of `values`, up to rounding.

    The absolute tolerance is relative to the largest finite entry of `values`.
    """
    if found.shape != (len(rows), values.shape[1]):
        return False
    if all(dtype.kind in "fiub" for dtype in [*found.dtypes, *values.dtypes]):
        one, other = (each.to_numpy(dtype=np.float64, na_value=np.nan) for each in (found, values))
        size = np.abs(other[np.isfinite(other)]).max(initial=0)
        return np.allclose(one, other[rows], rtol=1e-9, atol=1e-12 * size, equal_nan=True)
    one, other = (each.astype(object).where(each.notna(), None) for each in (found, values))
    return bool((one.to_numpy() == other.to_numpy()[rows]).all())
