"""The state of a fit whose training data have been removed. `_storage/removal.py` makes it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from predreg._core.errors import DataRemovedError
from predreg._core.messages import keyword
from predreg._core.types import Array
from predreg._state.batch import Fitted, HeldOutError


@dataclass(frozen=True)
class Figures:
    """The properties of `Fitted` that predictions and the summary take from the training rows.

    `fold_count` is there to check a file by, since the last fold may have no score to show it.
    """

    nobs: int
    fold_count: int
    scored_count: int
    noise: float
    typical_response: float
    response_range: tuple[float, float]
    held_out_error: HeldOutError | None


@dataclass(frozen=True)
class FittedWithoutData(Fitted):
    """A fit that can predict, but has no responses, fitted values, labels or samples of rows.

    Whatever reads `y` or `fitted` gets an error that says why they are gone.
    """

    y: Array = field(init=False, repr=False, compare=False)
    fitted: Array = field(init=False, repr=False, compare=False)
    figures: Figures

    # A type checker would take this method to mean that any attribute exists.
    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> None:
            # Python also comes here when a property has failed for want of those two.
            is_removed = name in ("y", "fitted") or hasattr(type(self), name)
            raise data_removed() if is_removed else AttributeError(name)

    @property
    def nobs(self) -> int:
        return self.figures.nobs

    @property
    def scored_count(self) -> int:
        return self.figures.scored_count

    @cached_property
    def noise(self) -> float:
        return self.figures.noise

    @cached_property
    def typical_response(self) -> float:
        return self.figures.typical_response

    @property
    def response_range(self) -> tuple[float, float]:
        return self.figures.response_range

    @property
    def held_out_error(self) -> HeldOutError | None:
        return self.figures.held_out_error


def data_removed() -> DataRemovedError:
    """Return the error for a call that needs what was removed."""
    return DataRemovedError(
        "This needs the training rows, but the fit was saved with "
        + keyword("remove_data", True)
        + ", so it can only predict new rows. Use the original fit, or a file that has its data."
    )
