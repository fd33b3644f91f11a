"""Reading a per-row option that holds numbers or strata, in training and for new rows."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from predreg._core.errors import InputError
from predreg._core.messages import compose, keyword
from predreg._core.types import Array, Index, Mask
from predreg._design.encoded import Encoded
from predreg._design.per_row import Holds, PerRowOption
from predreg._formula import scope, syntax
from predreg._formula.expressions import Expressions
from predreg._tables import categories, columns, text
from predreg._tables.categories import Unseen
from predreg._tables.crossing import crossed
from predreg._tables.missing import complete_rows
from predreg._tables.source import Source


@dataclass(frozen=True)
class NumberReader:
    """Reads an option such as `scale=`.

    If the option was an expression, `code` and `expressions` compute it. If it was given as
    values, they are None, and new rows must be given their values too.
    """

    description: str
    code: str | None = None
    expressions: Expressions | None = None

    @classmethod
    def learn(cls, option: PerRowOption, given: Any, source: Source) -> tuple[Self, Array]:
        """Return the reader, and the value of each training row.

        `given` is the name of a column, an expression in the columns, or a value for each row.
        """
        if not isinstance(given, str):
            reader = cls("known, given with the rows")
            return reader, reader.read(option, source, given)
        if source.frame is None:
            raise source.no_named_columns(given, option.name)
        resolver = syntax.Resolver(source.frame, scope.callers_names())
        is_column = given in resolver.frame.columns
        code = resolver.alias(given) if is_column else resolver.rewrite(given).strip()
        expressions = Expressions.of(resolver, [code])
        table, gaps = expressions.read(resolver.frame, [code], "data")
        expressions.learn(code, table.keep(complete_rows(gaps, source.index)))
        reader = cls(given, code, expressions)
        return reader, reader.read(option, replace(source, table=resolver.frame), None)

    @property
    def input_columns(self) -> list[Hashable]:
        return [] if self.expressions is None else list(self.expressions.names.values())

    def read(self, option: PerRowOption, source: Source, given: Any) -> Array:
        """Return the value of every row, with NaN where it is missing.

        The values are `given`, or are computed from the columns of `source` if that is None.
        """
        name = option.name
        values = self._evaluate(name, source) if given is None else source.numbers(given, name)
        if option.holds is Holds.POSITIVE_NUMBERS:
            is_bad = values <= 0
            allowed = "positive"
            remedy = "Add a constant"
        else:
            is_bad = values < 0
            allowed = "at least 0"
            remedy = "Correct the value"
        if is_bad.any():
            raise InputError(
                f"{name} must be {allowed}, but is {values[is_bad][0]:g} in "
                + columns.row_at(source.index, is_bad.argmax())
                + f". {remedy}, or drop the row."
            )
        return values

    def _evaluate(self, name: str, source: Source) -> Array:
        if self.code is None or self.expressions is None or source.frame is None:
            template = "The fit has {name} for each row, so pass {option} for the new rows too."
            raise InputError(compose(template, name=name, option=keyword(name)))
        table, gaps = self.expressions.read(source.frame, [self.code], "new")
        complete = complete_rows(gaps, source.index)
        values = np.full(len(complete), np.nan)
        if complete.any():
            found = self.expressions.evaluate(self.code, table.keep(complete))
            values[complete] = self.expressions.numbers(found, self.code, name)
        return values

    def attach(
        self, option: PerRowOption, encoded: Encoded, given: Any, unseen: Unseen | None
    ) -> Encoded:
        values = self.read(option, encoded.source, given)
        encoded = encoded.only(~np.isnan(values))
        return encoded.along_with(**{option.field: values[encoded.complete]})


@dataclass(frozen=True)
class Strata:
    """Reads `by=`, which assigns each row to a stratum.

    Attributes
    ----------
    column : the column or columns that hold the labels; None if they were given as values
    levels : the labels of the strata, in the order of their numbers
    """

    column: str | list[str] | None
    levels: list[Any]

    @classmethod
    def learn(
        cls, option: PerRowOption, given: Any, source: Source, used: Mask
    ) -> tuple["Strata", Index]:
        """Return the reader, and the stratum of each training row that is `used`."""
        labels = source.labels(given, option.name)[used]
        names = source.column_names(given)
        strata = cls(given if isinstance(given, str) else names, categories.find_levels(labels))
        parts = {
            f"Column {name!r}": source.per_row(name, option.name)[used] for name in names or ()
        }
        for title, part in (parts or {strata._title(option): labels}).items():
            if not categories.is_declared(part):
                text.refuse_misspelt(categories.find_levels(part), title)
        return strata, strata._codes(option, labels)

    @property
    def description(self) -> str:
        return f"{self.column or 'label'}: {len(self.levels)} strata"

    @property
    def input_columns(self) -> list[Hashable]:
        return [self.column] if isinstance(self.column, str) else [*(self.column or [])]

    def read(self, option: PerRowOption, source: Source, given: Any) -> pd.Series:
        """Return the label of every row."""
        if given is None and (self.column is None or source.frame is None):
            template = "The fit is calibrated by stratum, so pass {option} for the new rows too."
            raise InputError(compose(template, option=keyword(option.name)))
        if given is None and isinstance(self.column, list):
            return crossed([source.per_row(name, option.name) for name in self.column])
        return source.labels(self.column if given is None else given, option.name)

    def attach(
        self, option: PerRowOption, encoded: Encoded, given: Any, unseen: Unseen | None
    ) -> Encoded:
        labels = self.read(option, encoded.source, given)
        encoded = encoded.only(~text.blank(labels))
        if unseen is not None:
            known = encoded.complete.copy()
            known[known] = ~unseen.among(labels[known], self.levels, self._title(option))
            encoded = encoded.only(known)
        return encoded.along_with(**{option.field: self._codes(option, labels[encoded.complete])})

    def _title(self, option: PerRowOption) -> str:
        return option.name if self.column is None else f"Column {self.column!r}"

    def _codes(self, option: PerRowOption, labels: pd.Series) -> Index:
        return categories.level_codes(labels, self.levels, self._title(option), labels.index)
