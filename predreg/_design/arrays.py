"""The design of a model that is fitted from arrays, with no formula.

X is normally converted to a float64 matrix. If a scikit-learn estimator is to receive it, a data
frame or a sparse matrix stays what it is. New rows are converted to the container of training.
"""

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

# Among the masks of missing values, this key holds the rows that have an unseen category.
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

    The attributes after `intercept` are for a front end that evaluates formulas itself, as R does.

    Attributes
    ----------
    has_offset : whether the last column of X is an offset
    transform : the transform that y has already been through, such as "log"
    numbers_rows : whether the front end's own models need the position of each row
    incomplete : how many rows the front end has dropped for missing values
    weightless : how many rows it has dropped for a weight of 0
    ones : the position of a column of ones in X, which new rows may leave out
    """

    X: Any
    y: Any
    intercept: bool = True
    has_offset: bool = False
    transform: str | None = None
    numbers_rows: bool = False
    incomplete: int = 0
    weightless: int = 0
    ones: int | None = None


@dataclass(frozen=True)
class WithLevels:
    """A matrix whose factors a front end has already coded, with each row's levels of them.

    `codes` has a column for each factor. Levels are numbered from 0, and -1 is a missing value.
    """

    X: Any
    codes: Index


@dataclass(frozen=True)
class ArrayDesign:
    """The form that X had in training. It implements `Design`.

    Attributes
    ----------
    width : the number of columns, including any offset
    names : the column names by which new frames are matched, or None if X had no names
    container : "dense", or for scikit-learn "frame" or "sparse"
    passed : the type of each column if the container is "frame", and otherwise empty
    passes_missing : whether a row with missing predictors counts as complete
    intercept, has_offset, transform, numbers_rows, ones : as in `Arrays`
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
    ones: int | None = None

    @property
    def description(self) -> str:
        count = f"{self.width - self.has_offset} columns"
        return f"{count} and an intercept" if self.intercept else count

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
        complete = complete_rows(self._disqualifying(gaps), source.index)
        return Encoded(source, np.ones_like(complete), self._rows(X, codes)).only(complete)

    def encode_training(self, X: Any, y: Any) -> Encoded:
        """Return a copy of the training rows, with their responses.

        A missing response is an error. So is a missing predictor, unless `passes_missing` is true.
        """
        X, codes = _without_levels(X)
        source, values, gaps = self._read(X, "X", copy=True)
        response = source.numbers(y, "y")
        complete_rows(self._disqualifying(gaps), source.index, _NAN_REMEDY)
        complete = complete_rows({"y": np.isnan(response)}, source.index, MISSING_REMEDY)
        return Encoded(source, complete, self._rows(values, codes), response)

    def _disqualifying(self, gaps: Mapping[str, Mask]) -> Mapping[str, Mask]:
        """Return those of the masks that make a row incomplete."""
        return {k: rows for k, rows in gaps.items() if k == _UNSEEN or not self.passes_missing}

    def _rows(self, X: Any, codes: Index | None) -> Rows:
        """Return X as `Rows`, with any offset split off and with the levels of its factors."""
        if closed := [i for i, column in enumerate(self.passed) if column.levels is not None]:
            codes = np.array([X.iloc[:, i].cat.codes for i in closed], dtype=np.intp).T
        X, offset = (X[:, :-1], X[:, -1]) if self.has_offset else (X, None)
        position = np.arange(len(X)) if self.numbers_rows else None
        return Rows(X, offset, level_codes=codes, position=position)

    def _read(
        self, given: Any, argument: str, copy: bool, unseen: Unseen | None = None
    ) -> tuple[Source, Any, Mapping[str, Mask]]:
        """Return the user's rows, X in the container of training, and masks of missing values.

        `argument` is what a message calls `given`. Unless `copy` is true, X may share its memory.
        """
        if isinstance(given, pd.Series):
            given = self._series_as_frame(given)
        if self.ones is not None and not _is_sparse(given):
            given = self._with_ones(given, self.ones, argument)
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
                return source, self._in_container(X), _matrix_gaps(X, argument, source.index)
            names = self.names or range(self.width)
            picked = [pd.Series(array[:, i], name=name) for i, name in enumerate(names)]
        has_unseen = np.zeros(len(source.index), dtype=bool)
        for i, column in enumerate(self.passed):
            if unseen is not None and column.levels is not None:
                found = unseen.among(picked[i], column.levels, f"Column {picked[i].name!r}")
                picked[i] = picked[i].mask(found)
                has_unseen = has_unseen | found
        X, gaps = self._from_columns(picked, len(source.index))
        return source, X, {**gaps, _UNSEEN: has_unseen}

    def _with_ones(self, given: Any, place: int, argument: str) -> Any:
        """Return the rows with the column of ones that training had, if they lack just that."""
        if (frame := frames.to_frame(given)) is None:
            array = columns.as_array(given, argument)
            is_short = array.shape[-1:] == (self.width - 1,)
            return np.insert(array, place, 1, axis=-1) if is_short else given
        if self.names is None:
            is_short = frame.shape[1] == self.width - 1
        else:
            is_short = self.names[place] not in frame.columns
        if is_short:
            frame = frame.copy(deep=False)
            name = "const" if self.names is None else self.names[place]
            frame.insert(min(place, frame.shape[1]), name, 1.0, allow_duplicates=True)
        return frame

    def _from_columns(self, picked: list[pd.Series], n: int) -> tuple[Any, dict[str, Mask]]:
        """Return X built from these columns of n rows, and a mask of each one's missing values."""
        titles = [f"Column {each.name!r}" for each in picked]
        gaps = {t: each.isna().to_numpy() for t, each in zip(titles, picked, strict=True)}
        if self.container != "frame":
            X = np.empty((n, self.width))
            for i, (title, each) in enumerate(zip(titles, picked, strict=True)):
                X[:, i] = columns.as_numbers(each, title, _TEXT_REMEDY)
            return self._in_container(X), gaps
        pairs = zip(self.passed, picked, titles, strict=True)
        frame = pd.concat([column.restored(each, title) for column, each, title in pairs], axis=1)
        return frame.set_axis(self.names or range(self.width), axis=1).copy(), gaps

    def _in_container(self, X: Array) -> Any:
        """Return a dense matrix as a sparse one if training had a sparse one."""
        return sys.modules["scipy.sparse"].csr_matrix(X) if self.container == "sparse" else X

    def _series_as_frame(self, given: pd.Series) -> pd.DataFrame:
        """Return a Series as one row, or as a column if the design has only one.

        Even then it is a row if the name of that column is among its labels.
        """
        name = self.names[0] if self.names else 0
        if self.width > 1 or (isinstance(name, str) and name in given.index):
            return given.to_frame().T
        return given.to_frame(name)

    def _as_matrix(self, given: Any, argument: str) -> Any:
        """Return `given` as a matrix. A vector is one row, unless the design has one column."""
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
                "Give the same columns in the same order"
                + (", without a column of ones." if self.intercept else ".")
            )


def design_for(
    given: Arrays, recipient: Recipient | None = None, passes_missing: bool = False
) -> ArrayDesign:
    """Return the design of a training matrix.

    If there is a `recipient`, frames, text and sparse matrices are passed on to it as they are.
    Otherwise they will be converted to a dense matrix of numbers.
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
    return ArrayDesign(
        width=width,
        names=names,
        container=container,
        passed=tuple(passed),
        intercept=given.intercept,
        has_offset=given.has_offset,
        transform=given.transform,
        passes_missing=passes_missing,
        numbers_rows=given.numbers_rows,
        ones=given.ones,
    )


def _without_levels(given: Any) -> tuple[Any, Index | None]:
    return (given.X, given.codes) if isinstance(given, WithLevels) else (given, None)


def _is_sparse(given: Any) -> bool:
    # No sparse matrix can exist before scipy.sparse is imported, so there is no need to import it.
    return "scipy.sparse" in sys.modules and sys.modules["scipy.sparse"].issparse(given)


def _matrix_gaps(X: Array, argument: str, index: pd.Index) -> dict[str, Mask]:
    """Return a mask of the missing values of each column, and refuse infinite values.

    The result is empty if a quick check shows that every value is finite.
    """
    flat = X.ravel()
    with np.errstate(all="ignore"):
        # A small sum of squares shows in one fast pass that no value is missing or too large.
        if flat @ flat < 1e300:
            return {}
    gaps: dict[str, Mask] = {}
    for position, values in enumerate(X.T):
        title = "Column " + messages.column(position) + " of " + table(argument)
        columns.refuse_infinite(values, title, index)
        gaps[title] = np.isnan(values)
    return gaps


def _checked_sparse(given: Any, argument: str) -> tuple[Any, dict[str, Mask]]:
    """Return a float64 CSR copy, and a mask of its rows with NaN. Infinite values are errors."""
    X = given.tocsr().astype(np.float64, copy=True)
    rows = np.repeat(np.arange(X.shape[0]), np.diff(X.indptr))
    columns.refuse_infinite(X.data, argument, pd.Index(rows))
    return X, {argument: np.isin(np.arange(X.shape[0]), rows[np.isnan(X.data)])}
