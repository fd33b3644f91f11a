"""Splitting the text of a formula into its parts, and refusing mistakes that show in the text."""

import ast
import re
from collections.abc import Container, Hashable
from typing import Any, NamedTuple

from predreg._core.errors import InputError, warn
from predreg._core.sizes import SizeError
from predreg._formula import evaluation, formulaic_guard, scope, syntax

# This matches a term in the style of lme4, such as (1 | school).
_RANDOM_EFFECT = re.compile(r"(?<![\w)\]])\((?:[^()|]|\([^()]*\))*\|\|?(?P<group>[^()|]+)\)")
ONE_RESPONSE = (
    "An interval is for one response, so fit a model for each. cbind(successes, failures) is for "
    "counts of the two outcomes of some trials."
)


class Parsed(NamedTuple):
    """The parts of a formula, as code with aliases.

    Each term is a list of the factors that it multiplies. `trials` is None unless the response is
    cbind(successes, failures).
    """

    response: str
    trials: str | None
    intercept: bool
    terms: list[list[str]]
    offsets: list[str]


def parse(formula: str, resolver: syntax.Resolver) -> Parsed:
    """Return the parts of the formula.

    As in R, the left side is plain arithmetic, and only the right side has formula operators.
    """
    written_left, written_right = syntax.split_formula(formula)
    left, trials = _response(formula, written_left, resolver)
    in_response = {resolver.names[alias] for alias in syntax.aliases_in(left)}
    intercept, terms, offsets = _right_side(formula, written_right, resolver, in_response)
    if any(left in term for term in terms):
        raise InputError(f"In {formula!r}, the response is also a predictor. Remove it there.")
    return Parsed(left, trials, intercept, terms, offsets)


def parse_terms(
    option: str, text: str, resolver: syntax.Resolver, not_in_dot: Container[Hashable]
) -> list[list[str]]:
    """Return the terms of an option that is only the right side of a formula."""
    if not text or syntax.has_left_side(text):
        raise InputError(
            f"{option} must be the right side of a formula, such as 'region + bs(age, df=4)'; "
            f"got {text!r}."
        )
    _, terms, offsets = _right_side(text, text, resolver, not_in_dot)
    if offsets:
        raise InputError(f"{option} takes no offset(). Write its argument as a term.")
    return terms


def response_columns(formula: Any, frame: Any) -> list[Hashable]:
    """Return the columns on the left side of a formula. If it is no string, there are none."""
    if not isinstance(formula, str):
        return []
    resolver = syntax.Resolver(frame, scope.callers_names())
    _response(formula, syntax.split_formula(formula)[0], resolver)
    return list(resolver.names.values())


def _right_side(
    formula: str, written_right: str, resolver: syntax.Resolver, not_in_dot: Container[Hashable]
) -> tuple[bool, list[list[str]], list[str]]:
    """Return whether there is an intercept, the terms and the offsets."""
    right = resolver.rewrite(written_right)
    dot = [resolver.alias(str(name)) for name in resolver.frame.columns if name not in not_in_dot]
    try:
        intercept, terms = formulaic_guard.parse(syntax.with_chains_quoted(right), dot)
    except SizeError:
        raise
    except Exception as error:
        if effect := _RANDOM_EFFECT.search(written_right):
            group = effect["group"].strip()
            raise InputError(
                f"{effect.group()} in {formula!r} is a random effect, which predreg does not fit. "
                f"Leave it out and pass groups={group!r}, which holds out each group's rows "
                f"together, to predict for new groups; or write C({group}) for the known ones."
            ) from error
        cause = syntax.spelt_out(str(error).splitlines()[0], resolver.names).rstrip(".")
        raise InputError(f"The formula {formula!r} cannot be read: {cause}.") from error

    offsets = [term[0] for term in terms if len(term) == 1 and term[0].startswith("offset(")]
    terms = [term for term in terms if term[0] not in offsets or len(term) > 1]
    for code in (code for term in terms for code in term):
        if re.search(r"(?<![\w.])offset\(", code):
            raise InputError(f"In {formula!r}, offset() must be a term of its own.")
        if not syntax.aliases_in(code):
            raise InputError(
                f"In {formula!r}, the term {code!r} uses no column of the data. Check its "
                "spelling, make it a column, or put arithmetic inside I()."
            )
        name = str(resolver.names.get(code))
        unnamed = re.fullmatch(r"Unnamed: \d+", name) and name not in formula
        if unnamed and resolver.frame[name].notna().any():
            warn(
                f"The '.' in the formula takes in the column {name!r}, which looks like saved "
                "row numbers. Read the file with index_col=0, or drop the column."
            )
    return intercept, terms, offsets


def _response(formula: str, left: str, resolver: syntax.Resolver) -> tuple[str, str | None]:
    """Return the code of the response, and the code of the number of trials or None.

    For cbind(s, f), the response is the share s / (s + f) and the number of trials is s + f.
    """
    is_binomial = re.fullmatch(r"cbind\s*(\(.*\))", left, re.DOTALL)
    code = resolver.rewrite(is_binomial[1] if is_binomial else left)
    try:
        tree = evaluation.parse(code)
    except SyntaxError:
        return code, None
    parts = list(map(ast.unparse, tree.elts)) if isinstance(tree, ast.List | ast.Tuple) else []
    if is_binomial and len(parts) == 2:
        trials = f"({parts[0]}) + ({parts[1]})"
        return f"({parts[0]}) / ({trials})", trials
    if parts or code.startswith("c("):
        raise InputError(f"{formula!r} has several responses. {ONE_RESPONSE}")
    return code, None
