"""Recognising and undoing a transform of the response, as in log(y) ~ x.

Each inverse is non-decreasing, so it maps the bounds of an interval to bounds on the original
scale, and no coverage is lost.

A transform is recorded as the name of a function, such as "log". If the column is first multiplied
by a positive number or has a constant added, the record has the form "log(1.0 * y + 0.5)".
"""

import ast
import re
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from predreg._core.errors import InputError, listing
from predreg._core.messages import as_written
from predreg._core.types import Array
from predreg._formula import evaluation, formulaic_guard, syntax

INVERSES: dict[str, Callable[[Array], Array]] = {
    "log": np.exp,
    "log1p": np.expm1,
    "log2": np.exp2,
    "log10": lambda values: 10.0**values,
    "sqrt": lambda values: np.maximum(values, 0.0) ** 2,
}
_WITH_AFFINE_ARGUMENT = re.compile(r"(\w+)\((\S+) \* y \+ (\S+)\)")


def inverse(transform: str | None, response: str) -> Callable[[Array], Array]:
    """Return the function that undoes the transform. `response` is for the error if it is None."""
    if transform is None:
        raise InputError(
            f"original_scale needs a response that is one of {listing(INVERSES)} applied to a "
            "column, as in log(y) ~ x or log(y + 1) ~ x; this one is '"
            + as_written("response", response)
            + "'. Transform the bounds yourself."
        )
    if not (affine := _WITH_AFFINE_ARGUMENT.fullmatch(transform)):
        return INVERSES[transform]
    undo = INVERSES[affine[1]]
    slope = float(affine[2])
    constant = float(affine[3])
    return lambda values: (undo(values) - constant) / slope


def recognise(code: str, names: Mapping[str, Any]) -> str | None:
    """Return the transform that a formula's left side applies, or None if it cannot be undone."""
    call = _without_identity(evaluation.parse(code))
    if not isinstance(call, ast.Call) or len(call.args) != 1 or call.keywords:
        return None
    function = evaluation.referent(call.func, names)
    built_in = formulaic_guard.functions()
    name = next((n for n in INVERSES if function in (getattr(np, n), built_in[n])), None)
    line = _line(call.args[0], names)
    if name is None or line is None or len(syntax.aliases_in(code)) != 1 or line[0] <= 0:
        return None
    return name if line == (1, 0) else f"{name}({line[0]!r} * y + {line[1]!r})"


def _without_identity(node: ast.expr) -> ast.expr:
    """Return the node without any I() around it."""
    while isinstance(node, ast.Call) and ast.unparse(node.func) == "I" and node.args:
        node = node.args[0]
    return node


def _line(node: ast.expr, names: Mapping[str, Any]) -> tuple[float, float] | None:
    """Return (slope, constant) if the node is slope * column + constant, and otherwise None."""
    node = _without_identity(node)
    if isinstance(node, ast.Name) and syntax.aliases_in(node.id):
        return 1.0, 0.0
    if not syntax.aliases_in(ast.unparse(node)):
        constant = evaluation.run(node, names, {}, {}, guard_integers=False)
        return (0.0, float(constant)) if isinstance(constant, Real) else None
    if not isinstance(node, ast.BinOp):
        return None
    left = _line(node.left, names)
    right = _line(node.right, names)
    if left is None or right is None:
        return None
    if isinstance(node.op, ast.Add):
        return left[0] + right[0], left[1] + right[1]
    if isinstance(node.op, ast.Sub):
        return left[0] - right[0], left[1] - right[1]
    if isinstance(node.op, ast.Mult):  # The column occurs once, so one of the slopes is 0.
        return left[0] * right[1] + left[1] * right[0], left[1] * right[1]
    if isinstance(node.op, ast.Div) and not right[0] and right[1]:
        return left[0] / right[1], left[1] / right[1]
    return None


def forward(transform: str) -> Callable[[Array], Array]:
    """Return the transform as a function. It maps a value below its domain to -inf."""
    affine = _WITH_AFFINE_ARGUMENT.fullmatch(transform)
    name, slope, constant = affine.groups() if affine else (transform, 1, 0)

    def apply(values: Array) -> Array:
        with np.errstate(invalid="ignore", divide="ignore"):
            result = getattr(np, name)(float(slope) * values + float(constant))
        return np.where(np.isnan(result) & ~np.isnan(values), -np.inf, result)

    return apply
