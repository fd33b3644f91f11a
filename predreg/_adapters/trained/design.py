"""The design whose X holds the predictions of trained models."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from predreg._adapters.trained.containers import library_of_table, source_of, taken
from predreg._adapters.trained.model import ModelPredictor
from predreg._adapters.trained.predictors import Predictor
from predreg._core.errors import InputError
from predreg._core.types import Array, Mask
from predreg._design.encoded import Encoded
from predreg._design.from_formula import FormulaDesign
from predreg._design.subjects import refuse_new_subjects
from predreg._estimators.containers import Coded
from predreg._estimators.sample import Rows
from predreg._tables import categories, columns, frames
from predreg._tables.categories import Unseen
from predreg._tables.source import Source


@dataclass(frozen=True)
class PredictionsDesign:
    """A design whose X has one column of predictions for each predictor.

    Attributes
    ----------
    predictors : the model of the mean, and then either two models of quantiles, or one of the
        scale, or none
    response : the name of the response
    left : the design that computes the response from the columns, or None if it is given as it is
    """

    predictors: list[Predictor]
    response: str
    left: FormulaDesign | None

    intercept = spans_constant = passes_missing = False
    labels = None

    @property
    def description(self) -> str:
        return self.predictors[0].description

    @property
    def scale_predictor(self) -> Predictor | None:
        return self.predictors[1] if len(self.predictors) == 2 else None

    @property
    def response_columns(self) -> list[str]:
        return [self.response] if self.left is None else self.left.response_columns

    @property
    def input_columns(self) -> list[Hashable]:
        used = [predictor.input_columns for predictor in self.predictors]
        return [name for names in used for name in names] if all(used) else []

    @property
    def transform(self) -> str | None:
        return None if self.left is None else self.left.transform

    def coded_columns(self) -> dict[Hashable, Coded]:
        return {}

    def responses(self, source: Source, given: Any) -> Array:
        if self.left is None:
            return source.numbers(given, "y")
        return self.left.responses(source, given)

    def encode(self, new: Any, *, unseen: Unseen | None = None) -> Encoded:
        """Return the predictions for the rows as X, leaving out the rows that have none."""
        source = source_of(new)
        predictors = [
            each.for_rows(source) if isinstance(each, ModelPredictor) else each
            for each in self.predictors
        ]
        known = has_known_levels(predictors, source, unseen)
        rows, own = only(new, source, known)
        if not len(own.index):
            return self.encoded(source, known, np.empty((0, len(predictors))))
        X = as_columns([predictor.predict(rows, own) for predictor in predictors])
        return self.encoded(source, known, X)

    def encoded(self, source: Source, known: Mask, X: Array) -> Encoded:
        """Return the rows that have all their predictions. X has those of the `known` rows."""
        complete = known.copy()
        if (lacking := np.isnan(X.sum(axis=1) if X.shape[1] > 1 else X[:, 0])).any():
            complete[known] = ~lacking
        if all(predictor.names for predictor in self.predictors):
            names = [name for predictor in self.predictors for name in predictor.names]
            source = replace(source, predictors=names)
        encoded = Encoded(source, known, Rows(X)).only(complete)
        if (predictor := self.scale_predictor) is None:
            return encoded
        scale = encoded.rows.X[:, 1].copy()
        if (is_bad := scale <= 0).any():
            raise InputError(
                f"scale must be positive, but {predictor.description} gives {scale[is_bad][0]:g} "
                + "in "
                + columns.row_at(encoded.index, is_bad.argmax())
                + ". Give a function that has a floor, such as lambda rows: "
                "np.maximum(model.predict(rows), 0.1)."
            )
        return encoded.along_with(scale=scale)


def as_columns(predictions: list[Array]) -> Array:
    """Return the predictions side by side. A single column is not copied, and must not change."""
    return predictions[0][:, None] if len(predictions) == 1 else np.column_stack(predictions)


def has_known_levels(predictors: list[Predictor], source: Source, unseen: Unseen | None) -> Mask:
    """Mark the rows that have no level which a model is known to lack.

    Any other row is an error if `unseen` is None, and is otherwise noted there.
    """
    known = np.ones(len(source.index), dtype=bool)
    if source.frame is None:
        return known
    for predictor in predictors:
        for name, levels in predictor.levels.items():
            values = frames.column(source.frame, name, "The data")[known]
            title = f"Column {name!r}"
            if unseen is None:
                present = values.dropna()
                if isinstance(predictor, ModelPredictor) and name == predictor.inputs.subject:
                    refuse_new_subjects(present, levels)
                categories.level_codes(present, levels, title, present.index)
            else:
                known[known] = ~unseen.among(values, levels, title)
    return known


def only(rows: Any, source: Source, keep: Mask) -> tuple[Any, Source]:
    """Return the rows of a table that are to be kept, and their `Source`."""
    if keep.all():
        return rows, source
    is_foreign = library_of_table(rows) in ("polars", "pyarrow")
    rows = taken(rows if is_foreign else source.frame, np.flatnonzero(keep))
    return rows, source_of(rows)
