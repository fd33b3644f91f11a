"""The miscoverage that the user asks for, and the ranks of the order statistics that it needs.

If a new score is exchangeable with n others, it exceeds the ⌈(1 - α)(n + 1)⌉-th smallest of them
with probability at most α. Likewise, it falls below the ⌊α(n + 1)⌋-th smallest with probability at
most α. This module computes those two ranks and their variants.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from predreg._core import checks, sizes
from predreg._core.errors import InputError, warn
from predreg._core.messages import Message, compose, keyword, only_in_python
from predreg._core.types import EPS, Array, Index, Mask

# A single alpha this large is nearly always meant as the coverage, which MAPIE and R ask for.
_PROBABLY_A_COVERAGE = 0.8


@dataclass(frozen=True)
class Miscoverage:
    """The requested probability of a miss: one or more values of alpha, or a pair of tails.

    Attributes
    ----------
    alpha : 1-d array
        The values of alpha. With `tails`, it holds their sum.
    scalar : bool
        Whether the caller gave one number, and so wants results without an axis for alpha.
    tails : pair of floats, or None
        The probabilities of a miss below and above, for intervals from signed residuals.
    delta : float or None
        For a tolerance interval, the probability that it covers less than 1 - alpha.
    """

    alpha: Array
    scalar: bool
    tails: tuple[float, float] | None = None
    delta: float | None = None

    @classmethod
    def parse(cls, alpha: Any, tails: Any = None, delta: Any = None) -> "Miscoverage":
        """Check the user's arguments. If `tails` is given, `alpha` is ignored."""
        delta = None if delta is None else checks.share("delta", delta)
        if tails is not None:
            below, above = _parse_tails(tails)
            return cls(np.array([below + above]), True, (below, above), delta)
        sizes.check_length("alpha", alpha)
        given = np.asarray(alpha, dtype=object)
        if given.ndim > 1 or given.size == 0:
            raise InputError(f"alpha must be a number or a flat, non-empty list; got {alpha!r}.")
        parsed = np.array([_parse_alpha(value) for value in given.ravel()])
        if given.ndim == 0 and parsed[0] >= _PROBABLY_A_COVERAGE:
            message = (
                f"alpha is the probability of a miss, so {parsed[0]:g} asks for an interval that "
                f"covers {100 * (1 - parsed[0]):.6g}%. For {100 * parsed[0]:.6g}%, pass "
                f"{1 - parsed[0]:.6g}. If it is meant, pass it in a list."
            )
            warn(only_in_python(message))
        return cls(parsed, given.ndim == 0, None, delta)

    @property
    def sides(self) -> tuple[Array, Array]:
        """The miscoverage that sets the lower bound, and the one that sets the upper bound."""
        if self.tails is None:
            return self.alpha, self.alpha
        return np.array(self.tails[:1]), np.array(self.tails[1:])

    @property
    def smallest(self) -> float:
        """The smallest positive miscoverage, which is the one that needs the most rows.

        A tail of 0 is skipped, since it asks for an unbounded side.
        """
        both = np.concatenate(self.sides)
        return float(both[both > 0].min())

    @property
    def delta_per_side(self) -> float | None:
        """`delta`, halved if two positive tails have to share it."""
        return self.delta and self.delta / (2 if self.tails and all(self.tails) else 1)

    @cached_property
    def known_ranks(self) -> dict[tuple[int, str], "Ranks"]:
        """The cache of `Ranks.of`. It helps because thousands of strata have few distinct sizes."""
        return {}

    def check_size(self, rows: int) -> None:
        """Refuse several values of alpha if the bounds for this many rows would be too large."""
        if len(self.alpha) > 1:
            sizes.check_size(rows, len(self.alpha), "There is a column for each value of alpha.")

    @property
    def as_asked(self) -> Message:
        """The request as the user would have typed it, for a message."""
        text = (
            keyword("alpha", self.smallest) if self.tails is None else keyword("tails", self.tails)
        )
        return text if self.delta is None else text + " and " + keyword("delta", self.delta)


def _parse_alpha(value: object) -> float:
    alpha = checks.number("alpha", value)
    if 0 < alpha < 1:
        return alpha
    hint = "For a 95% interval use alpha=0.05."
    if 1 < alpha < 100:
        cover = max(alpha, 100 - alpha)
        hint = f"For a {cover:g}% interval use alpha={1 - cover / 100:.6g}."
    raise InputError(
        f"alpha is the probability of a miss, strictly between 0 and 1; got {value}. {hint}"
    )


def _parse_tails(tails: Any) -> tuple[float, float]:
    if np.shape(np.asarray(tails, dtype=object)) != (2,):
        raise InputError(f"tails must be a pair (below, above), like (0.01, 0.09); got {tails!r}.")
    below, above = (checks.non_negative("each of tails", value) for value in tails)
    if not 0 < below + above < 1:
        raise InputError(f"tails must add up to more than 0 and less than 1; got {tails!r}.")
    return below, above


def allowance(alpha: Array | float, n: Index | int) -> Array:
    """Return α(n + 1), rounded to a whole number if it is within rounding error of one.

    Without this a rank could be off by one. In double precision 0.29 * 100 is below 29, and 1 - 0.9
    is below 0.1.
    """
    total = np.asarray(n, dtype=np.float64) + 1
    product = alpha * total
    nearest = np.rint(product)
    return np.where(np.abs(product - nearest) <= 4 * EPS * total, nearest, product)


def lower_rank(alpha: Array | float, n: Index | int, own_weight: Array | float = 1.0) -> Index:
    """Return ⌊α(n + 1)⌋, the rank of the lower bound among n values.

    It is also how many of n scores must be at least as large as a new score for the new score's
    p-value to exceed α. A smoothed p-value counts the new score, and those tied with it, as
    `own_weight` instead of 1.
    """
    return np.asarray(np.floor(allowance(alpha, n) - own_weight) + 1, dtype=np.intp)


def lower_rank_among_finite(
    alpha: Array | float, n: Index | int, infinite: Index | int, own_weight: Array | float = 1.0
) -> Index:
    """Return `lower_rank` among n finite scores, when `infinite` more scores are infinite."""
    return np.asarray(lower_rank(alpha, n + infinite, own_weight) - infinite)


def tolerance_rank(alpha: Array, n: int, delta: float) -> Index:
    """Return the greatest k with P(Binomial(n, α) ≤ k - 1) ≤ δ, found by bisection.

    With probability at least 1 - δ, at most a share α of the population lies beyond the k-th
    largest of n scores.
    """
    from scipy.special import bdtr

    low = np.zeros(alpha.shape, dtype=np.intp)
    high = np.full(alpha.shape, n)
    while (low < high).any():
        middle = np.maximum((low + high + 1) // 2, 1)
        is_safe = bdtr(middle - 1, n, alpha) <= delta * (1 + 1e-12)
        low = np.where(is_safe, middle, low)
        high = np.where(is_safe, high, middle - 1)
    return low


def rows_needed(alpha: float, delta: float | None = None) -> int:
    """Return the fewest scores that give a bounded interval.

    That is the least n with ⌊α(n + 1)⌋ ≥ 1. For a tolerance interval it is the least n with
    (1 - α)ⁿ ≤ δ.
    """
    if delta is not None:
        return math.ceil(math.log(delta) / math.log1p(-alpha) - 1e-9)
    n = max(math.ceil(min(1 / alpha, 2.0**53)) - 2, 1)
    return n if lower_rank(alpha, n) >= 1 else n + 1


@dataclass(frozen=True)
class Ranks:
    """The ranks of the order statistics that give an interval's lower and upper bound.

    Ranks count from 1. With calibration weights, a rank is a cumulative weight instead. A rank of 0
    or less stands for -inf, and one above the total count or weight stands for +inf.

    Attributes
    ----------
    lower, upper : arrays with a column for each value of alpha
        They have one row, or m rows if each new row has its own ranks.
    signed : bool
        Whether the residuals keep their sign, as in Appendix A of Barber et al.
    is_unbounded : mask, or None if there is no such row
        Which rows of these arrays give an infinite bound where a finite one was asked for.
    """

    lower: Any
    upper: Any
    signed: bool
    is_unbounded: Mask | None = None

    @classmethod
    def checked(cls, lower: Any, upper: Any, miscoverage: Miscoverage, total: float) -> "Ranks":
        """Wrap the ranks and mark the unbounded rows. `total` is the scores' count or weight."""
        below, above = miscoverage.sides
        beyond = (lower <= 0) & (below > 0) | (upper > total) & (above > 0)
        is_unbounded = beyond.any(axis=1) if beyond.any() else None
        return cls(lower, upper, miscoverage.tails is not None, is_unbounded)

    @classmethod
    def of(
        cls, miscoverage: Miscoverage, n: int, conventions: str, tau: Array | None = None
    ) -> "Ranks":
        """Return the ranks among n scores of equal weight.

        `tau` holds each new row's uniform draw for smoothing, or is None. With the "r"
        `conventions`, α(n + 1) is not corrected for rounding error, so that the ranks match those
        of the R packages.
        """
        if tau is None and (n, conventions) in miscoverage.known_ranks:
            return miscoverage.known_ranks[n, conventions]
        below, above = (side[None] for side in miscoverage.sides)
        if (delta := miscoverage.delta_per_side) is not None:
            lower = tolerance_rank(below, n, delta)
            upper = n + 1 - tolerance_rank(above, n, delta)
        elif conventions == "r" and tau is None:
            lower = np.floor(below * (n + 1)).astype(np.intp)
            upper = np.ceil((1 - above) * (n + 1)).astype(np.intp)
        else:
            weight = 1.0 if tau is None else tau[:, None]
            lower = lower_rank(below, n, weight)
            upper = n + 1 - (lower if miscoverage.tails is None else lower_rank(above, n, weight))
        ranks = cls.checked(lower, upper, miscoverage, n)
        if tau is None:
            miscoverage.known_ranks[n, conventions] = ranks
        return ranks

    @classmethod
    def beside_infinite(
        cls, miscoverage: Miscoverage, n: int, infinite: Index, tau: Array | None
    ) -> "Ranks":
        """Return the ranks among n finite scores and, for new row j, infinite[j] infinite ones."""
        weight = 1.0 if tau is None else tau[:, None]
        below, above = (
            lower_rank_among_finite(side[None], n, infinite[:, None], weight)
            for side in miscoverage.sides
        )
        return cls.checked(below, n + 1 - above, miscoverage, n)


def warn_too_few(miscoverage: Miscoverage, needed: int | str, found: str) -> None:
    """Warn that some bounds are infinite. `found` is a clause such as "the stream has 5"."""
    warn(
        compose(
            "Too few rows for {request}: a bounded interval needs at least {needed}, but {found}. "
            "Bounds that need more are infinite.",
            request=miscoverage.as_asked,
            needed=needed,
            found=found,
        )
    )


def warn_too_few_for_rare_levels(miscoverage: Miscoverage) -> None:
    warn(
        compose(
            "Too few rows for {request} at a rare level. If only one training row or cluster has "
            "a new row's level, its score counts as infinite, and here that makes the bounds "
            "infinite. Merge the rare levels, or ask for less coverage.",
            request=miscoverage.as_asked,
        )
    )


def smoothing_draws(seed: int, step: int, rows: int, *, in_turn: bool = False) -> Array:
    """Return the uniform draws τ in (0, 1] for smoothed p-values, one for each of `rows` rows.

    The draws depend only on the seed and the position in the stream, so no generator state has to
    be kept or stored. With `in_turn`, the rows are successive steps of the on-line protocol from
    `step` on. Otherwise they are all new rows at that one step. The first row gets the same draw
    either way, so a live stream agrees with the protocol.
    """
    draws = np.random.Generator(np.random.PCG64(seed).advance(step)).random(rows)
    if not in_turn:
        draws[1:] = np.random.default_rng([seed, step, 1]).random(max(rows - 1, 0))
    return 1 - draws
