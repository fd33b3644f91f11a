"""The four on-line models, in one table that holds all the ways in which they differ."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from predreg._core.ranks import rows_needed
from predreg._core.types import Array, Bounds
from predreg._methods.residual_ranks import ResidualRanks
from predreg._online.anchor import Trials
from predreg._online.iid_gauss import IidGauss
from predreg._online.student import Gauss, Mva


class Predictor(Protocol):
    """The bounds, regions and p-values that a model gives for some trial rows."""

    def bounds(self, alpha: Array) -> Bounds: ...

    def regions(self, alpha: Array) -> list[list[Array]]: ...

    def p_values(self, y: Array) -> Array: ...


@dataclass(frozen=True)
class OnlineModel:
    """One of the models of Vovk et al.

    Below, `like_r` is 1 to follow the conventions of their R package, and 0 otherwise.

    Attributes
    ----------
    assumes : str
        The model's assumption, in words for a summary.
    keeps_rows : bool
        Whether it needs the old rows themselves, and not only their sufficient statistics.
    fits : tuple of str
        The fits that it needs. "score" is the fit with the ridge and the leading columns, and
        "full" is least squares on all columns.
    least_rows : function of (alpha, by_fit, like_r)
        It returns the fewest old rows that can give a bounded interval, which is the entry of Table
        1 without the new row. `by_fit` is the number of rows that the last of `fits` needs.
    predictor : function of (trials, tau, like_r)
        It builds the `Predictor` from the `Trials` of each fit and the draws for smoothing.
    longest_run : int
        The most steps that may share an anchor.
    ranks_residuals : bool
        Whether its p-values are ranks of residuals. They then test exchangeability alone.
    """

    assumes: str
    keeps_rows: bool
    fits: tuple[str, ...]
    least_rows: Callable[[float, int, int], int]
    predictor: Callable[[list[Trials], Array, int], Predictor]
    longest_run: int = 100
    ranks_residuals: bool = False


MODELS = {
    "iid": OnlineModel(
        "the rows are exchangeable",
        keeps_rows=True,
        fits=("score",),
        least_rows=lambda alpha, by_fit, like_r: rows_needed(alpha),
        predictor=lambda trials, tau, like_r: ResidualRanks(
            trials[0].lines(), tau, r_counting=bool(like_r and (tau == 1).all())
        ),
        longest_run=1024,
        ranks_residuals=True,
    ),
    "gauss": OnlineModel(
        "the mean is linear and the noise is independent and Gaussian",
        keeps_rows=False,
        fits=("full",),
        least_rows=lambda alpha, by_fit, like_r: by_fit + like_r,
        predictor=lambda trials, tau, like_r: Gauss(trials[0], tau, least_df=1 + like_r),
    ),
    "mva": OnlineModel(
        "the rows are independent draws from one multivariate Gaussian",
        keeps_rows=False,
        fits=("score",),
        least_rows=lambda alpha, by_fit, like_r: 2 + like_r,
        predictor=lambda trials, tau, like_r: Mva(trials[0], tau, least_rows=2 + like_r),
    ),
    "iid-gauss": OnlineModel(
        "the rows are exchangeable, with a linear mean and Gaussian noise",
        keeps_rows=True,
        fits=("score", "full"),
        least_rows=lambda alpha, by_fit, like_r: min(
            rows_needed(alpha), by_fit - (2 * by_fit * alpha >= 1)
        ),
        predictor=lambda trials, tau, like_r: IidGauss(trials[0], trials[-1], tau),
    ),
}
