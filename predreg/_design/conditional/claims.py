"""What the terms of a formula in `conditional=` guarantee, and whether they do so exactly."""

import ast

import numpy as np

from predreg._core.types import Index
from predreg._formula import evaluation, formulaic_guard, gaps, syntax
from predreg._formula.expressions import Expressions
from predreg._formula.table import Table
from predreg._formula.terms import Terms

# Beside an intercept, what these learn changes their columns but not the span of those columns.
_RESCALING = ("center", "scale", "standardize", "poly")


def name_of(term: list[str], expressions: Expressions) -> str:
    return ":".join(syntax.spelt_out(code, expressions.names) for code in term)


def with_columns(owners: list[list[str]]) -> list[tuple[str, Index]]:
    """Return each term with its own columns and those of the terms that it contains.

    `owners` has the factors of each column's term. Main effects come first in the result.
    """
    return [
        (":".join(term), np.flatnonzero([set(owner) <= set(term) for owner in owners]))
        for term in sorted(dict.fromkeys(map(tuple, owners)), key=len)
    ]


def covered(terms: list[list[str]], learned: Terms, expressions: Expressions, table: Table) -> str:
    """Return the groups whose indicators the terms span, in words. `table` has their rows."""
    grouping = {
        factor.code
        for position, factor in enumerate(learned.factors)
        if _is_condition(factor.code, expressions, table) or _has_all_levels(learned, position)
    }
    names = {code: name_of([code], expressions) for code in learned.codes}
    return described(
        [[names[code] for code in term] for term in terms], {names[code] for code in grouping}
    )


def described(terms: list[list[str]], grouping: set[str]) -> str:
    """Say what terms with these factors cover, where the factors in `grouping` define groups."""
    cells = [term for term in terms if grouping.issuperset(term)]
    largest = [term for term in cells if not any(set(term) < set(other) for other in cells)]
    single = [term[0] for term in largest if len(term) == 1]
    groups = ["each level of " + _in_words(single, "and of ")] if single else []
    groups += ["each combination of " + _in_words(term) for term in largest if len(term) > 1]
    numeric = [":".join(term) for term in terms if term not in cells]
    text = "; ".join(groups) if groups else "all rows together"
    if numeric:
        text += (
            f". Coverage is also balanced along {_in_words(numeric)}, which promises nothing for "
            "one value or range of a term that has more than two values"
        )
    return text


def _in_words(names: list[str], last: str = "and ") -> str:
    if len(names) == 1:
        return names[0]
    return (", " + last.removeprefix("and ")).join(names[:-1]) + f" {last}{names[-1]}"


def _is_condition(code: str, expressions: Expressions, table: Table) -> bool:
    return expressions.is_condition(code, expressions.evaluate(code, table.take(slice(1))))


def _has_all_levels(terms: Terms, position: int) -> bool:
    """Whether a factor is categorical, with contrasts that tell all its levels apart."""
    if (levels := terms.factors[position].levels) is None:
        return False
    codings = (part.coding for block in terms.blocks for part in block if part.factor == position)
    return all(
        np.linalg.matrix_rank(np.column_stack([np.ones(len(levels)), coding])) == len(levels)
        for coding in codings
        if coding is not None
    )


def _has_margins(term: list[str], present: set[frozenset[str]]) -> bool:
    """Whether each product of some of the term's factors is a term too."""
    lower = [frozenset(term) - {code} for code in term]
    return all(
        not each or (each in present and _has_margins(list(each), present)) for each in lower
    )


def span_is_fixed(terms: list[list[str]], expressions: Expressions) -> bool:
    """Return whether the span of the terms is the same whichever rows their transforms learn from.

    The theorem needs that, since it treats the new row like the calibration rows. A transform that
    is not known to keep the span counts as changing it.
    """
    names = expressions.scope()
    present = set(map(frozenset, terms))
    return all(
        _keeps_span(code, expressions) and _has_margins(term, present)
        for term in terms
        for code in term
        if gaps.has_transform(code, names)
    )


def _keeps_span(code: str, expressions: Expressions) -> bool:
    names = expressions.scope()
    call = evaluation.parse(code)
    transforms = [node for node in ast.walk(call) if evaluation.remembers(node, names)]
    if not isinstance(call, ast.Call) or transforms != [call]:
        return False
    function = evaluation.referent(call.func, names)
    built_in = formulaic_guard.functions()
    if any(function is built_in[name] for name in _RESCALING):
        return True
    # Without df, bs() learns only its outer knots, and it continues as a polynomial beyond them.
    keywords = {keyword.arg for keyword in call.keywords}
    is_plain = len(call.args) == 1 and keywords <= {"knots", "degree", "lower_bound", "upper_bound"}
    return function is built_in["bs"] and is_plain
