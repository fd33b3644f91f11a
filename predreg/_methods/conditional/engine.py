"""The engine of a fit with `conditional=`, which turns thresholds into bounds."""

from collections import Counter
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from predreg._core.blocks import blocks
from predreg._core.errors import warn
from predreg._core.messages import compose
from predreg._core.ranks import rows_needed, warn_too_few
from predreg._core.types import Array, Index, Mask
from predreg._estimators.sample import Rows
from predreg._methods.calibration import Calibration
from predreg._methods.conditional.thresholds import Thresholds
from predreg._methods.engine import Request
from predreg._methods.scores import Residuals

_TOGETHER = "the terms taken together"
# A term's small values are lost beside one that lies this many times their range away.
_FAR_OFF = 1e8


@dataclass(frozen=True)
class Term:
    """A term of `conditional=`, and the columns of the features that it needs to stand alone."""

    name: str
    columns: Index


@dataclass(frozen=True)
class ConditionalCalibration(Calibration):
    """A `Calibration` around one fit, whose quantile of the scores depends on the new row.

    Attributes
    ----------
    features : (scored rows, p) array, without a column of ones
    terms : the terms that the columns come from, with main effects before interactions
    """

    features: Array
    terms: list[Term]

    @classmethod
    def around(
        cls, calibration: Calibration, features: Array, terms: list[Term]
    ) -> "ConditionalCalibration":
        """Add the `features` of the scored rows to a plain calibration."""
        _warn_of_codes(features, terms)
        parts = {field.name: getattr(calibration, field.name) for field in fields(Calibration)}
        return cls(**parts, features=features, terms=terms)

    def bounds(self, rows: Rows, request: Request) -> tuple[Array, Array, Array]:
        assert rows.features is not None
        below, above = self._thresholds_at(rows.features, request)
        mean = np.empty(len(rows))
        lower, upper = np.empty((2, *above.shape))
        at_once = min(self.centre.rows_at_once, self.scores.rows_at_once)
        for block in blocks(len(rows), 1, at_once):
            low, high, mean[block] = self.scores.predictions(self.centre, rows.take(block))
            lower[block] = low.restored(-below[block])
            upper[block] = high.restored(above[block])
        # A fitted quantile can be negative even if no score is. Raising a threshold only removes
        # misses, so bounds that cross both become their midpoint.
        crossed = lower > upper
        if isinstance(self.scores, Residuals):
            is_empty = below + above < -1e-9 * self._largest_score
            _warn_of_no_width(int(is_empty.any(axis=1).sum()))
        lower[crossed] = upper[crossed] = (lower[crossed] + upper[crossed]) / 2
        return mean, lower, upper

    @cached_property
    def _largest_score(self) -> float:
        scores = self._scores_of("both")
        return float(np.abs(scores[np.isfinite(scores)]).max(initial=0.0))

    def exceed_their_quantile(self, alpha: float) -> Mask:
        """Mark the scored rows that lie above the quantile regression of the scores at 1 - α."""
        scores = self._scores_of("both")
        return self._thresholds("both").are_above_plane(self.features, scores, alpha)

    def _thresholds_at(self, features: Array, request: Request) -> tuple[Array, Array]:
        """Return how far below and above to go, in units of the scale, for each value of alpha."""
        miscoverage = request.miscoverage
        if miscoverage.tails is None:
            asked = [("both", float(alpha)) for alpha in miscoverage.alpha]
        else:
            asked = list(zip(("below", "above"), miscoverage.tails, strict=True))
        found = np.full((len(features), len(asked)), np.inf)
        is_unbounded = np.zeros(len(features), dtype=bool)
        for column, (side, alpha) in enumerate(asked):
            if alpha > 0:  # A tail of 0 asks for an infinite bound.
                found[:, column] = self._thresholds(side).at(features, alpha)
                is_unbounded |= np.isinf(found[:, column])
        if is_unbounded.any():
            self._warn_unbounded(features[is_unbounded], request)
        return (found, found) if miscoverage.tails is None else (found[:, :1], found[:, 1:])

    def _scores_of(self, side: str) -> Array:
        """Return the scores for misses "below", "above" or on "both" sides. Larger is worse."""
        if side == "both":
            return self.scores.sizes(self._scored[0])
        lower, upper = self.scores.signed(self._scored[0])
        return -lower if side == "below" else upper

    @cached_property
    def score_order(self) -> Index:
        """The positions of the scored rows, from the least score to the greatest.

        Thresholds are found from the rows in this order. A file that has them sorted therefore
        gives the same thresholds, to the last digit.
        """
        return np.argsort(self._scores_of("both"), kind="stable")

    @cached_property
    def _known_thresholds(self) -> dict[str | int, Thresholds]:
        """The thresholds of each side, and those of each term alone by its position."""
        return {}

    def _thresholds(self, side: str) -> Thresholds:
        if side not in self._known_thresholds:
            order = self.score_order
            scores = self._scores_of(side)[order]
            self._known_thresholds[side] = Thresholds(self.features.take(order, axis=0), scores)
        return self._known_thresholds[side]

    def _is_unbounded_by(self, position: int, features: Array, alpha: float) -> Mask:
        """Mark the new rows that one term alone makes unbounded, whatever the scores are."""
        columns = self.terms[position].columns
        if position not in self._known_thresholds:
            own = self.features[:, columns]
            self._known_thresholds[position] = Thresholds(own, np.zeros(len(own)))
        return np.asarray(
            np.isinf(self._known_thresholds[position].at(features[:, columns], alpha))
        )

    def _warn_unbounded(self, features: Array, request: Request) -> None:
        """Warn of the new rows with these features, and name the first term that explains each."""
        miscoverage = request.miscoverage
        if len(self.features) < (needed := rows_needed(miscoverage.smallest)):
            warn_too_few(miscoverage, needed, f"there are {len(self.features)} to calibrate with")
            return
        causes: Counter[str] = Counter()
        for position, term in enumerate(self.terms):
            if len(features):
                is_explained = self._is_unbounded_by(position, features, miscoverage.smallest)
                causes[f"the term {term.name!r}"] += int(is_explained.sum())
                features = features[~is_explained]
        causes[_TOGETHER] = len(features)
        warn(
            compose(
                "Too few calibration rows resemble {count} new row(s), so for {request} their "
                "bounds are infinite. The cause in conditional is {causes}. A level needs at least "
                "{needed} calibration rows, and a number needs rows near it. Merge rare levels, "
                "use fewer or simpler terms, or ask for less coverage.",
                count=causes.total(),
                request=miscoverage.as_asked,
                causes="; ".join(f"{cause}, for {n}" for cause, n in (+causes).most_common()),
                needed=needed,
            )
        )


def _warn_of_no_width(count: int) -> None:
    if count:
        warn(
            f"The intervals of {count} new row(s) have no width, because the fitted "
            "quantile of the absolute residuals is negative there. Such rows are usually beyond "
            "the calibration rows in a term of conditional. Use a spline or a transform of it."
        )


def _warn_of_codes(features: Array, terms: list[Term]) -> None:
    """Warn of a value so far from the rest of its column that their differences are lost."""
    some = features[:: len(features) // 10_000 + 1]
    for term in terms:
        for values in map(np.unique, some[:, term.columns].T):
            if len(values) < 3:
                continue
            gaps = np.diff(values)
            widest = gaps.argmax()
            rest = max(values[widest] - values[0], values[-1] - values[widest + 1])
            if gaps[widest] > _FAR_OFF * rest and np.abs(values).max() > _FAR_OFF:
                warn(
                    f"The term {term.name!r} of conditional has values from {values[0]:g} to "
                    f"{values[-1]:g}, with nearly nothing between. Its smaller differences may be "
                    "lost, and the guarantee for them. If a value is a code for missing, recode it."
                )
                return
