"""Learning a formula from the training rows, and applying it to other rows.

`learn` is the entry point. It returns a `Formula`, which turns later tables into the same columns.
"""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from predreg._core.errors import InputError, InputTypeError
from predreg._core.types import Array, Mask
from predreg._estimators.containers import Coded
from predreg._estimators.sample import Rows
from predreg._formula import scope, syntax, transforms
from predreg._formula.expressions import Expressions
from predreg._formula.parsing import ONE_RESPONSE, parse
from predreg._formula.table import Table
from predreg._formula.terms import Terms
from predreg._tables import columns
from predreg._tables.categories import Unseen
from predreg._tables.missing import complete_rows, refuse_no_rows_left
from predreg._tables.source import Source

_DROP_REMEDY = 'Fill it in, or use missing="drop"; or missing="pass", if the estimator can.'
# This matches code that is one column, either bare or as the first argument of C() or factor().
_PLAIN_CATEGORY = re.compile(r"(_c\d+_)|(?:C|factor)\((_r\d+_)(?:,.*)?\)")


@dataclass(frozen=True)
class Evaluated:
    """The arrays for the complete rows of a table.

    Attributes
    ----------
    complete : a mask over all rows of the table
    rows : the matrix, the offset and the other arrays that estimators see
    y : the responses, or None if they were not asked for
    without_trials : how many rows were left out because their binomial response has no trials
    """

    complete: Mask
    rows: Rows
    y: Array | None
    without_trials: int = 0


@dataclass(frozen=True)
class Formula:
    """A formula, with all that it learned from the training rows.

    Its code refers to each column by an alias, which `expressions` translates.

    Attributes
    ----------
    description : the formula as the user wrote it
    response_code, offsets : the code of the left side, and of each offset()
    terms : the columns of the matrix
    transform : the function applied to the response, such as "log", if it can be undone; else None
    trials_code : the code of the number of trials, if the response is cbind(successes, failures)
    passes_missing : whether a row with missing predictors counts as complete
    """

    description: str
    intercept: bool
    response_code: str
    offsets: list[str]
    terms: Terms
    expressions: Expressions
    transform: str | None
    trials_code: str | None
    passes_missing: bool

    @property
    def response(self) -> str:
        return syntax.split_formula(self.description)[0]

    @property
    def response_columns(self) -> list[str]:
        return [str(name) for name in self.expressions.wanted([self.response_code]).values()]

    @property
    def input_columns(self) -> list[Hashable]:
        return list(self.expressions.wanted([*self.terms.codes, *self.offsets]).values())

    @property
    def labels(self) -> list[Hashable]:
        return list(self.terms.labels)

    @property
    def spans_constant(self) -> bool:
        """Whether there is an intercept, or a set of indicators that adds up to one."""
        return self.intercept or self.terms.has_full_indicators

    def evaluate_new(self, frame: pd.DataFrame, unseen: Unseen | None) -> Evaluated:
        """Return the arrays for new rows, which need no response.

        A level that training lacked is an error if `unseen` is None. Otherwise its row is left out,
        and the level is noted in `unseen`.
        """
        table, gaps = _read(
            self.expressions, frame, self.terms.codes, self.offsets, self.passes_missing, "new"
        )
        complete = complete_rows(gaps, frame.index)
        if self.expressions.sees_any_gaps:
            complete[complete] = ~self.terms.unseen_gaps(self.expressions, table.keep(complete))
        if unseen is not None:
            complete[complete] = ~self.terms.unseen(self.expressions, table.keep(complete), unseen)
        return self._evaluate(complete, table.keep(complete), with_y=False)

    def evaluate_training(self, frame: pd.DataFrame, missing: str) -> Evaluated:
        """Return the arrays for further training rows, with their responses."""
        others = [*self.offsets, self.response_code]
        table, gaps = _read(
            self.expressions, frame, self.terms.codes, others, self.passes_missing, "data"
        )
        complete = complete_rows(gaps, frame.index, _DROP_REMEDY if missing == "raise" else None)
        return self._evaluate(complete, table.keep(complete), with_y=True)

    def responses(self, source: Source, given: Any) -> Array:
        """Return the responses of new rows on the modelled scale, with NaN where missing.

        If `given` is a column that the left side uses, the left side is evaluated on the rows. For
        log(y) ~ x, the column y thus gives log(y). Other values are taken as they are.
        """
        code = self.response_code
        expressions = self.expressions
        frame = source.frame
        names = expressions.wanted([code]).values()
        is_plain = code in expressions.names
        if is_plain or frame is None or not any(source.is_column(given, name) for name in names):
            return source.numbers(given, "y")
        table, gaps = expressions.read(frame, [code], "new")
        complete = _with_trials(
            expressions, self.trials_code, table, complete_rows(gaps, frame.index)
        )
        values = np.full(len(frame), np.nan)
        if complete.any():
            # A batch fit allows y / y.max() on the left, which other rows cannot reproduce.
            evaluated = expressions.evaluate(code, table.keep(complete), check=True)
            values[complete] = expressions.numbers(evaluated, code, "response")
        return values

    def coded_columns(self) -> dict[Hashable, Coded]:
        """Return where and how X codes each categorical column that is a term by itself."""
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

    def _evaluate(self, complete: Mask, table: Table, with_y: bool) -> Evaluated:
        """Return the arrays for `table`, which holds only the rows that are `complete`."""
        numbers = partial(_numbers, self.expressions, table=table)
        y = numbers(self.response_code, role="response") if with_y else None
        trials = numbers(self.trials_code, role="trials") if with_y and self.trials_code else None
        offsets = [numbers(code, role="offset") for code in self.offsets]
        values = self.terms.evaluate(self.expressions, table)
        return Evaluated(complete, self.terms.rows(values, offsets, len(table.index), trials), y)


def learn(
    formula: Any,
    frame: pd.DataFrame,
    missing: str,
    other_gaps: Mapping[str, Mask],
    *,
    stream: bool,
    wanted: Mask | bool,
    may_absorb: bool,
) -> tuple[Formula, Evaluated]:
    """Return the formula as learned from the training rows, and the arrays for those rows.

    Parameters
    ----------
    missing : "drop", "raise" or "pass", which says what becomes of a row with a missing value
    other_gaps : masks of the rows that lack something outside the formula, such as a weight
    stream : whether more training rows will follow. If so, levels that are declared but unused are
        kept, and the table may be empty.
    wanted : a mask of the rows to use, or True for all. The others are left out without an error.
    may_absorb : whether a factor of many levels may be left to the estimator, with no columns in X
    """
    if not isinstance(formula, str):
        raise InputTypeError(
            f"formula must be a string such as 'y ~ x'; got {type(formula).__name__}. "
            "For arrays use from_arrays(X, y), and for a statsmodels fit from_model(fitted)."
        )
    resolver = syntax.Resolver(frame, scope.callers_names())
    response, trials, intercept, terms, offsets = parse(formula, resolver)
    if trials and stream:
        raise InputError("The on-line predictors take no weights, so they cannot take cbind().")
    codes = list(dict.fromkeys(code for term in terms for code in term))
    passes = missing == "pass"
    expressions = Expressions.of(resolver, [response, *codes, *offsets])
    table, gaps = _read(expressions, resolver.frame, codes, [response, *offsets], passes, "data")
    gaps = {**gaps, **other_gaps}
    complete = complete_rows(gaps, frame.index, _DROP_REMEDY if missing == "raise" else None)
    refuse_no_rows_left(gaps, complete)
    count = np.count_nonzero(complete & wanted)
    complete = _with_trials(expressions, trials, table, complete & wanted)
    table = table.keep(complete)
    if not len(table.index) and not stream:
        raise InputError("data has no rows." if not len(frame) else "Every row has a weight of 0.")

    expressions.learn(response, table, by_row=stream)
    for code in offsets:
        expressions.learn(code, table)
    learned = Terms.learn(terms, intercept, expressions, table, stream, may_absorb)
    if expressions.state and len(table.index) < 2:
        raise InputError(
            f"{formula!r} has a transform that learns from the training rows, but there are only "
            f"{len(table.index)}. Start from more rows, or use fixed terms such as I(x^2)."
        )
    result = Formula(
        description=formula,
        intercept=intercept,
        response_code=response,
        offsets=offsets,
        terms=learned,
        expressions=expressions,
        transform=transforms.recognise(response, expressions.scope()),
        trials_code=trials,
        passes_missing=passes,
    )
    evaluated = result._evaluate(complete, table, with_y=True)
    if any(len(block) > 1 for block in learned.blocks):
        columns.refuse_infinite(evaluated.rows.X, "An interaction", table.index)
    return result, replace(evaluated, without_trials=int(count - complete.sum()))


def _read(
    expressions: Expressions,
    frame: pd.DataFrame,
    predictors: list[str],
    others: list[str],
    passes_missing: bool,
    argument: str,
) -> tuple[Table, dict[str, Mask]]:
    """Return the columns that the code uses, and masks of the gaps that make a row incomplete.

    With `passes_missing`, only gaps in the `others`, such as the response and the offsets, count.
    The table then records the rows in which each of the `predictors` is present.
    """
    table, gaps = expressions.read(frame, [*others, *predictors], argument)
    if not passes_missing:
        return table, gaps
    present = {
        code: complete_rows(expressions.read(frame, [code], argument)[1], frame.index)
        for code in predictors
    }
    table = replace(table, present={code: rows for code, rows in present.items() if not rows.all()})
    return table, expressions.read(frame, others, argument)[1]


def _numbers(expressions: Expressions, code: str, table: Table, role: str) -> Array:
    if not len(table.index):
        return np.empty(0)
    return expressions.numbers(expressions.evaluate(code, table), code, role)


def _with_trials(expressions: Expressions, code: str | None, table: Table, complete: Mask) -> Mask:
    """Return the mask `complete` without the rows whose binomial response has no trials.

    `code` computes the number of trials. It is None for any other kind of response.
    """
    if code is None:
        return complete
    counts = np.zeros(len(complete))
    counts[complete] = _numbers(expressions, code, table.keep(complete), "number of trials")
    if (bad := (counts < 0) | (counts % 1 != 0)).any():
        row = columns.row_at(table.index, bad.argmax())
        raise InputError(f"cbind() adds up to {counts[bad][0]:g} in " + row + f". {ONE_RESPONSE}")
    return counts > 0
