"""A design given by a formula."""

import ast
import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from predreg._core.errors import InputError, InputTypeError, warn
from predreg._core.types import Array, Index, Mask
from predreg._design import columns, evaluation, formulaic_guard, frames, scope, syntax, transforms
from predreg._design.encoded import Encoded, Source, complete_rows, refuse_no_rows_left
from predreg._design.expressions import Expressions
from predreg._design.table import Table
from predreg._design.terms import Terms
from predreg._estimators.containers import Coded
from predreg._estimators.sample import Rows

_DROP_REMEDY = 'Fill it in, or use missing="drop".'
_PLAIN_CATEGORY = re.compile(r"(_c\d+_)|(?:C|factor)\((_r\d+_)(?:,.*)?\)")
_RANDOM_EFFECT = re.compile(r"(?<![\w)\]])\((?:[^()|]|\([^()]*\))*\|\|?(?P<group>[^()|]+)\)")


@dataclass(frozen=True)
class FormulaDesign:
    """A formula, with all that it learned from the training rows. Code here uses aliases."""

    description: str
    intercept: bool
    response_code: str
    offsets: list[str]
    terms: Terms
    expressions: Expressions
    transform: str | None

    @property
    def response(self) -> str:
        return syntax.split_formula(self.description)[0]

    @property
    def labels(self) -> list[Hashable]:
        return list(self.terms.labels)

    @property
    def spans_constant(self) -> bool:
        """Whether there is an intercept, or a set of indicators that adds up to one."""
        return self.intercept or self.terms.has_full_indicators

    def encode(self, new: Any, *, argument: str = "new", missing: str | None = None) -> Encoded:
        """New rows; or, with a policy for `missing`, further training rows with their responses."""
        codes = [*self.terms.codes, *self.offsets, *([self.response_code] if missing else [])]
        frame = frames.require_frame(new, argument, set(self.expressions.wanted(codes).values()))
        table, gaps = self.expressions.read(frame, codes, argument)
        complete = complete_rows(gaps, frame.index, _DROP_REMEDY if missing == "raise" else None)
        return self._encoded(frame, complete, table.keep(complete), missing is not None)

    def responses(self, source: Source, given: Any) -> Array:
        code, expressions, frame = self.response_code, self.expressions, source.frame
        names = expressions.wanted([code]).values()
        is_plain = code in expressions.names
        if is_plain or frame is None or not any(source.is_column(given, name) for name in names):
            return source.numbers(given, "y")
        table, gaps = expressions.read(frame, [code], "new")
        complete = complete_rows(gaps, frame.index)
        values = np.full(len(frame), np.nan)
        if complete.any():
            # A batch fit allows y / y.max() on the left, which other rows cannot reproduce.
            evaluated = expressions.evaluate(code, table.keep(complete), check=True)
            values[complete] = expressions.numbers(evaluated, code, "response")
        return values

    def coded_columns(self) -> dict[Hashable, Coded]:
        """Where X holds each categorical column of the data that is a term by itself."""
        coded = {}
        for block, columns_of_x in zip(self.terms.blocks, self.terms.slices, strict=True):
            factor = self.terms.factors[block[0].factor]
            column = _PLAIN_CATEGORY.fullmatch(factor.code)
            if len(block) == 1 and factor.levels is not None and column:
                coding = self.terms.coded(block[0], np.arange(len(factor.levels)))
                name = self.expressions.names[column[1] or column[2]]
                if str(name) not in self.terms.labels:
                    coded[name] = Coded(columns_of_x, coding, factor.levels)
        return coded

    def category_codes(self, frame: pd.DataFrame) -> list[Index]:
        """For each categorical factor, the level of each of these complete rows."""
        table = self.expressions.read(frame, self.terms.codes, "data")[0]
        categorical = (factor for factor in self.terms.factors if factor.levels is not None)
        return [np.asarray(f.values(self.expressions, table), dtype=np.intp) for f in categorical]

    def _encoded(self, frame: pd.DataFrame, complete: Mask, table: Table, with_y: bool) -> Encoded:
        def numbers(code: str, role: str) -> Any:
            if not len(table.index):
                return np.empty(0)
            return self.expressions.numbers(self.expressions.evaluate(code, table), code, role)

        y = numbers(self.response_code, "response") if with_y else None
        offsets = [numbers(code, "offset") for code in self.offsets]
        X = self.terms.matrix(self.expressions, table)
        rows = Rows(X, np.sum(offsets, axis=0) if offsets else None)
        return Encoded(Source(frame.index, True, frame), complete, rows, y)


def learn_formula(
    formula: Any,
    frame: pd.DataFrame,
    missing: str,
    other_gaps: Mapping[str, Mask],
    stream: bool = False,
) -> tuple[FormulaDesign, Encoded]:
    """Read the training rows. `other_gaps` marks rows that lack something the formula does not use.

    A `stream` will get more training rows, so it keeps categories that are declared but unused.
    """
    if not isinstance(formula, str):
        raise InputTypeError(
            f"formula must be a string such as 'y ~ x'; got {type(formula).__name__}. "
            "For arrays use from_arrays(X, y)."
        )
    resolver = syntax.Resolver(frame, scope.callers_names())
    response, intercept, terms, offsets = _parse(formula, resolver)
    codes = [response, *(code for term in terms for code in term), *offsets]
    expressions = Expressions.of(resolver, codes)
    table, gaps = expressions.read(resolver.frame, codes, "data")
    gaps = {**gaps, **other_gaps}
    complete = complete_rows(gaps, frame.index, _DROP_REMEDY if missing == "raise" else None)
    refuse_no_rows_left(gaps, complete)
    table = table.keep(complete)
    if not len(table.index) and not stream:
        raise InputError("data has no rows.")

    expressions.learn(response, table, by_row=stream)
    for code in offsets:
        expressions.learn(code, table)
    learned = Terms.learn(terms, intercept, expressions, table, keep_unused=stream)
    if expressions.state and len(table.index) < 2:
        raise InputError(
            f"{formula!r} has a transform that learns from the training rows, but there are only "
            f"{len(table.index)}. Start from more rows, or use fixed terms such as I(x^2)."
        )
    transform = transforms.recognise(response, expressions.scope())
    design = FormulaDesign(formula, intercept, response, offsets, learned, expressions, transform)
    encoded = design._encoded(frame, complete, table, with_y=True)
    if any(len(block) > 1 for block in learned.blocks):
        columns.refuse_infinite(encoded.rows.X, "An interaction", table.index)
    return design, encoded


def _parse(formula: str, resolver: syntax.Resolver) -> tuple[str, bool, list[list[str]], list[str]]:
    """(response, intercept, terms, offsets). As in R, the left side is plain arithmetic."""
    written_left, written_right = syntax.split_formula(formula)
    _refuse_several_responses(formula, written_left)
    left, right = resolver.rewrite(written_left), resolver.rewrite(written_right)
    in_response = {resolver.names[alias] for alias in syntax.aliases_in(left)}
    dot = [resolver.alias(str(name)) for name in resolver.frame.columns if name not in in_response]
    try:
        intercept, terms = formulaic_guard.parse(syntax.with_chains_quoted(right), dot)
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
        if "offset(" in code:
            raise InputError(f"In {formula!r}, offset() must be a term of its own.")
        if code == left:
            raise InputError(f"In {formula!r}, the response is also a predictor. Remove it there.")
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
    return left, intercept, terms, offsets


def _refuse_several_responses(formula: str, left: str) -> None:
    try:
        # Quoted names need not be Python, and only the shape matters here.
        tree = evaluation.parse(re.sub(r"`[^`]*`", "name", left))
    except SyntaxError:
        return
    is_bound = isinstance(tree, ast.Call) and ast.unparse(tree.func) in ("cbind", "c")
    if is_bound or isinstance(tree, ast.List | ast.Tuple):
        raise InputError(
            f"{formula!r} has several responses, but an interval is for one. Fit a model for each "
            "response. For successes and failures, model the share: s / (s + f) ~ x."
        )
