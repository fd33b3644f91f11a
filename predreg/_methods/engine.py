"""The interface through which results use a fitted batch method, whichever it is."""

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
    """The miscoverage that was asked for, and what else is needed to find the bounds.

    Attributes
    ----------
    conventions : "paper" or "r", which decides how ranks are rounded
    noise : the rounding error of the fits
    stratum_names : what messages call the strata; None if there are no strata
    """

    miscoverage: Miscoverage
    conventions: str
    noise: float
    stratum_names: list[Any] | None


class Engine(Protocol):
    """A fitted batch method. `Calibration`, `ClosedForm` and `OnGrid` implement it."""

    @property
    def fit(self) -> Fit: ...

    @property
    def held_out_resid(self) -> Array | None:
        """Each training row's residual from a fit that did not see it, if there are such fits."""

    @property
    def fold(self) -> Index | None:
        """For each row, the held-out fit that scores it."""

    @property
    def check(self) -> ApproximationCheck | None:
        """How far off the held-out fits are; None if they are exact."""

    @property
    def noise(self) -> float:
        """The engine's own rounding error, where that can exceed the fit's; otherwise 0."""

    @property
    def conditions(self) -> set[Condition]:
        """The conditions that the engine adds to the guarantee, such as the use of a grid."""

    def outside_link(self, rows: Rows) -> Mask:
        """Mark, and warn of, the rows where a fit that the bounds use has no valid mean."""

    def bounds(self, rows: Rows, request: Request) -> tuple[Array, Array, Array]:
        """Return (mean, lower, upper). The bounds have a column for each value of alpha."""

    def regions(self, rows: Rows, request: Request) -> list[list[Array]]:
        """Return the prediction regions, indexed by new row and then by value of alpha.

        A region is a (k, 2) array with the ends of k disjoint intervals.
        """

    def p_values(self, rows: Rows, y: Array, noise: float) -> Array:
        """Return the p-value of each new row's response. `noise` is the fits' rounding error."""

    def jumps(self, rows: Rows) -> Iterator[tuple[Index | slice, Jumps]]:
        """Yield the positions and the predictive distributions of each part of the new rows."""

    @property
    def standardised(self) -> Array | None:
        """The held-out residuals divided by their scales, or None if there are none."""
