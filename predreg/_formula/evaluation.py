"""Running one expression: Python's rules, with R's arithmetic and transforms that remember."""

import ast
import builtins
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from predreg._formula import arithmetic, formulaic_guard


def parse(code: str) -> ast.expr:
    return ast.parse(code.strip(), mode="eval").body


def referent(node: ast.expr, names: Mapping[str, Any]) -> Any:
    """What a name such as `log` or `np.log` stands for; None for any other node."""
    if isinstance(node, ast.Name):
        return names.get(node.id, getattr(builtins, node.id, None))
    if isinstance(node, ast.Attribute):
        return getattr(referent(node.value, names), node.attr, None)
    return None


def remembers(node: ast.AST, names: Mapping[str, Any]) -> bool:
    """Whether this is a call such as center(x), which learns from the training rows."""
    return isinstance(node, ast.Call) and formulaic_guard.is_stateful(referent(node.func, names))


def run(
    tree: ast.expr,
    names: Mapping[str, Any],
    columns: Mapping[str, Any],
    state: dict[str, Any],
    guard_integers: bool,
) -> Any:
    """The value of `tree`. Transforms read what they learned from `state`, or add to it."""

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
    tree = _RouteCalls(names, guard_integers).visit(_CountConditions().visit(tree))
    compiled = compile(ast.fix_missing_locations(ast.Expression(tree)), "<formula>", "eval")
    with np.errstate(all="ignore"):
        return formulaic_guard.unwrapped(eval(compiled, {**names, **columns, **helpers}))


class _CountConditions(ast.NodeTransformer):
    """In R (a > 0) + (b > 0) counts, where NumPy would take the logical or."""

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, ast.Add | ast.Sub) and isinstance(node.left, ast.Compare):
            node.left = ast.BinOp(ast.Constant(1.0), ast.Mult(), node.left)
        return node


class _RouteCalls(ast.NodeTransformer):
    """Sends transforms, and arithmetic that may be on integers, through the helpers of run()."""

    def __init__(self, names: Mapping[str, Any], guard_integers: bool) -> None:
        self._names = names
        self._guard_integers = guard_integers

    def visit_Call(self, node: ast.Call) -> ast.AST:
        # Stored models find a transform's state by this text, so it is taken before any routing.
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
