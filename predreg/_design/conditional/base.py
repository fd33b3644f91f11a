"""What the ways of giving `conditional=` have in common."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from predreg._core.errors import InputError
from predreg._core.types import Array, Index, Mask
from predreg._design.encoded import Encoded
from predreg._design.per_row import Reader

# The time for a new row grows as the cube of the number of columns.
_MOST_COLUMNS = 500


@dataclass(frozen=True)
class Features:
    """The features of the training rows.

    Attributes
    ----------
    reader : what finds the features of new rows
    matrix : (scored rows, p) array, without a column of ones
    terms : the name of each term, and the columns that it needs to stand alone
    covered : the groups and the weightings for which coverage holds, in words
    has_learned_terms : whether the span of the features was learned from the calibration rows
    """

    reader: Reader
    matrix: Array
    terms: list[tuple[str, Index]]
    covered: str
    has_learned_terms: bool = False


@runtime_checkable
class Pending(Protocol):
    """The option as the user gave it, before the calibration rows are known."""

    @property
    def gaps(self) -> dict[str, Mask]:
        """Masks over all of the user's rows, which mark those that lack a value."""

    @property
    def uses_prediction(self) -> bool:
        """Whether `learn` needs `Encoded.prediction`."""

    def learn(self, encoded: Encoded, is_fitting: Mask, is_scored: Mask) -> Features:
        """Return the features. The masks are over the complete rows.

        Knots and the like are learned from the rows that `is_fitting` marks, if there are any.
        """


def most_columns(rows: int) -> int:
    return min(rows // 2, _MOST_COLUMNS)


def check_width(widths: dict[str, int], rows: int) -> None:
    """Refuse more columns than the calibration rows can support. `widths` has each term's."""
    total = sum(widths.values())
    if total <= most_columns(rows):
        return
    widest = max(widths, key=widths.__getitem__)
    share = f", of which {widest!r} has {widths[widest]:,}" if widths[widest] > 1 else ""
    if total > rows // 2:
        raise InputError(
            f"conditional has too many terms for {rows:,} calibration rows. They make {total:,} "
            f"columns{share}, so nearly every bound would be infinite. Aim at 50 rows or more for "
            "each column: use fewer terms, merge rare levels, or calibrate on more rows."
        )
    raise InputError(
        f"conditional has too many terms. They make {total:,} columns{share}, and the limit is "
        f"{_MOST_COLUMNS}. Use fewer terms, or merge levels. For one factor alone, by has no limit."
    )
