"""A shortcut for one new row that is given as a dict, as a service gets it from JSON.

For a single row, the general path spends nearly all of its time on pandas objects. The shortcut
makes none. It takes only a row for which no check could fail: each column that the formula uses is
there, has no gap and has the kind that it had in training, each level is known, and each term comes
out finite. For any other row it returns None, and the general path gives the answer, the warning or
the error.

A term is computed by the same compiled code as in the general path, but on arrays in place of
Series. So only code that is known to treat those two alike has a shortcut.
"""

import ast
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from types import CodeType
from typing import Any

import numpy as np

from predreg._core.types import Array, Index
from predreg._estimators.sample import Rows
from predreg._formula import evaluation, formulaic_guard, syntax
from predreg._formula.expressions import Expressions
from predreg._formula.terms import Factor, Terms
from predreg._tables.columns import LARGEST_NUMBER
from predreg._tables.frames import Record

# For each kind of column, the types of the values that need no conversion and no further check.
_PLAIN_TYPES: dict[str, tuple[type, ...]] = {
    "number": (float, int),
    "integer": (float, int),
    "boolean": (bool,),
    "text": (str,),
    "category": (str, int),
}
# These built-in functions, and NumPy's functions of these names, treat arrays and Series alike.
_FUNCTIONS = frozenset(
    {"I", "offset", "ifelse", "pmin", "pmax", "abs", "sign", "ceil", "floor", "sqrt", "square"}
    | {"exp", "exp2", "exp10", "expm1", "log", "log2", "log10", "log1p"}
    | {"sin", "cos", "tan", "tanh"}
)
# These transforms begin by converting their first argument to an array.
_TRANSFORMS = ("center", "scale", "standardize", "poly", "bs", "cr", "cs", "cc")
_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.UAdd, ast.USub)
_COMPARISONS = (ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.Eq, ast.NotEq)


@dataclass(frozen=True)
class _Column:
    """A column that the formula reads, with the kind that it had in training."""

    name: Hashable
    kind: str

    def value_in(self, record: Record) -> Any:
        """Return the record's value, or None unless it is there and is plain."""
        value: Any = record.fields.get(self.name)
        if type(value) not in _PLAIN_TYPES.get(self.kind, ()):
            return None
        if isinstance(value, str):
            return value if value.strip() else None
        # NaN fails this test too. Within the limit, a whole number fits in int64.
        return value if abs(value) < 2.0**63 else None

    def as_array(self, value: float) -> Any:
        """Return a plain number with the dtype that code gets it in."""
        if self.kind == "boolean":
            return np.array([value])
        is_whole = self.kind == "integer" and value % 1 == 0
        return np.array([value], dtype=np.int64 if is_whole else np.float64)


@dataclass(frozen=True)
class _Label:
    """A categorical factor that is one column. `positions` has the number of each level."""

    alias: str
    positions: dict[object, int]

    def evaluate(self, values: Mapping[str, Any]) -> Index | None:
        position = self.positions.get(values[self.alias])
        return None if position is None else np.array([position], dtype=np.intp)


@dataclass(frozen=True)
class _Number:
    """A numeric factor that is one column."""

    alias: str

    def evaluate(self, values: Mapping[str, Any]) -> Array:
        return np.array([[values[self.alias]]], dtype=np.float64)


@dataclass(frozen=True)
class _Computed:
    """A numeric factor or an offset that `code` computes from some `columns`, listed by alias."""

    code: CodeType
    columns: dict[str, _Column]
    names: dict[str, Any]
    learned: dict[str, Any]

    def evaluate(self, values: Mapping[str, Any]) -> Array | None:
        arrays = {alias: column.as_array(values[alias]) for alias, column in self.columns.items()}
        state = dict(self.learned)
        try:
            found = np.asarray(evaluation.execute(self.code, self.names, arrays, state))
        except Exception:  # The general path fails too, and explains why.
            return None
        if len(state) != len(self.learned) or found.dtype.kind not in "fib":
            return None
        numbers = found.astype(np.float64).reshape(1, -1)
        return numbers if np.abs(numbers).max() <= LARGEST_NUMBER else None


_Step = _Label | _Number | _Computed


@dataclass(frozen=True)
class OneRow:
    """A formula, prepared for single rows. It never changes, so threads can share it.

    Attributes
    ----------
    columns : the columns that the factors and the offsets use, by alias
    steps : how to evaluate each factor of `terms`, and then each offset
    """

    terms: Terms
    columns: dict[str, _Column]
    steps: list[_Step]

    @classmethod
    def of(cls, terms: Terms, offsets: list[str], expressions: Expressions) -> "OneRow | None":
        """Return the shortcut for a formula, or None if one of its terms has none."""
        factors = [*terms.factors, *(Factor(code, None) for code in offsets)]
        wanted = expressions.wanted(factor.code for factor in factors)
        columns = {alias: _Column(name, expressions.kind(alias)) for alias, name in wanted.items()}
        steps = []
        for factor in factors:
            if (step := _step_for(factor, expressions, columns)) is None:
                return None
            steps.append(step)
        return cls(terms, columns, steps)

    def rows(self, record: Record) -> Rows | None:
        """Return the arrays for the record, or None if the general path has to decide."""
        values = {alias: column.value_in(record) for alias, column in self.columns.items()}
        if None in values.values():
            return None
        found: list[Any] = []
        for step in self.steps:
            if (value := step.evaluate(values)) is None:
                return None
            found.append(value)
        count = len(self.terms.factors)
        offsets = [value[:, 0] for value in found[count:]]
        return self.terms.rows(found[:count], offsets, 1)


def _step_for(
    factor: Factor, expressions: Expressions, columns: dict[str, _Column]
) -> _Step | None:
    """Return how to evaluate the factor for a plain row, or None if there is no shortcut."""
    used = {alias: columns[alias] for alias in syntax.aliases_in(factor.code)}
    tree = evaluation.parse(factor.code)
    if factor.levels is not None:
        if isinstance(tree, ast.Call) and ast.unparse(tree.func) in ("C", "factor"):
            tree = _only_data_argument(tree) or tree
        if not isinstance(tree, ast.Name):
            return None
        return _Label(tree.id, {level: position for position, level in enumerate(factor.levels)})
    if any(column.kind not in ("number", "integer", "boolean") for column in used.values()):
        return None
    if factor.code in used:
        return _Number(factor.code)
    names = expressions.scope()
    if not _suits_arrays(tree, names):
        return None
    code = evaluation.compiled(tree, names, expressions.may_hold_integers(used))
    return _Computed(code, used, names, expressions.state)


def _only_data_argument(call: ast.Call) -> ast.expr | None:
    """Return the first argument, provided that it uses a column and that no other argument does."""
    count = len(syntax.aliases_in(ast.unparse(call)))
    if call.args and len(syntax.aliases_in(ast.unparse(call.args[0]))) == count > 0:
        return call.args[0]
    return None


def _suits_arrays(node: ast.expr, names: Mapping[str, Any]) -> bool:
    """Return whether the syntax shows that the node gives the same numbers on arrays as on Series.

    False means unknown.
    """
    match node:
        case ast.Constant(value):
            return isinstance(value, int | float)
        case ast.Name(name) if syntax.aliases_in(name):
            return True
        case ast.Name() | ast.Attribute():
            return isinstance(evaluation.referent(node, names), int | float)
        case ast.UnaryOp(operator, operand) if isinstance(operator, _ARITHMETIC):
            operands = [operand]
        case ast.BinOp(left, operator, right) if isinstance(operator, _ARITHMETIC):
            operands = [left, right]
        case ast.BinOp(ast.Compare() as left, ast.BitAnd() | ast.BitOr(), ast.Compare() as right):
            operands = [left, right]
        case ast.Compare(left, [comparison], [right]) if isinstance(comparison, _COMPARISONS):
            operands = [left, right]
        case ast.Call():
            return _call_suits_arrays(node, names)
        case _:
            return False
    return all(_suits_arrays(each, names) for each in operands)


def _call_suits_arrays(call: ast.Call, names: Mapping[str, Any]) -> bool:
    function = evaluation.referent(call.func, names)
    built_in = formulaic_guard.functions()
    if any(function is built_in[name] for name in _TRANSFORMS):
        data = _only_data_argument(call)
        return data is not None and _suits_arrays(data, names)
    known = [source[name] for source in (built_in, vars(np)) for name in _FUNCTIONS & source.keys()]
    if call.keywords or not any(function is each for each in known):
        return False
    return all(_suits_arrays(each, names) for each in call.args)
