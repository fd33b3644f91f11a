"""Running one expression of a formula.

The expression is Python, but its syntax tree is rewritten in three ways before it runs. Conditions
can be added up, as in R. Arithmetic on integers is guarded against overflow. Stateful transforms,
such as center(x), are given a place to keep what they learn from the training rows.
"""

import ast
import builtins
from collections.abc import Callable, Mapping
from types import CodeType
from typing import Any

import numpy as np

from predreg._formula import arithmetic, formulaic_guard


def parse(code: str) -> ast.expr:
    return ast.parse(code.strip(), mode="eval").body


def referent(node: ast.expr, names: Mapping[str, Any]) -> Any:
    """Return the object that a name such as `log` or `np.log` stands for, or else None."""
    if isinstance(node, ast.Name):
        return names.get(node.id, getattr(builtins, node.id, None))
    if isinstance(node, ast.Attribute):
        return getattr(referent(node.value, names), node.attr, None)
    return None


def remembers(node: ast.AST, names: Mapping[str, Any]) -> bool:
    """Return whether the node calls a stateful transform, such as center(x)."""
    return isinstance(node, ast.Call) and formulaic_guard.is_stateful(referent(node.func, names))


def run(
    tree: ast.expr,
    names: Mapping[str, Any],
    columns: Mapping[str, Any],
    state: dict[str, Any],
    guard_integers: bool,
) -> Any:
    """Return the value of `tree`. The arguments are those of `compiled` and `execute`."""
    return execute(compiled(tree, names, guard_integers), names, columns, state)


def compiled(tree: ast.expr, names: Mapping[str, Any], guard_integers: bool) -> CodeType:
    """Rewrite and compile `tree`, which may be modified in the process.

    `names` holds the functions and variables that it can use. With `guard_integers`, operators and
    calls go through the checks in arithmetic.py.
    """
    tree = _RouteCalls(names, guard_integers).visit(_CountConditions().visit(tree))
    return compile(ast.fix_missing_locations(ast.Expression(tree)), "<formula>", "eval")


def execute(
    code: CodeType, names: Mapping[str, Any], columns: Mapping[str, Any], state: dict[str, Any]
) -> Any:
    """Return the value of `compiled` code. `columns` holds the data by alias.

    Each transform reads what it has learned from `state`, or adds an entry there if it has none.
    """

    def remembering(key: str, transform: Callable[..., Any], /, *data: Any, **options: Any) -> Any:
        learned = state.setdefault(key, {})
        data = arithmetic.cast(data[:1], np.float64)[0], *data[1:]
        return formulaic_guard.transform(transform, data, options, learned)

    helpers = {
        "_remembering_": remembering,
        "_operate_": arithmetic.operate,
        "_call_": arithmetic.call,
        "_call_method_": arithmetic.call_method,
    }
    with np.errstate(all="ignore"):
        return formulaic_guard.unwrapped(eval(code, {**names, **columns, **helpers}))


class _CountConditions(ast.NodeTransformer):
    """Makes (a > 0) + (b > 0) a count, as in R. NumPy would take the logical or."""

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, ast.Add | ast.Sub) and isinstance(node.left, ast.Compare):
            node.left = ast.BinOp(ast.Constant(1.0), ast.Mult(), node.left)
        return node


class _RouteCalls(ast.NodeTransformer):
    """Redirects transforms, and arithmetic that may be on integers, to the helpers of `execute`."""

    def __init__(self, names: Mapping[str, Any], guard_integers: bool) -> None:
        self._names = names
        self._guard_integers = guard_integers

    def visit_Call(self, node: ast.Call) -> ast.AST:
        # Stored models find a transform's state by this text, so take it before any rewriting.
        key = ast.unparse(node)
        is_transform = remembers(node, self._names)
        is_function = referent(node.func, self._names) is not None
        self.generic_visit(node)
        called = node.func
        if is_transform:
            return _helper("_remembering_", [ast.Constant(key), called, *node.args], node.keywords)
        if not self._guard_integers or ast.unparse(called) in formulaic_guard.RESERVED:
            return node
        if is_function:
            return _helper("_call_", [called, *node.args], node.keywords)
        if isinstance(called, ast.Attribute) and called.attr in arithmetic.METHODS:
            arguments = [ast.Constant(called.attr), called.value, *node.args]
            return _helper("_call_method_", arguments, node.keywords)
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        return self._operation(node, [node.left, node.right])

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        self.generic_visit(node)
        return self._operation(node, [node.operand])

    def _operation(self, node: ast.BinOp | ast.UnaryOp, operands: list[ast.expr]) -> ast.AST:
        name = type(node.op).__name__
        if self._guard_integers and name in arithmetic.OPERATORS:
            return _helper("_operate_", [ast.Constant(name), *operands], [])
        return node


def _helper(name: str, arguments: list[ast.expr], keywords: list[ast.keyword]) -> ast.Call:
    return ast.Call(ast.Name(name, ast.Load()), arguments, keywords)
