"""Calibration weights, which say how much each score counts in the quantile of the scores.

Usually all scores count alike. Under covariate shift, each counts by its likelihood ratio. With
exchangeable clusters, each cluster counts once, whatever its size.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from predreg._core.errors import listing, warn
from predreg._core.messages import compose, strata
from predreg._core.ranks import Ranks, rows_needed, warn_too_few, warn_too_few_for_rare_levels
from predreg._core.types import Array, Index
from predreg._estimators.sample import Rows
from predreg._methods.engine import Request
from predreg._methods.ranked_scores import RankedScores

# Sums of weights that differ by less than this share of the total are equal but for rounding.
_TIE = 1e-11


class CalibrationWeights(Protocol):
    """A way to weight the scores, and to find the ranks of the bounds under those weights."""

    def of(self, scored: Index | slice) -> Array | None:
        """Return the weights of these training rows, or None if all rows count alike."""

    def ranks(self, scores: RankedScores, new: Rows, request: Request) -> Ranks:
        """Return the ranks, among the scores, of the bounds for the new rows."""

    def warn_unbounded(
        self, by_stratum: dict[int, RankedScores], rows: int, request: Request
    ) -> None:
        """Warn that some bounds are infinite, and say why.

        `by_stratum` has the scores of each stratum that is affected. `rows` is the number of new
        rows that are affected, if each has ranks of its own.
        """


def _too_few(counts: dict[int, int], needed: int, request: Request, unit: str = "") -> None:
    """Warn of the strata whose count of scores is below `needed`.

    If every stratum has enough, the cause must be the infinite scores of rare levels. `unit`
    follows the number in the message, if what is counted is not rows.
    """
    if min(counts.values()) >= needed:
        warn_too_few_for_rare_levels(request.miscoverage)
        return
    counts = {stratum: count for stratum, count in counts.items() if count < needed}
    found = f"there are {counts.get(0)} to calibrate with"
    if request.stratum_names is not None:
        names = strata([request.stratum_names[stratum] for stratum in counts])
        one = "the stratum {names} has {sizes}"
        several = "the strata {names} have {sizes}"
        template = one if len(counts) == 1 else several
        found = compose(template, names=names, sizes=listing(counts.values()))
    warn_too_few(request.miscoverage, f"{needed}{unit}", found)


@dataclass(frozen=True)
class EqualWeights:
    """A weight of 1/(n + 1) for each of the n scores, and for the score of the new row."""

    def of(self, scored: Index | slice) -> None:
        return None

    def ranks(self, scores: RankedScores, new: Rows, request: Request) -> Ranks:
        if new.infinite_scores is not None and new.infinite_scores.any():
            return Ranks.beside_infinite(
                request.miscoverage, len(scores), new.infinite_count, new.tau
            )
        return Ranks.of(request.miscoverage, len(scores), request.conventions, new.tau)

    def warn_unbounded(
        self, by_stratum: dict[int, RankedScores], rows: int, request: Request
    ) -> None:
        miscoverage = request.miscoverage
        needed = rows_needed(miscoverage.smallest, miscoverage.delta_per_side)
        # R's conventions do not correct rounding error, so they can need one more row.
        if Ranks.of(miscoverage, needed, request.conventions).is_unbounded is not None:
            needed += 1
        _too_few({stratum: len(scores) for stratum, scores in by_stratum.items()}, needed, request)


def _weighted_ranks(scores: RankedScores, own: Array, new: Rows, request: Request) -> Ranks:
    """Return the ranks of the bounds, as cumulative weights.

    The upper bound is the least value whose cumulative weight reaches 1 - α of the total. The total
    includes `own`, the weight of each new row. That weight sits at +inf, together with any infinite
    scores that the row brings. The lower bound is the mirror image.
    """
    if new.infinite_scores is not None:
        own = own + new.infinite_scores
    scored = scores.total
    own = own[:, None]
    total = np.where(scored + own > 0, scored + own, 1.0)
    below, above = request.miscoverage.sides
    lower = np.where((below > 0) & (scored > 0), (below + _TIE) * total - own, 0.0)
    upper = np.where(above > 0, (1 - above - _TIE) * total, np.inf)
    return Ranks.checked(lower, upper, request.miscoverage, scored)


@dataclass(frozen=True)
class RatioWeights:
    """Weights for covariate shift, where each row counts by its likelihood ratio.

    See Tibshirani et al. (2019), and Prinster, Liu and Saria (2022).

    Attributes
    ----------
    ratio : (n,) array, the ratio of each training row divided by `unit`
    unit : the largest ratio of a training row
    """

    ratio: Array
    unit: float

    @classmethod
    def from_ratios(cls, ratio: Array) -> "RatioWeights":
        return cls(ratio / ratio.max(), float(ratio.max()))

    def of(self, scored: Index | slice) -> Array:
        return self.ratio[scored]

    def ranks(self, scores: RankedScores, new: Rows, request: Request) -> Ranks:
        assert new.ratio is not None
        # The cap keeps the total finite. A weight that large gives infinite bounds anyway.
        return _weighted_ranks(scores, np.minimum(new.ratio / self.unit, 1e100), new, request)

    def warn_unbounded(
        self, by_stratum: dict[int, RankedScores], rows: int, request: Request
    ) -> None:
        warn(
            compose(
                "Too few rows like the new ones for {request}: for {count} new row(s), the "
                "likelihood ratio outweighs that share of all the rows that calibrate, so bounds "
                "are infinite. The two populations overlap too little there.",
                request=request.miscoverage.as_asked,
                count=rows,
            )
        )


@dataclass(frozen=True)
class ClusterWeights:
    """A weight of 1 for each cluster, shared equally among its rows.

    See Lee, Barber and Willett (2023). `share` has the weight of each training row.
    """

    share: Array

    @classmethod
    def from_clusters(cls, cluster: Index) -> "ClusterWeights":
        return cls(1 / np.bincount(cluster)[cluster])

    def of(self, scored: Index | slice) -> Array:
        return self.share[scored]

    def ranks(self, scores: RankedScores, new: Rows, request: Request) -> Ranks:
        return _weighted_ranks(scores, np.ones(1), new, request)

    def warn_unbounded(
        self, by_stratum: dict[int, RankedScores], rows: int, request: Request
    ) -> None:
        # The total weight counts the clusters, but rounding can leave it just short.
        counts = {stratum: int(scores.total + 1e-6) for stratum, scores in by_stratum.items()}
        _too_few(
            counts, rows_needed(request.miscoverage.smallest), request, " exchangeable clusters"
        )
