"""A few calibration rows that are kept with their predictions, to tell if the model has changed."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from predreg._adapters.trained.containers import copied, library_of_table, source_of, taken
from predreg._adapters.trained.made_up import as_table
from predreg._core.errors import InputError, warnings_ignored
from predreg._core.types import Array, Index

Predict = Callable[[Any], Array]

_ROWS = 16
# At most this many rows are added so that each column varies.
_FURTHER_ROWS = 32
_CALLS = 5
# Predictions count as equal within these shares of their size and of their range. They are loose,
# because many models compute in single precision and in an order that depends on the batch.
_OF_SIZE = 1e-5
_OF_RANGE = 1e-4
# Two calls with the very same rows must agree this many times more closely, or the model is random.
_MARGIN = 20


@dataclass(frozen=True)
class Probe:
    """Some rows in the form in which the model gets them.

    Attributes
    ----------
    predictions : what the model predicted for them. It is None if the model gave no two equal
        answers, because it is random or takes only whole batches.
    spread : the range of the predictions for all calibration rows
    """

    rows: Any
    predictions: Array | None
    spread: float

    @classmethod
    def of(cls, predict: Predict, rows: Any, whole: Array, description: str) -> "Probe":
        """Choose the probe among `rows`, whose predictions as one batch are `whole`.

        A model is refused if its prediction for a row depends on the other rows.
        """
        answered = np.flatnonzero(~np.isnan(whole))
        spread = float(np.ptp(whole[answered]))
        if _mixes_rows(predict, rows, whole, answered, spread):
            raise InputError(
                f"The output of {description} for a row depends on the other rows, so it would "
                "mean something else on new data. Work out a mean or a maximum beforehand, or use "
                "a transform that remembers the training rows, such as center()."
            )
        places = _chosen(rows, answered)
        some = taken(rows, places)
        first = attempt(predict, some)
        is_steady = _agree(first, whole[places], spread) and _agree(
            attempt(predict, some), first, spread, _MARGIN
        )
        return cls(some, first if is_steady else None, spread)

    def with_rows(self, predict: Predict, rows: Any) -> "Probe":
        """Return a probe of those of these other rows that the model can predict."""
        if self.predictions is None:
            return Probe(rows, None, self.spread)
        if attempt(predict, rows) is None:
            places = range(len(source_of(rows).index))
            taken_alone = [at for at in places if attempt(predict, taken(rows, [at])) is not None]
            rows = taken(rows, taken_alone)
        predictions = attempt(predict, rows)
        if predictions is None or np.isnan(predictions).all():
            raise InputError("The model predicts none of the rows.")
        return Probe(rows, predictions, self.spread)

    def is_matched_by(self, predict: Predict, rows: Any) -> bool:
        """Return whether the model gives the probe's predictions for these rows.

        A difference must persist over several calls, in case the model is random only now and then.
        """
        for _ in range(_CALLS):
            if (found := attempt(predict, rows)) is None:
                return False
            if _agree(found, self.predictions, self.spread):
                return True
        return False

    def shows_change(self, predict: Predict) -> bool:
        """Return whether the model now fails on the rows, or predicts them otherwise."""
        return self.predictions is not None and not self.is_matched_by(predict, self.rows)

    def difference(self, predict: Predict) -> str:
        """Return a sentence that says how the model has changed."""
        assert self.predictions is not None
        try:
            found = predict(copied(self.rows))
        except Exception as error:
            return (
                f"It fails on some rows that it took before, with {type(error).__name__}: {error}"
            )
        worst = np.nan_to_num(np.abs(found - self.predictions), nan=np.inf).argmax()
        return f"It predicts {found[worst]:.6g} for a row that had {self.predictions[worst]:.6g}."


def attempt(predict: Predict, rows: Any) -> Array | None:
    """Return the predictions for rows that the user did not ask about, or None if that fails."""
    try:
        with warnings_ignored():
            return np.array(predict(copied(rows)))
    except Exception:
        return None


def _agree(one: Array | None, other: Array | None, spread: float, margin: int = 1) -> bool:
    if one is None or other is None:
        return False
    return np.allclose(one, other, _OF_SIZE / margin, _OF_RANGE * spread / margin, equal_nan=True)


def _chosen(rows: Any, answered: Index) -> Index:
    """Return the positions of evenly spaced rows, with enough to give each column a value.

    A column of objects also gets its gaps of each kind, None and NaN. The type of a column
    can then be told from the probe alone.
    """
    places = answered[np.linspace(0, len(answered) - 1, _ROWS).astype(np.intp)]
    if isinstance(rows, pd.DataFrame):
        for column in np.flatnonzero(rows.take(places).isna().all()):
            has_value = rows.iloc[:, column].notna().to_numpy()[answered]
            places = np.append(places, answered[has_value.argmax()])
        for column in np.flatnonzero(rows.dtypes == np.dtype(object)):
            places = np.append(places, _gaps_of_each_kind(rows.iloc[:, column], answered))
    is_table = library_of_table(rows) in ("pandas", "numpy", "polars", "pyarrow")
    if is_table or isinstance(rows, list):
        # Cells that cannot be compared, such as lists of several lengths, add no rows.
        with contextlib.suppress(TypeError, ValueError):
            places = np.append(places, _rows_that_differ(rows, places, answered))
    return np.unique(places)


def _rows_that_differ(rows: Any, places: Index, answered: Index) -> Index:
    """Return further rows that give a second value to columns which have only one at `places`."""
    some = as_table(taken(rows, places)).to_numpy(object)
    present = [column[~pd.isna(column)] for column in some.T]
    constant = {
        at: cells[0]
        for at, cells in enumerate(present)
        if len(cells) and (cells == cells[:1]).all()
    }
    further: list[int] = []
    if constant:
        table = as_table(rows)
        for column, value in constant.items():
            if len(further) == _FURTHER_ROWS:
                break
            if not pd.api.types.is_scalar(value):
                continue
            values = table.iloc[:, column]
            differs = (values.notna() & (values != value)).to_numpy(bool, na_value=False)
            if not differs[further].any() and (found := differs[answered]).any():
                further.append(answered[found.argmax()])
    return np.array(further, dtype=np.intp)


def _gaps_of_each_kind(values: pd.Series, answered: Index) -> Index:
    """Return the position of a cell that is None, and of one that is NaN, where there are such."""
    gaps = answered[values.isna().to_numpy()[answered]]
    are_none = [cell is None for cell in values.to_numpy()[gaps]]
    return np.asarray(gaps[np.unique(are_none, return_index=True)[1]], dtype=np.intp)


def _mixes_rows(predict: Predict, rows: Any, whole: Array, answered: Index, spread: float) -> bool:
    """Return whether the prediction for a row depends on the other rows that are passed with it.

    The rows with the least, the middle and the greatest prediction are predicted again, alone or
    in pairs.
    """
    if len(answered) < 3:
        return False
    ranks = [0, len(answered) // 2, len(answered) - 1]
    low, middle, high = answered[np.argpartition(whole[answered], ranks)[ranks]].tolist()
    for some in [low], [high], [low, middle], [middle, high]:
        try:
            found = attempt(predict, taken(rows, some))
        except (TypeError, LookupError):  # The container cannot give single rows.
            return False
        # A model that cannot take so few rows will say so itself if the user passes them.
        if found is not None and not _agree(found, whole[some], spread):
            # A random model differs from call to call. The other rows are to blame only if both
            # calls give the same predictions when they are repeated.
            repeats = (taken(rows, some), found), (rows, whole)
            return all(
                _agree(attempt(predict, each), was, spread, _MARGIN) for each, was in repeats
            )
    return False
