"""What results ask of a fitted method, whichever it is."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol

from predreg._core.ranks import Miscoverage
from predreg._core.types import Array, Index, Mask
from predreg._estimators.base import ApproximationCheck, Fit
from predreg._estimators.sample import Rows
from predreg._methods.catalogue import Condition
from predreg._methods.jumps import Jumps


@dataclass(frozen=True)
class Request:
    """The levels asked for, and how to work them out.

    Attributes
    ----------
    noise : the rounding error of the fits
    group_names : what messages call the groups of `by`, if there are any
    """

    miscoverage: Miscoverage
    conventions: str
    noise: float
    stratum_names: list[Any] | None


class Engine(Protocol):
    @property
    def fit(self) -> Fit: ...

    @property
    def held_out_resid(self) -> Array | None: ...

    @property
    def fold(self) -> Index | None:
        """For each row, the held-out fit that scores it."""

    @property
    def check(self) -> ApproximationCheck | None:
        """How far off the held-out fits are; None if they are exact."""

    @property
    def noise(self) -> float:
        """Its own rounding error, where that can exceed the fit's."""

    @property
    def conditions(self) -> set[Condition]:
        """What its way of working adds to the conditions of the guarantee."""

    def outside_link(self, rows: Rows) -> Mask:
        """The rows where a fit that the bounds use has no valid mean. Warns of them."""

    def bounds(self, rows: Rows, request: Request) -> tuple[Array, Array, Array]:
        """(mean, lower, upper), the last two with a column for each level."""

    def regions(self, rows: Rows, request: Request) -> list[list[Array]]:
        """regions[row][level]."""

    def p_values(self, rows: Rows, y: Array, noise: float) -> Array: ...

    def jumps(self, rows: Rows) -> Iterator[tuple[Index | slice, Jumps]]:
        """The predictive distributions, for one part of the rows after another."""

    @property
    def standardised(self) -> Array | None:
        """The held-out residuals in units of their spreads, if there are any."""
