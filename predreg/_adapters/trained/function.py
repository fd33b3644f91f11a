"""The predictor for a plain function of the rows.

Nothing is known of which columns a function reads, or whether it reads them by name or by position.
It gets those of the calibration table, in that order. If new rows lack some of them or have others,
the probe shows whether that matters.
"""

import contextlib
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_object_dtype

from predreg._adapters.gap_marks import GapMark, gap_mark, with_gap_mark
from predreg._adapters.trained.containers import becomes_pandas, library_of_table, source_of, taken
from predreg._adapters.trained.live import LivePredictor
from predreg._adapters.trained.predictors import as_predictions
from predreg._adapters.trained.probes import attempt
from predreg._core.errors import PredregError, warn
from predreg._core.types import Array
from predreg._design.passing import PassedColumn
from predreg._tables import categories, columns, frames
from predreg._tables.source import Source


@dataclass(frozen=True)
class Function(LivePredictor):
    """A function of the rows.

    Attributes
    ----------
    offered : the columns that it was given in calibration
    passed : their types, if it was given a pandas frame; otherwise None
    gap_marks : for each column of text as objects, how its gaps were written; None if it had none
    """

    function: Callable[[Any], Any]
    offered: list[Hashable]
    passed: dict[Hashable, PassedColumn] | None
    gap_marks: dict[Hashable, GapMark | None] = field(default_factory=dict)

    @classmethod
    def of(cls, function: Callable[[Any], Any], rows: Any, source: Source) -> "Function":
        frame = source.frame
        if frame is None:
            return cls(function, [], None)
        if not becomes_pandas(rows) or not frame.columns.is_unique:
            return cls(function, list(frame.columns), None)
        passed = {}
        for name in frame.columns:
            with contextlib.suppress(PredregError):
                passed[name] = PassedColumn.learn(frame[name], "", takes_unseen=True)
        marks = {
            name: gap_mark(values[values.isna()])
            for name, values in frame.items()
            if is_object_dtype(values) and name in passed and passed[name].kind == "text"
        }
        return cls(function, list(frame.columns), passed, marks)

    @property
    def model(self) -> Any:
        return self.function

    @property
    def input_columns(self) -> list[Hashable]:
        return self.offered

    @property
    def description(self) -> str:
        return f"the function {getattr(self.function, '__name__', type(self.function).__name__)}"

    def presented(self, rows: Any, source: Source) -> Any:
        frame = source.frame
        if frame is not None and self.passed is not None and frame.columns.is_unique:
            return frame if self.probe is None else self._as_probe_allows(self.typed(source))
        self.refuse_if_changed()
        if frame is None:
            return rows
        if becomes_pandas(rows):
            return frame[self._in_order(frame)] if frame.columns.is_unique else frame
        if library_of_table(rows) in ("polars", "pyarrow"):
            return rows.select(self._in_order(frame))
        return rows

    def _in_order(self, frame: pd.DataFrame) -> list[Hashable]:
        present = [name for name in self.offered if name in frame.columns]
        return list(dict.fromkeys([*present, *frame.columns]))

    def typed(self, source: Source) -> pd.DataFrame:
        assert source.frame is not None
        table = source.frame.loc[:, self._in_order(source.frame)].copy()
        for name, column in (self.passed or {}).items():
            if name not in table.columns:
                continue
            given = table[name]
            if not _has_dtype(given, column.dtype):
                # The function may not read this column at all, so another kind is no error.
                with contextlib.suppress(PredregError, TypeError):
                    table[name] = column.restored(given, "").array
            if name in self.gap_marks and given.hasnans:
                table[name] = self._with_known_gaps(given, table[name])
        return table

    def _with_known_gaps(self, given: pd.Series, typed: pd.Series) -> pd.Series:
        """Return a column that has gaps, with them written as they were in calibration."""
        mark = self.gap_marks[given.name]
        found = gap_mark(given[given.isna()].astype(object))
        is_new = mark is None or (found == "both" and mark != "both")
        if is_new and given.name in self.seen and self._reads(given.name):
            warn(
                f"Column {given.name!r} has gaps of a kind, None or NaN, that no calibration row "
                f"had. predreg cannot tell whether {self.description} reads them as it should."
            )
        return typed if mark is None else with_gap_mark(given, mark)

    def _reads(self, name: Hashable) -> bool:
        return self.probe is None or self.probe.predictions is None or self._needs(name)

    def _as_probe_allows(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return the table, without its further columns if those would disturb the function.

        It is an error if the function has changed, or needs a column that the table lacks.
        """
        probe = self.probe
        assert probe is not None
        if probe.predictions is None:
            return table
        present = [name for name in self.offered if name in table.columns]
        further = table.iloc[:, len(present) :]
        known = probe.rows[present]
        # Under made-up names, further columns can matter only if columns are read by position.
        repeated = taken(further, np.arange(len(known)) % len(table)).set_axis(known.index)
        renamed = repeated.set_axis([f"(further {i})" for i in range(further.shape[1])], axis=1)
        disguised = pd.concat([known, renamed], axis=1)
        if probe.is_matched_by(self.output, disguised):
            return table
        if further.shape[1] and probe.is_matched_by(self.output, known):
            return table[present]
        self.refuse_if_changed()
        absent = [name for name in self.offered if name not in table.columns]
        if not absent:
            return table
        # The function may look for a further column by name, in place of an absent one.
        undisguised = pd.concat([known, repeated], axis=1)
        if (
            attempt(self.output, disguised) is None
            and attempt(self.output, undisguised) is not None
        ):
            return table
        needed = (name for name in absent if self._needs(name))
        raise frames.missing_column(next(needed, absent[0]), table.columns, "The data")

    def _needs(self, name: Hashable) -> bool:
        assert self.probe is not None
        without = self.probe.rows.drop(columns=[name])
        return not self.probe.is_matched_by(self.output, without)

    def output(self, presented: Any) -> Array:
        index = source_of(presented).index
        given = presented.copy() if isinstance(presented, pd.DataFrame) else presented
        predictions = as_predictions(self.function(given), index, self.description)
        name = f"The output of {self.description}"
        columns.refuse_missing(np.isnan(predictions), name, index, "Drop or fill in such rows.")
        return predictions


def _has_dtype(values: pd.Series, dtype: Any) -> bool:
    # pandas takes two Categoricals to have the same dtype, whatever the order of their levels.
    if categories.is_declared(values) and isinstance(dtype, pd.CategoricalDtype):
        return values.dtype == dtype and bool(values.cat.categories.equals(dtype.categories))
    return bool(values.dtype == dtype)
