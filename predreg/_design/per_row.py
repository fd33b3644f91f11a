"""Values that go with each row without being predictors: a known spread, and a group."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from predreg._core.errors import InputError
from predreg._core.types import Array, Index, Mask
from predreg._design.encoded import Encoded
from predreg._design.shift import LearnedRatio
from predreg._formula import scope, syntax
from predreg._formula.expressions import Expressions
from predreg._tables import categories, columns, text
from predreg._tables.categories import Unseen
from predreg._tables.crossing import crossed
from predreg._tables.missing import complete_rows
from predreg._tables.source import Source


@dataclass(frozen=True)
class PerRow:
    """An option such as `scale=`, as an expression; or, if `code` is None, as given values."""

    description: str
    code: str | None = None
    expressions: Expressions | None = None

    @classmethod
    def learn(cls, name: str, given: Any, source: Source) -> tuple["PerRow", Array]:
        if not isinstance(given, str):
            option = cls("known, given with the rows")
            return option, option.read(name, source, given)
        if source.frame is None:
            source.per_row(given, name)
        resolver = syntax.Resolver(source.frame, scope.callers_names())
        is_name = given in resolver.frame.columns
        code = resolver.alias(given) if is_name else resolver.rewrite(given).strip()
        expressions = Expressions.of(resolver, [code])
        table, gaps = expressions.read(resolver.frame, [code], "data")
        expressions.learn(code, table.keep(complete_rows(gaps, source.index)))
        option = cls(given, code, expressions)
        return option, option.read(name, replace(source, frame=resolver.frame), None)

    def read(self, name: str, source: Source, given: Any) -> Array:
        """The value of every row, NaN where it is missing. Only a spread cannot be 0."""
        if given is not None:
            values = source.numbers(given, name)
        elif self.code is None or self.expressions is None or source.frame is None:
            raise InputError(
                f"The fit has {name} for each row, so pass {name}= for the new rows too."
            )
        else:
            table, gaps = self.expressions.read(source.frame, [self.code], "new")
            complete = complete_rows(gaps, source.index)
            values = np.full(len(complete), np.nan)
            if complete.any():
                found = self.expressions.evaluate(self.code, table.keep(complete))
                values[complete] = self.expressions.numbers(found, self.code, name)
        is_scale = name == "scale"
        if (bad := values <= 0 if is_scale else values < 0).any():
            raise InputError(
                f"{name} must be {'positive' if is_scale else 'at least 0'}, but is "
                f"{values[bad][0]:g} in row {columns.label(source.index, bad.argmax())}. "
                f"{'Add a constant' if is_scale else 'Correct the value'}, or drop the row."
            )
        return values


@dataclass(frozen=True)
class Strata:
    """`by=` as one or more columns; or, if `column` is None, as labels given with the rows."""

    column: str | list[str] | None
    levels: list[Any]

    @classmethod
    def learn(cls, given: Any, source: Source, used: Mask) -> tuple["Strata", Index]:
        values, names = source.labels(given, "by")[used], source.column_names(given)
        strata = cls(given if isinstance(given, str) else names, categories.find_levels(values))
        parts = {f"Column {name!r}": source.per_row(name, "by")[used] for name in names or ()}
        for title, part in (parts or {strata.title: values}).items():
            if not categories.is_declared(part):
                text.refuse_misspelt(categories.find_levels(part), title)
        return strata, strata.codes(values)

    @property
    def title(self) -> str:
        return "by" if self.column is None else f"Column {self.column!r}"

    def read(self, source: Source, given: Any) -> pd.Series:
        if given is None and (self.column is None or source.frame is None):
            raise InputError("The fit is calibrated by group, so pass by= for the new rows too.")
        if given is None and isinstance(self.column, list):
            return crossed([source.per_row(name, "by") for name in self.column])
        return source.labels(self.column if given is None else given, "by")

    def codes(self, values: pd.Series) -> Index:
        return categories.level_codes(values, self.levels, self.title, values.index)


@dataclass(frozen=True)
class PerRowOptions:
    """How new rows come by the values that the training rows had beside their predictors."""

    scale: PerRow | None = None
    strata: Strata | None = None
    shift: PerRow | LearnedRatio | None = None
    cluster_columns: list[str] | None = None
    weights: PerRow | None = None  # Only with scale="pearson".

    @property
    def input_columns(self) -> list[Hashable]:
        """The columns that new rows may bring for these options."""
        names: list[Hashable] = [*(self.cluster_columns or [])]
        for option in (self.scale, self.shift, self.weights):
            if isinstance(option, PerRow) and option.expressions is not None:
                names += option.expressions.names.values()
        if isinstance(self.shift, LearnedRatio) and self.shift.features is not None:
            names += self.shift.features.input_columns
        by = None if self.strata is None else self.strata.column
        return names + ([by] if isinstance(by, str) else [*(by or [])])

    def clusters_of(self, encoded: Encoded, given: Any) -> Index | None:
        """The group of each complete new row, if that is given or is in their columns."""
        source, names = encoded.source, self.cluster_columns
        if given is not None:
            labels = source.labels(given, "groups")
        elif names and source.frame is not None and set(names) <= set(source.frame.columns):
            labels = source.labels(source.frame[names], "groups")
        else:
            return None
        return np.asarray(pd.factorize(labels[encoded.complete])[0])

    def attached(
        self, encoded: Encoded, given: Mapping[str, Any], unseen: Unseen | None
    ) -> Encoded:
        """New rows with their spreads, ratios and groups. A row that lacks one is incomplete."""
        known_shift = self.shift if isinstance(self.shift, PerRow) else None
        used = {
            "scale": self.scale,
            "by": self.strata,
            "shift": known_shift,
            "weights": self.weights,
        }
        for name, expected in used.items():
            if expected is None and given.get(name) is not None:
                raise InputError(f"{name}= was given for new rows, but the fit has no use for it.")
        for name, part, option in (
            ("scale", "scale", self.scale),
            ("shift", "ratio", known_shift),
        ):
            if option is not None:
                values = option.read(name, encoded.source, given.get(name))
                encoded = encoded.only(~np.isnan(values))
                encoded = encoded.along_with(**{part: values[encoded.complete]})
        if self.weights is not None:
            encoded = _with_pearson_scale(encoded, self.weights, given.get("weights"))
        if isinstance(self.shift, LearnedRatio):
            encoded = encoded.along_with(ratio=self.shift.at(encoded))
        if self.strata is not None:
            labels = self.strata.read(encoded.source, given.get("by"))
            encoded = encoded.only(~text.blank(labels))
            if unseen is not None:
                known = encoded.complete.copy()
                known[known] = ~unseen.among(labels[known], self.strata.levels, self.strata.title)
                encoded = encoded.only(known)
            encoded = encoded.along_with(stratum=self.strata.codes(labels[encoded.complete]))
        return encoded


def _with_pearson_scale(encoded: Encoded, weights: PerRow, given: Any) -> Encoded:
    """A new row of weight 0 gets no interval, as such a training row gets no score."""
    try:
        values = weights.read("weights", encoded.source, given)
    except InputError as error:
        raise InputError(
            f'scale="pearson" needs the weight or the trials of each new row, from its columns or '
            f"as weights=. {error}"
        ) from error
    encoded = encoded.only(values > 0)
    return encoded.along_with(scale=values[encoded.complete] ** -0.5)
