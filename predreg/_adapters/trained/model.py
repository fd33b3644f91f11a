"""The predictor for an object with a `predict` method. Its adapter says what it takes."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from predreg._adapters.base import Adapter, Inputs
from predreg._adapters.gap_marks import GapMark, gap_mark, with_gap_mark
from predreg._adapters.trained.containers import copied, source_of
from predreg._adapters.trained.gaps import gaps_in, predict_around_gaps
from predreg._adapters.trained.live import LivePredictor
from predreg._adapters.trained.predictors import as_predictions
from predreg._core.errors import InputError, PredregError, listing
from predreg._core.types import Array, Mask
from predreg._design.passing import PassedColumn
from predreg._tables import categories, columns, frames
from predreg._tables.source import Source

_OTHER_FORM = (
    " It gets a table as a pandas frame. If it needs another form, give conformalize a function, "
    "such as lambda rows: model.predict(rows)."
)


@dataclass(frozen=True)
class ModelPredictor(LivePredictor):
    """A trained model.

    Attributes
    ----------
    inputs : what the adapter knows of the model's columns
    passed : the type of each column that the model reads. It is empty if the calibration rows were
        not a table.
    """

    adapter: Adapter
    inputs: Inputs
    passed: dict[Hashable, PassedColumn]

    @classmethod
    def of(cls, adapter: Adapter, source: Source, response: Hashable | None) -> "ModelPredictor":
        """Return the predictor for rows like `source`.

        `response` is the column to withhold from a model that does not name its own columns.
        """
        if source.frame is None:
            return cls(adapter, Inputs(), {})
        offered = source.frame.loc[:, [name != response for name in source.frame.columns]]
        inputs = adapter.trusted_inputs(offered)
        names = list(offered.columns) if inputs.names is None else inputs.names
        if inputs.names is None and inputs.width not in (None, len(names)):
            raise InputError(
                f"The model was fitted to {inputs.width} columns without names, but data has "
                f"{len(names)} beside the response. Give just those, in order; or a function that "
                "picks them."
            )
        passed = {
            name: _type_of(_column(source.frame, name, inputs, "data"), inputs.dtypes.get(name))
            for name in names
            if name not in inputs.unread
        }
        marks = {
            name: mark
            for name, column in passed.items()
            if column.kind == "text" and (mark := _gap_mark_of(source.frame[name], inputs))
        }
        return cls(adapter, replace(inputs, gap_marks=inputs.gap_marks | marks), passed)

    @property
    def model(self) -> Any:
        return self.adapter.model

    @property
    def description(self) -> str:
        return self.adapter.description

    @property
    def names(self) -> list[Hashable]:
        return list(self.passed)

    @cached_property
    def levels(self) -> dict[Hashable, list[Any]]:
        return {
            name: categories.find_levels(pd.Series(known, dtype=object), known)
            for name, known in self.inputs.levels.items()
        }

    @property
    def settled_factors(self) -> set[Hashable]:
        return {*self.inputs.levels, *self.inputs.any_level, *self.inputs.unread}

    def for_rows(self, source: Source) -> "ModelPredictor":
        """Return the predictor for new rows, which may have names although calibration had none."""
        if self.passed or source.frame is None or self.adapter.inputs(source.frame).names is None:
            return self
        predictor = self.of(self.adapter, source, None)
        predictor._refuse_matrix()  # That is what calibration had.
        return predictor

    def _refuse_matrix(self) -> None:
        """Refuse a matrix if its numbers could be either the levels of a factor or their codes."""
        for name, dtype in self.inputs.dtypes.items():
            levels = dtype.categories
            if pd.api.types.is_numeric_dtype(levels) and list(levels) != list(range(len(levels))):
                raise InputError(
                    f"The model takes {name!r} as a category with the levels {listing(levels, 4)}. "
                    "In a matrix it would read those numbers as positions among the levels. Give "
                    "both the calibration rows and the new rows as data frames."
                )

    def predict(self, rows: Any, source: Source) -> Array:
        if self.adapter.may_change():
            self.refuse_if_changed()
        return super().predict(rows, source)

    def presented(self, rows: Any, source: Source) -> Any:
        if source.frame is None:
            self._refuse_matrix()
        return self.typed(source) if source.frame is not None and self.passed else rows

    def typed(self, source: Source) -> pd.DataFrame:
        assert source.frame is not None
        table = {}
        for name in self.inputs.names or self.passed:
            if name in self.inputs.unread:
                table[name] = np.full(len(source.index), np.nan)
                continue
            values = _column(source.frame, name, self.inputs, "The data")
            if self.passed[name].kind != "category" and categories.is_declared(values):
                values = values.astype(object)
            table[name] = self.passed[name].restored(values, f"Column {name!r}").array
        frame = pd.DataFrame(table, index=source.index)
        for name in self.inputs.gap_marks.keys() & self.passed.keys():
            given = frames.column(source.frame, name, "The data")
            frame[name] = with_gap_mark(given, self.inputs.gap_marks[name])
        return frame

    def output(self, presented: Any) -> Array:
        index = source_of(presented).index
        try:
            predictions = self._call(presented)
        except Exception:
            if not (gaps := self._gaps(presented, len(index))).any():
                raise
            predictions = predict_around_gaps(self._call, presented, gaps)
            # With no answer at all, the calibration has not shown that the model works.
            if self.probe is None and np.isnan(predictions).all():
                raise
        if (is_lacking := np.isnan(predictions)).any():
            is_lacking &= ~self._gaps(presented, len(index)).any(axis=1)
            name = f"The output of {self.description}"
            columns.refuse_missing(is_lacking, name, index, "Drop or fill in such rows.")
        return predictions

    def _gaps(self, presented: Any, count: int) -> Mask:
        if isinstance(presented, pd.DataFrame) and self.inputs.unread:
            presented = presented[self.names]
        return gaps_in(presented, count)

    def _call(self, presented: Any) -> Array:
        takes_matrix = self.inputs.names is None and self.inputs.width is not None
        is_table = isinstance(presented, pd.DataFrame)
        X = _as_matrix(presented) if is_table and takes_matrix else presented
        try:
            output = self.adapter.predict(copied(X))
        except PredregError:
            raise
        except Exception as error:
            advice = _OTHER_FORM if is_table and self.probe is None else ""
            raise InputError(
                f"The model ({self.adapter.name}) cannot predict these rows.{advice} "
                f"It said: {error}"
            ) from error
        return as_predictions(output, source_of(presented).index, self.description)


def _column(frame: pd.DataFrame, name: Hashable, inputs: Inputs, argument: str) -> pd.Series:
    if name in inputs.filled and name not in frame.columns:
        return pd.Series(inputs.filled[name], index=frame.index, name=name)
    return frames.column(frame, name, argument)


def _gap_mark_of(values: pd.Series, inputs: Inputs) -> GapMark | None:
    """Return how the calibration rows write a gap, unless the adapter knows better."""
    found = gap_mark(values[values.isna()]) if values.dtype == object else None
    if values.name in inputs.gap_marks:
        return found if found == "both" else None
    is_traced = values.name in inputs.levels or values.name in inputs.any_level
    if is_traced or found == "nan":
        return None
    # With no gap to go by, new rows keep their own.
    return "both" if found is None and inputs.knows_none else found


def _type_of(values: pd.Series, in_training: pd.CategoricalDtype | None) -> PassedColumn:
    if in_training is not None:
        return PassedColumn("category", in_training, None)
    return PassedColumn.learn(values, f"Column {values.name!r}", takes_unseen=True)


def _as_matrix(table: pd.DataFrame) -> Any:
    """Return floats if every column holds numbers, since mixed dtypes would give objects."""
    matrix = table.to_numpy()
    if matrix.dtype == object and all(map(pd.api.types.is_numeric_dtype, table.dtypes)):
        return table.to_numpy(np.float64, na_value=np.nan)
    return matrix
