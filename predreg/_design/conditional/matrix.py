"""`conditional=` as a matrix of numbers, which new rows must be given again."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from predreg._core.errors import InputError, InputTypeError
from predreg._core.messages import compose, keyword
from predreg._core.types import Array, Mask
from predreg._design.conditional.base import Features, check_width
from predreg._design.encoded import Encoded
from predreg._design.per_row import PerRowOption
from predreg._tables import columns, frames
from predreg._tables.categories import Unseen
from predreg._tables.source import Source

_COVERED = (
    "every group whose indicator is a column of the matrix, or is a linear combination of its "
    "columns and a constant"
)
_REMEDY = (
    'conditional must be the right side of a formula, such as "region + bs(age, df=4)", or a '
    "matrix of numbers with a row for each row of the data"
)


@dataclass(frozen=True)
class MatrixReader:
    """Reads the matrix that comes with new rows.

    Attributes
    ----------
    names : the names of its columns, if it had any
    is_formula : whether R computes it, from the formula in `description`
    """

    description: str
    width: int
    names: list[Hashable] | None
    is_formula: bool = False

    @property
    def input_columns(self) -> list[Hashable]:
        return []

    def attach(
        self, option: PerRowOption, encoded: Encoded, given: Any, unseen: Unseen | None
    ) -> Encoded:
        if given is None:
            template = "The fit has conditional as a matrix, so pass {option} for the new rows too."
            raise InputError(compose(template, option=keyword(option.name)))
        matrix = read_matrix(given, encoded.source, self.names)[0]
        if matrix.shape[1] != self.width:
            raise InputError(
                f"conditional has {matrix.shape[1]} column(s) for the new rows, but it had "
                f"{self.width} in the fit. Give the same columns in the same order."
            )
        encoded = encoded.only(np.asarray(~np.isnan(matrix).any(axis=1)))
        return encoded.along_with(features=matrix[encoded.complete])


@dataclass(frozen=True)
class PendingMatrix:
    """A matrix with a row for each of the user's rows. It implements `Pending`."""

    matrix: Array
    names: list[Hashable] | None

    uses_prediction = False

    @property
    def gaps(self) -> dict[str, Mask]:
        return {"conditional": np.asarray(np.isnan(self.matrix).any(axis=1))}

    def learn(self, encoded: Encoded, is_fitting: Mask, is_scored: Mask) -> Features:
        width = self.matrix.shape[1]
        names = [f"column {i}" for i in range(width)] if self.names is None else self.names
        check_width({f"{i}": 1 for i in range(width)}, int(is_scored.sum()))
        return Features(
            reader=MatrixReader(f"a matrix of {width} column(s)", width, self.names),
            matrix=self.matrix[encoded.complete][is_scored],
            terms=[(str(name), np.array([i])) for i, name in enumerate(names)],
            covered=_COVERED,
        )


def read_matrix(
    given: Any, source: Source, wanted: list[Hashable] | None = None
) -> tuple[Array, list[Hashable] | None]:
    """Return a row of numbers for each row of `source`, and the names of the columns if any.

    From a table, the `wanted` columns are picked by name. A vector is one column, unless there is
    just one row.
    """
    names = None
    if (frame := frames.to_frame(given)) is not None:
        names = frame.columns.tolist() if wanted is None else wanted
        picked = [frames.column(frame, name, "conditional") for name in names]
    else:
        array = columns.as_array(
            given.toarray() if hasattr(given, "tocsr") else given, "conditional"
        )
        if array.ndim > 2 or (array.ndim == 0 and len(source.index) != 1) or _has_text(array):
            raise InputTypeError(f"{_REMEDY}; got {given!r:.60}.")
        if array.ndim == 2:
            picked = list(array.T)
        else:
            picked = list(array.reshape(-1, 1)) if len(source.index) == 1 else [given]
    numbers = (source.numbers(each, "conditional") for each in picked)
    return np.column_stack([np.empty((len(source.index), 0)), *numbers]), names


def _has_text(array: Any) -> bool:
    return array.dtype.kind in "OUS" and any(isinstance(cell, str) for cell in array.flat[:100])
