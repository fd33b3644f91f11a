"""Masses: how much each score counts."""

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

# Masses that differ by this share of their total are equal but for rounding.
_TIE = 1e-11


class CalibrationWeights(Protocol):
    def of(self, scored: Index | slice) -> Array | None:
        """The masses of these training rows; None if they are all alike."""

    def ranks(self, scores: RankedScores, new: Rows, request: Request) -> Ranks:
        """Where the bounds of the new rows lie among the margins."""

    def warn_unbounded(self, groups: dict[int, RankedScores], rows: int, request: Request) -> None:
        """Say why bounds are infinite for so many new rows, of these groups."""


def _too_few(counts: dict[int, int], needed: int, request: Request, unit: str = "") -> None:
    if min(counts.values()) >= needed:
        warn_too_few_for_rare_levels(request.miscoverage)
        return
    counts = {group: count for group, count in counts.items() if count < needed}
    found = f"there are {counts.get(0)} to calibrate with"
    if request.stratum_names is not None:
        names = strata([request.stratum_names[group] for group in counts])
        one = "the stratum {names} has {sizes}"
        several = "the strata {names} have {sizes}"
        template = one if len(counts) == 1 else several
        found = compose(template, names=names, sizes=listing(counts.values()))
    warn_too_few(request.miscoverage, f"{needed}{unit}", found)


@dataclass(frozen=True)
class EqualWeights:
    """1/(n + 1) for each score, and for the new row's."""

    def of(self, scored: Index | slice) -> None:
        return None

    def ranks(self, scores: RankedScores, new: Rows, request: Request) -> Ranks:
        if new.infinite_scores is not None and new.infinite_scores.any():
            return Ranks.beside_infinite(
                request.miscoverage, len(scores), new.infinite_count, new.tau
            )
        return Ranks.of(request.miscoverage, len(scores), request.conventions, new.tau)

    def warn_unbounded(self, groups: dict[int, RankedScores], rows: int, request: Request) -> None:
        miscoverage = request.miscoverage
        needed = rows_needed(miscoverage.smallest, miscoverage.delta_per_side)
        needed += Ranks.of(miscoverage, needed, request.conventions).unbounded
        _too_few({group: len(scores) for group, scores in groups.items()}, needed, request)


def _weighted_ranks(scores: RankedScores, own: Array, new: Rows, request: Request) -> Ranks:
    """The upper bound is the least value whose cumulative mass reaches 1 - α of the total.

    The new row's own mass sits at +inf, with any infinite scores that it brings. The lower bound
    mirrors that.
    """
    if new.infinite_scores is not None:
        own = own + new.infinite_scores
    scored = scores.total
    own = own[:, None]
    total, (below, above) = np.where(scored + own > 0, scored + own, 1.0), request.miscoverage.sides
    lower = np.where((below > 0) & (scored > 0), (below + _TIE) * total - own, 0.0)
    upper = np.where(above > 0, (1 - above - _TIE) * total, np.inf)
    return Ranks.checked(lower, upper, request.miscoverage, scored)


@dataclass(frozen=True)
class RatioWeights:
    """Each row's likelihood ratio: Tibshirani et al. (2019), and Prinster, Liu and Saria (2022)."""

    ratio: Array
    unit: float

    @classmethod
    def from_ratios(cls, ratio: Array) -> "RatioWeights":
        return cls(ratio / ratio.max(), float(ratio.max()))

    def of(self, scored: Index | slice) -> Array:
        return self.ratio[scored]

    def ranks(self, scores: RankedScores, new: Rows, request: Request) -> Ranks:
        assert new.ratio is not None
        return _weighted_ranks(scores, np.minimum(new.ratio / self.unit, 1e100), new, request)

    def warn_unbounded(self, groups: dict[int, RankedScores], rows: int, request: Request) -> None:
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
    """A mass of 1 for each group, shared among its rows: Lee, Barber and Willett (2023)."""

    share: Array

    @classmethod
    def from_clusters(cls, cluster: Index) -> "ClusterWeights":
        return cls(1 / np.bincount(cluster)[cluster])

    def of(self, scored: Index | slice) -> Array:
        return self.share[scored]

    def ranks(self, scores: RankedScores, new: Rows, request: Request) -> Ranks:
        return _weighted_ranks(scores, np.ones(1), new, request)

    def warn_unbounded(self, groups: dict[int, RankedScores], rows: int, request: Request) -> None:
        counts = {group: int(scores.total + 1e-6) for group, scores in groups.items()}
        _too_few(
            counts, rows_needed(request.miscoverage.smallest), request, " exchangeable clusters"
        )
