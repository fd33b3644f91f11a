"""The four on-line models, and all in which they differ."""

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
    def bounds(self, alpha: Array) -> Bounds: ...

    def regions(self, alpha: Array) -> list[list[Array]]: ...

    def p_values(self, y: Array) -> Array: ...


@dataclass(frozen=True)
class OnlineModel:
    """A model of Vovk et al. `like_r` is 1 for the conventions of their R package, and else 0.

    Attributes
    ----------
    fits : "score" for the fit with the ridge and the leading columns, "full" for least squares
    least_rows : (α, rows that the last fit needs, like_r) -> Table 1, less the new row
    predictor : (trials for each fit, τ, like_r) -> the predictor
    longest_run : how many steps may share an anchor
    ranks_residuals : whether its p-values are ranks, and so a test of exchangeability alone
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
