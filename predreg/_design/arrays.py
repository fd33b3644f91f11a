"""A design given as a matrix."""

import sys
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from predreg._core import messages
from predreg._core.errors import InputError
from predreg._core.messages import only_in_python, table
from predreg._core.sizes import check_size
from predreg._core.types import Array, Index, Mask
from predreg._design.encoded import Encoded
from predreg._design.passing import PassedColumn, Recipient
from predreg._estimators.containers import Coded
from predreg._estimators.sample import Rows
from predreg._tables import columns, frames
from predreg._tables.categories import Unseen
from predreg._tables.missing import complete_rows
from predreg._tables.source import Source

_UNSEEN = "unseen"
_TEXT_REMEDY = "Use a formula, which codes categories, or a scikit-learn pipeline."
MISSING_REMEDY = (
    "Drop or fill in such rows" + only_in_python(", or use a formula, which drops them") + "."
)
_NAN_REMEDY = MISSING_REMEDY + only_in_python(
    ' missing="pass" hands missing predictors to the estimator.'
)


@dataclass(frozen=True)
class Arrays:
    """The arguments of from_arrays.

    A front end that evaluates formulas itself can also say that the last column of X is an
    offset, which transform the response has been through, that its own models need each
    row's position, and how many rows it has dropped as incomplete or for a weight of 0.
    """

    X: Any
    y: Any
    intercept: bool = True
    has_offset: bool = False
    transform: str | None = None
    numbers_rows: bool = False
    incomplete: int = 0
    weightless: int = 0


@dataclass(frozen=True)
class WithLevels:
    """A matrix from a front end that has coded its factors itself, and each row's level of them.

    `codes` has a column for each factor. Levels are numbered from 0, and -1 is a missing value.
    """

    X: Any
    codes: Index


@dataclass(frozen=True)
class ArrayDesign:
    """How X looked in training.

    Attributes
    ----------
    names : the columns of a data frame, which new frames are matched by; else None
    container : "dense", or for scikit-learn "frame" or "sparse"
    passed : the columns of a frame that is passed on as it is
    """

    width: int
    names: list[Hashable] | None
    container: str
    passed: tuple[PassedColumn, ...]
    intercept: bool
    has_offset: bool
    transform: str | None
    passes_missing: bool
    numbers_rows: bool

    @property
    def description(self) -> str:
        return f"{self.width - self.has_offset} columns" + " and an intercept" * self.intercept

    @property
    def response(self) -> str:
        return "y"

    @property
    def response_columns(self) -> list[str]:
        return [self.response]

    @property
    def input_columns(self) -> list[Hashable]:
        return self.names or []

    @property
    def labels(self) -> list[Hashable] | None:
        return self.names

    @property
    def spans_constant(self) -> bool:
        return self.intercept

    def coded_columns(self) -> dict[Hashable, Coded]:
        return {}

    def responses(self, source: Source, given: Any) -> Array:
        return source.numbers(given, "y")

    def encode(self, new: Any, *, unseen: Unseen | None = None) -> Encoded:
        new, codes = _without_levels(new)
        source, X, gaps = self._read(new, "new", False, unseen)
        complete = complete_rows(self._that_count(gaps), source.index)
        return Encoded(source, np.ones_like(complete), self._rows(X, codes)).only(complete)

    def encode_training(self, X: Any, y: Any) -> Encoded:
        """Rows with their responses, copied, and with nothing missing that may not be."""
        X, codes = _without_levels(X)
        source, values, gaps = self._read(X, "X", copy=True)
        response = source.numbers(y, "y")
        complete_rows(self._that_count(gaps), source.index, _NAN_REMEDY)
        complete = complete_rows({"y": np.isnan(response)}, source.index, MISSING_REMEDY)
        return Encoded(source, complete, self._rows(values, codes), response)

    def _that_count(self, gaps: Mapping[str, Mask]) -> Mapping[str, Mask]:
        return {k: rows for k, rows in gaps.items() if k == _UNSEEN or not self.passes_missing}

    def _rows(self, X: Any, codes: Index | None) -> Rows:
        if closed := [i for i, column in enumerate(self.passed) if column.levels is not None]:
            codes = np.array([X.iloc[:, i].cat.codes for i in closed], dtype=np.intp).T
        X, offset = (X[:, :-1], X[:, -1]) if self.has_offset else (X, None)
        position = np.arange(len(X)) if self.numbers_rows else None
        return Rows(X, offset, level_codes=codes, position=position)

    def _read(
        self, given: Any, argument: str, copy: bool, unseen: Unseen | None = None
    ) -> tuple[Source, Any, Mapping[str, Mask]]:
        if isinstance(given, pd.Series):
            given = self._series_as_frame(given)
        if _is_sparse(given):
            self._check_width(given.shape[1], argument)
            source = Source(pd.RangeIndex(given.shape[0]), False, None)
            if self.container == "sparse":
                return source, *_checked_sparse(given, argument)
            check_size(
                given.shape[0],
                self.width,
                "Pass a sparse matrix to a scikit-learn estimator instead.",
            )
            given = given.toarray()
        if (frame := frames.to_frame(given)) is not None:
            source = Source(frame.index, True, frame, self.names)
            if self.names is None:
                self._check_width(frame.shape[1], argument)
                picked = [frame.iloc[:, i] for i in range(self.width)]
            else:
                picked = [frames.column(frame, name, argument) for name in self.names]
        else:
            array = self._as_matrix(given, argument)
            source = Source(pd.RangeIndex(len(array)), False, None)
            if array.dtype.kind in "fiub" and self.container != "frame":
                X = array.astype(np.float64, order="C", copy=copy)
                return source, self._contained(X), _matrix_gaps(X, argument, source.index)
            names = self.names or range(self.width)
            picked = [pd.Series(array[:, i], name=name) for i, name in enumerate(names)]
        strange = np.zeros(len(source.index), dtype=bool)
        for i, column in enumerate(self.passed):
            if unseen is not None and column.levels is not None:
                found = unseen.among(picked[i], column.levels, f"Column {picked[i].name!r}")
                picked[i] = picked[i].mask(found)
                strange = strange | found
        X, gaps = self._from_columns(picked, len(source.index))
        return source, X, {**gaps, _UNSEEN: strange}

    def _from_columns(self, picked: list[pd.Series], n: int) -> tuple[Any, dict[str, Mask]]:
        titles = [f"Column {each.name!r}" for each in picked]
        gaps = {t: each.isna().to_numpy() for t, each in zip(titles, picked, strict=True)}
        if self.container != "frame":
            X = np.empty((n, self.width))
            for i, (title, each) in enumerate(zip(titles, picked, strict=True)):
                X[:, i] = columns.as_numbers(each, title, _TEXT_REMEDY)
            return self._contained(X), gaps
        pairs = zip(self.passed, picked, titles, strict=True)
        frame = pd.concat([column.restored(each, title) for column, each, title in pairs], axis=1)
        return frame.set_axis(self.names or range(self.width), axis=1).copy(), gaps

    def _contained(self, X: Array) -> Any:
        return sys.modules["scipy.sparse"].csr_matrix(X) if self.container == "sparse" else X

    def _series_as_frame(self, given: pd.Series) -> pd.DataFrame:
        """One row, unless there is a single column and the labels do not name it."""
        name = self.names[0] if self.names else 0
        if self.width > 1 or (isinstance(name, str) and name in given.index):
            return given.to_frame().T
        return given.to_frame(name)

    def _as_matrix(self, given: Any, argument: str) -> Any:
        array = columns.as_array(given, argument)
        if array.ndim < 2:
            one_row = self.width != 1 and array.size > 0
            array = array.reshape(1, -1) if one_row else array.reshape(array.size, self.width)
        if array.ndim > 2:
            raise InputError(f"{argument} must be a matrix; got shape {array.shape}.")
        self._check_width(array.shape[1], argument)
        return array

    def _check_width(self, found: int, argument: str) -> None:
        if found != self.width:
            raise InputError(
                table(argument)
                + f" has {found} column(s), but the training rows had {self.width}. "
                "Give the same columns in the same order, without a column of ones."
            )


def design_for(
    given: Arrays, recipient: Recipient | None = None, passes_missing: bool = False
) -> ArrayDesign:
    """The design of a training matrix.

    If there is a `recipient`, frames, text and sparse matrices stay what they are.
    """
    X = _without_levels(given.X)[0]
    names = None
    passed = []
    container = "dense"
    frame = X.to_frame() if isinstance(X, pd.Series) else frames.to_frame(X)
    if _is_sparse(X):
        width = X.shape[1]
        container = "dense" if recipient is None else "sparse"
    elif frame is not None:
        width = frame.shape[1]
        names = frame.columns.tolist()
    else:
        array = columns.as_array(X, "X")
        if array.ndim not in (1, 2):
            raise InputError(f"X must be a matrix with a row for each observation; got {X!r:.60}.")
        width = 1 if array.ndim == 1 else array.shape[1]
        if array.dtype == object and any(isinstance(cell, str) for cell in array.flat):
            frame = pd.DataFrame(array)
    if frame is not None and recipient is not None:
        container = "frame"
        lenient = recipient.takes_unseen
        passed = [
            PassedColumn.learn(frames.column(frame, name, "X"), f"Column {name!r}", lenient)
            for name in frame.columns
        ]
    details = given.intercept, given.has_offset, given.transform, passes_missing, given.numbers_rows
    return ArrayDesign(width, names, container, tuple(passed), *details)


def _without_levels(given: Any) -> tuple[Any, Index | None]:
    return (given.X, given.codes) if isinstance(given, WithLevels) else (given, None)


def _is_sparse(given: Any) -> bool:
    return "scipy.sparse" in sys.modules and sys.modules["scipy.sparse"].issparse(given)


def _matrix_gaps(X: Array, argument: str, index: pd.Index) -> dict[str, Mask]:
    flat = X.ravel()
    with np.errstate(all="ignore"):
        if flat @ flat < 1e300:  # One fast pass shows that all is well.
            return {}
    gaps: dict[str, Mask] = {}
    for position, values in enumerate(X.T):
        title = "Column " + messages.column(position) + " of " + table(argument)
        columns.refuse_infinite(values, title, index)
        gaps[title] = np.isnan(values)
    return gaps


def _checked_sparse(given: Any, argument: str) -> tuple[Any, dict[str, Mask]]:
    X = given.tocsr().astype(np.float64, copy=True)
    rows = np.repeat(np.arange(X.shape[0]), np.diff(X.indptr))
    columns.refuse_infinite(X.data, argument, pd.Index(rows))
    return X, {argument: np.isin(np.arange(X.shape[0]), rows[np.isnan(X.data)])}
