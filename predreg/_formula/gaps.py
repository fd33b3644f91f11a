"""Which columns an expression asks about missing values, as x.fillna(0) does of x.

A function of the user's own is always given the missing values, as statsmodels gives them.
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
_LIBRARIES = frozenset({"builtins", "formulaic", "math", "numpy", "pandas", "predreg", "scipy"})
_CHOOSING = frozenset({"where", "ifelse", "mask"})
_SPELLINGS_OF_MISSING = frozenset({"np.nan", "numpy.nan", "nan", "pd.NA", "None", "float('nan')"})


def asked_about(code: str, names: Mapping[str, Any]) -> set[str]:
    """The aliases whose missing values the code deals with itself."""
    nodes = list(ast.walk(evaluation.parse(code)))
    asking = [node for node in nodes if _asks(node, names)]
    # In where(c, a, b), a gap in a matters only if a is chosen, and then it shows.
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
    return any(evaluation.remembers(node, names) for node in ast.walk(evaluation.parse(code)))


def without_transforms(code: str, names: Mapping[str, Any]) -> str:
    """The code with center(x) and its kin replaced by x: missing in the same rows, unlearned."""

    class Unwrap(ast.NodeTransformer):
        def visit_Call(self, node: ast.Call) -> ast.AST:
            self.generic_visit(node)
            return node.args[0] if evaluation.remembers(node, names) and node.args else node

    return ast.unparse(Unwrap().visit(evaluation.parse(code)))


def _called(node: ast.Call) -> str:
    return ast.unparse(node.func).rpartition(".")[2]


def _asks(node: ast.AST, names: Mapping[str, Any]) -> bool:
    if isinstance(node, ast.Compare):  # x != x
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
    """Whether it is one of the asking functions, or the user's own."""
    if not callable(function):
        return False
    library = str(getattr(function, "__module__", "")).partition(".")[0]
    is_own = library not in _LIBRARIES and not isinstance(function, np.ufunc)
    is_own |= isinstance(function, np.vectorize)
    return is_own or getattr(function, "__name__", None) in _ASKING
