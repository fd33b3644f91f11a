"""Finding the columns whose missing values an expression deals with itself.

A row with a missing x is normally incomplete. But x.fillna(0) and x.isna() "ask about" the missing
values of x, so they must be given those rows. This module recognises such code by its syntax. A
function that the user wrote is always given the missing values, as it is in statsmodels.
"""

import ast
from collections.abc import Mapping
from typing import Any

import numpy as np

from predreg._formula import evaluation, syntax

_ASKING = frozenset(
    {"isna", "isnull", "notna", "notnull", "isnan", "isfinite"}
    | {"fillna", "nan_to_num", "combine_first", "ffill", "bfill", "interpolate"}
    | {"fmax", "fmin", "nanmax", "nanmin", "nanmean", "nanmedian", "nansum"}
)
_ASKING_KEYWORDS = frozenset({"fill_value", "na"})
# A function from any other package counts as the user's own.
_LIBRARIES = frozenset({"builtins", "formulaic", "math", "numpy", "pandas", "predreg", "scipy"})
_CHOOSING = frozenset({"where", "ifelse", "mask"})
_SPELLINGS_OF_MISSING = frozenset({"np.nan", "numpy.nan", "nan", "pd.NA", "None", "float('nan')"})


def asked_about(code: str, names: Mapping[str, Any]) -> set[str]:
    """Return the aliases whose missing values the code deals with itself."""
    nodes = list(ast.walk(evaluation.parse(code)))
    asking = [node for node in nodes if _asks(node, names)]
    # In where(c, a, b), a gap in a matters only if a is chosen, and then the result is missing.
    branches = [
        branch.id
        for node in nodes
        if isinstance(node, ast.Call) and _called(node) in _CHOOSING
        for branch in [*node.args[1:], getattr(node.func, "value", None)]
        if isinstance(branch, ast.Name)
    ]
    aliases = syntax.aliases_in(code)
    only_chosen = {alias for alias in aliases if branches.count(alias) == aliases.count(alias)}
    return only_chosen.union(*(syntax.aliases_in(ast.unparse(node)) for node in asking))


def has_transform(code: str, names: Mapping[str, Any]) -> bool:
    """Return whether the code calls a stateful transform, such as center()."""
    return any(evaluation.remembers(node, names) for node in ast.walk(evaluation.parse(code)))


def without_transforms(code: str, names: Mapping[str, Any]) -> str:
    """Return the code with each stateful transform, such as center(x), replaced by its argument.

    The new code is missing in the same rows, and can run before anything has been learned.
    """

    class Unwrap(ast.NodeTransformer):
        def visit_Call(self, node: ast.Call) -> ast.AST:
            self.generic_visit(node)
            return node.args[0] if evaluation.remembers(node, names) and node.args else node

    return ast.unparse(Unwrap().visit(evaluation.parse(code)))


def _called(node: ast.Call) -> str:
    """Return the last part of the called name, such as "where" for np.where()."""
    return ast.unparse(node.func).rpartition(".")[2]


def _asks(node: ast.AST, names: Mapping[str, Any]) -> bool:
    """Return whether this node tests for missing values, fills them in, or may do either."""
    if isinstance(node, ast.Compare):  # x != x is a test for NaN.
        return ast.dump(node.left) == ast.dump(node.comparators[0])
    if not isinstance(node, ast.Call):
        return False
    if ast.unparse(node.func) in ("C", "factor"):  # Its other arguments are contrasts.
        return False
    if _called(node) == "replace" and node.args:
        replaced = node.args[0].keys if isinstance(node.args[0], ast.Dict) else node.args[:1]
        return any(each and ast.unparse(each) in _SPELLINGS_OF_MISSING for each in replaced)
    return (
        _called(node) in _ASKING
        or any(keyword.arg in _ASKING_KEYWORDS for keyword in node.keywords)
        or any(_function_asks(evaluation.referent(each, names)) for each in [node.func, *node.args])
    )


def _function_asks(function: Any) -> bool:
    """Return whether the function is named in _ASKING or is the user's own."""
    if not callable(function):
        return False
    library = str(getattr(function, "__module__", "")).partition(".")[0]
    is_own = library not in _LIBRARIES and not isinstance(function, np.ufunc)
    is_own |= isinstance(function, np.vectorize)
    return is_own or getattr(function, "__name__", None) in _ASKING
