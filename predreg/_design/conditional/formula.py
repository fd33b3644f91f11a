"""`conditional=` as the right side of a formula, which is evaluated on the rows' own columns."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from predreg._core.errors import InputError
from predreg._core.types import Array, Index, Mask
from predreg._design import predicted
from predreg._design.conditional import claims
from predreg._design.conditional.base import Features, check_width
from predreg._design.encoded import Encoded
from predreg._design.per_row import PerRowOption, unused_option
from predreg._formula import gaps, parsing, scope, syntax
from predreg._formula.expressions import Expressions
from predreg._formula.formulaic_guard import Categories
from predreg._formula.table import Table
from predreg._formula.terms import Factor, Terms
from predreg._tables import categories
from predreg._tables.categories import Unseen
from predreg._tables.missing import complete_rows
from predreg._tables.source import Source


@dataclass(frozen=True)
class FormulaReader:
    """Turns rows into features.

    These are the columns of the terms, and then a further column for each categorical factor. That
    column marks the levels that no calibration row has. It is 0 in all calibration rows, so a new
    row with such a level is outside their span, and gets infinite bounds.
    """

    description: str
    terms: Terms
    expressions: Expressions
    uses_prediction: bool

    is_formula = True

    @property
    def input_columns(self) -> list[Hashable]:
        names = self.expressions.names.values()
        return [name for name in names if not (self.uses_prediction and name == predicted.NAME)]

    @property
    def categorical(self) -> list[int]:
        """The positions of the categorical factors."""
        return [i for i, factor in enumerate(self.terms.factors) if factor.levels is not None]

    @property
    def width(self) -> int:
        return len(self.terms.labels) + len(self.categorical)

    def attach(
        self, option: PerRowOption, encoded: Encoded, given: Any, unseen: Unseen | None
    ) -> Encoded:
        if given is not None:
            raise unused_option(option.name)
        frame = _frame_of(encoded, encoded.source, self.uses_prediction, self.description)
        table, lacking = self.expressions.read(frame, self.terms.codes, "new")
        encoded = encoded.only(complete_rows(lacking, frame.index))
        return encoded.along_with(features=self.features(table.keep(encoded.complete)))

    def features(self, table: Table) -> Array:
        if not len(table.index):
            return np.empty((0, self.width))
        values = [self._values(factor, table) for factor in self.terms.factors]
        are_unseen = [values[i] < 0 for i in self.categorical]
        for i in self.categorical:
            values[i] = np.maximum(values[i], 0)
        return np.column_stack([self.terms.matrix(values, len(table.index)), *are_unseen])

    def _values(self, factor: Factor, table: Table) -> Any:
        """Return what `Factor.values` does, but -1 for a level that calibration lacked."""
        if factor.levels is None:
            return factor.values(self.expressions, table)
        value = self.expressions.evaluate(factor.code, table)
        if not isinstance(value, Categories):
            return factor.values(self.expressions, table)  # This raises the usual error.
        title = self.expressions.title(factor.code)
        is_seen = ~Unseen().among(value.values, factor.levels, title)
        codes = np.full(len(is_seen), -1)
        seen = value.values if is_seen.all() else value.values[is_seen]
        codes[is_seen] = categories.level_codes(seen, factor.levels, title, table.index[is_seen])
        return codes

    def named_terms(self) -> list[tuple[str, Index]]:
        terms = self.terms
        names = [syntax.spelt_out(code, self.expressions.names) for code in terms.codes]
        owners = [
            [names[factor] for factor in sorted(part.factor for part in block)]
            for block, columns in zip(terms.blocks, terms.slices, strict=True)
            for _ in range(columns.start, columns.stop)
        ]
        return claims.with_columns([*owners, *([names[i]] for i in self.categorical)])


@dataclass(frozen=True)
class PendingFormula:
    """A formula that has been parsed, and has learned nothing yet. It implements `Pending`.

    Attributes
    ----------
    source : a copy of the columns, and of any vectors of the user's, that the formula uses
    terms : the codes of the factors of each term
    """

    description: str
    source: Source
    terms: list[list[str]]
    expressions: Expressions
    uses_prediction: bool
    gaps: dict[str, Mask]

    @classmethod
    def parse(cls, given: str, source: Source, response: Sequence[Hashable]) -> "PendingFormula":
        """Check the formula against the rows. A "." leaves out the `response` columns."""
        text = given.strip().removeprefix("~").strip()
        has_own_column = source.frame is not None and predicted.NAME in source.frame.columns
        frame = (source if has_own_column else predicted.with_prediction(source, 1.0)).frame
        assert frame is not None
        resolver = syntax.Resolver(frame, scope.callers_names())
        not_in_dot = {*response} if has_own_column else {*response, predicted.NAME}
        try:
            terms = parsing.parse_terms("conditional", text, resolver, not_in_dot)
        except InputError:
            if source.frame is None:
                raise source.no_named_columns(given, "conditional") from None
            raise
        codes = _codes_of(terms)
        expressions = Expressions.of(resolver, codes)
        uses_prediction = not has_own_column and predicted.NAME in expressions.names.values()
        lacking = expressions.read(resolver.frame, codes, "data")[1]
        used = resolver.frame[list(dict.fromkeys(expressions.names.values()))]
        source = Source(source.index, source.labelled, used).snapshot()
        return cls(text, source, terms, expressions, uses_prediction, lacking)

    def learn(self, encoded: Encoded, is_fitting: Mask, is_scored: Mask) -> Features:
        # A model can be fitted twice, so what is learned must not stay in this record.
        expressions = replace(self.expressions, state={})
        codes = _codes_of(self.terms)
        frame = _frame_of(encoded, self.source, self.uses_prediction, self.description)
        table = expressions.read(frame, codes, "data")[0].keep(encoded.complete)
        scored = table.keep(is_scored)
        if is_fitting.any():
            for code in codes:
                if gaps.has_transform(code, expressions.scope()):
                    expressions.learn(code, table.keep(is_fitting))
        check_width(self._widths(expressions, scored), len(scored.index))
        terms = Terms.learn(self.terms, True, expressions, scored, keep_unused=False)
        reader = FormulaReader(self.description, terms, expressions, self.uses_prediction)
        matrix = reader.features(scored)
        is_fixed = is_fitting.any() or claims.span_is_fixed(self.terms, expressions)
        covered = claims.covered(self.terms, terms, expressions, scored)
        return Features(reader, matrix, reader.named_terms(), covered, not is_fixed)

    def _widths(self, expressions: Expressions, table: Table) -> dict[str, int]:
        """Return how many columns each term has at least, before any matrix is built."""
        sizes = {}
        for code in _codes_of(self.terms):
            value = expressions.learn(code, table)
            if isinstance(value, Categories):
                sizes[code] = categories.count_levels(value.values) - 1
            else:
                sizes[code] = value.shape[1]
        return {
            claims.name_of(term, expressions): math.prod(sizes[code] for code in term)
            for term in self.terms
        }


def _codes_of(terms: list[list[str]]) -> list[str]:
    return list(dict.fromkeys(code for term in terms for code in term))


def _frame_of(encoded: Encoded, source: Source, uses_prediction: bool, text: str) -> pd.DataFrame:
    """Return the columns of all the user's rows, with the prediction if the formula uses it."""
    if uses_prediction:
        assert encoded.prediction is not None
        source = predicted.with_prediction(source, encoded.restored(encoded.prediction))
    if source.frame is None:
        raise InputError(
            f"conditional={text!r} needs named columns, but these rows have none. Give them as a "
            "table, as in the fit."
        )
    return source.frame
