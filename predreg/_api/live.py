"""What the live streams share: reading rows, a lock, and being saved."""

import threading
from abc import ABC, abstractmethod
from typing import Any

from predreg import _storage
from predreg._core.errors import InputTypeError
from predreg._core.file_types import FileToWrite
from predreg._design.arrays import ArrayDesign, Arrays, design_for
from predreg._design.encoded import Encoded
from predreg._design.from_formula import FormulaDesign, learn_formula
from predreg._tables import frames

StreamDesign = ArrayDesign | FormulaDesign


class LiveStream(ABC):
    """A predictor that keeps learning, and that can be saved or pickled between updates."""

    @abstractmethod
    def _stored(self) -> Any:
        """Return the whole state, in the form that `__setstate__` takes back."""

    def __getstate__(self) -> Any:
        return self._stored()

    @property
    def _lock(self) -> Any:
        """The lock held while the state is replaced. Readers take the state whole, and need none.

        It is made on first use, because a loaded stream has not been through ``__init__``.
        """
        return self.__dict__.setdefault("_mutex", threading.RLock())

    def save(self, path: FileToWrite, remove_data: bool = False) -> None:
        """Write the stream to one file. After `predreg.load`, it goes on exactly where it was.

        Parameters
        ----------
        path : str, path or binary file object
            Where to write. A file of that name is replaced. A file object is written from its
            current position, and is left open.
        remove_data : bool, default False
            It must be False, because a stream needs what it knows of its rows to go on learning.
        """
        _storage.save(self._stored(), path, remove_data)


def first_rows(X: Any, y: Any, missing: str) -> tuple[StreamDesign, Encoded]:
    """Learn the design from (X, y) or from (formula, data), and return it with the encoded rows."""
    if isinstance(X, str):
        return learn_formula(X, frames.require_frame(y, "data"), missing, stream=True)
    if y is None:
        raise InputTypeError("y is missing. Pass (X, y), or (formula, data).")
    given = X if isinstance(X, Arrays) else Arrays(X, y)
    design = design_for(given)
    return design, design.encode_training(given.X, y)


def more_rows(design: StreamDesign, X: Any, y: Any, missing: str) -> Encoded:
    """Encode further training rows, which must come in the same form as the first."""
    from_formula = isinstance(design, FormulaDesign)
    if from_formula != (y is None):
        how = "a formula, so call update(data)" if from_formula else "arrays, so call update(X, y)"
        raise InputTypeError(f"This stream was fitted from {how}.")
    if isinstance(design, FormulaDesign):
        return design.encode_training(X, missing)
    return design.encode_training(frames.without_misfits(X, design.input_columns), y)


def new_rows(design: StreamDesign, new: Any) -> Encoded:
    """Encode rows that are to be predicted."""
    used = design.input_columns and [*design.input_columns, *design.response_columns]
    return design.encode(frames.without_misfits(new, used))
