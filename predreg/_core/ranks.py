"""Significance levels, and the ranks of the order statistics that they call for."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from predreg._core import checks, sizes
from predreg._core.errors import InputError, warn
from predreg._core.messages import Message, compose, keyword, only_in_python
from predreg._core.types import EPS, Array, Index

# A single alpha this large is nearly always a confidence level, as MAPIE and R take it.
_PROBABLY_A_LEVEL = 0.8


@dataclass(frozen=True)
class Miscoverage:
    """What the caller asked for: one or more values of alpha, or a pair of tails.

    Attributes
    ----------
    alpha : (levels,) array
    scalar : whether the caller gave one number, and so wants results without a level axis
    tails : the probabilities of a miss below and above, for intervals from signed residuals
    delta : for a tolerance interval, the probability that it covers too little
    """

    alpha: Array
    scalar: bool
    tails: tuple[float, float] | None = None
    delta: float | None = None

    @classmethod
    def parse(cls, alpha: Any, tails: Any = None, delta: Any = None) -> "Miscoverage":
        delta = None if delta is None else checks.share("delta", delta)
        if tails is not None:
            below, above = _parse_tails(tails)
            return cls(np.array([below + above]), True, (below, above), delta)
        sizes.check_length("alpha", alpha)
        given = np.asarray(alpha, dtype=object)
        if given.ndim > 1 or given.size == 0:
            raise InputError(f"alpha must be a number or a flat, non-empty list; got {alpha!r}.")
        parsed = np.array([_parse_alpha(value) for value in given.ravel()])
        if given.ndim == 0 and parsed[0] >= _PROBABLY_A_LEVEL:
            message = (
                f"alpha is the probability of a miss, so {parsed[0]:g} asks for an interval that "
                f"covers {100 * (1 - parsed[0]):.6g}%. For {100 * parsed[0]:.6g}%, pass "
                f"{1 - parsed[0]:.6g}. If it is meant, pass it in a list."
            )
            warn(only_in_python(message))
        return cls(parsed, given.ndim == 0, None, delta)

    @property
    def sides(self) -> tuple[Array, Array]:
        """The level that sets the lower bound, and the level that sets the upper."""
        if self.tails is None:
            return self.alpha, self.alpha
        return np.array(self.tails[:1]), np.array(self.tails[1:])

    @property
    def smallest(self) -> float:
        """The level that needs the most rows. A tail of 0 is unbounded by request."""
        both = np.concatenate(self.sides)
        return float(both[both > 0].min())

    @property
    def delta_per_side(self) -> float | None:
        return self.delta and self.delta / (2 if self.tails and all(self.tails) else 1)

    @cached_property
    def known_ranks(self) -> dict[tuple[int, str], "Ranks"]:
        """Thousands of groups have only a few different sizes."""
        return {}

    def check_size(self, rows: int) -> None:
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
    """α(n + 1), made whole where only rounding error keeps it from being so.

    In doubles 0.29 * 100 is below 29, and 1 - 0.9 is below 0.1.
    """
    total = np.asarray(n, dtype=np.float64) + 1
    product = alpha * total
    nearest = np.rint(product)
    return np.where(np.abs(product - nearest) <= 4 * EPS * total, nearest, product)


def lower_rank(alpha: Array | float, n: Index | int, own_weight: Array | float = 1.0) -> Index:
    """⌊α(n + 1)⌋: how many of n scores must reach the new one for its p-value to exceed α.

    A smoothed p-value counts the new score, and those tied with it, as `own_weight` and not 1.
    """
    return np.asarray(np.floor(allowance(alpha, n) - own_weight) + 1, dtype=np.intp)


def lower_rank_among_finite(
    alpha: Array | float, n: Index | int, infinite: Index | int, own_weight: Array | float = 1.0
) -> Index:
    """`lower_rank` among n scores, beside which there are so many that are `infinite`."""
    return np.asarray(lower_rank(alpha, n + infinite, own_weight) - infinite)


def tolerance_rank(alpha: Array, n: int, delta: float) -> Index:
    """The greatest k with P(Binomial(n, α) ≤ k - 1) ≤ δ.

    Then, but for a chance of δ, at most α of the population lies beyond the k-th largest score.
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
    """The least n with ⌊α(n + 1)⌋ ≥ 1; or, for a tolerance interval, with (1 - α)ⁿ ≤ δ."""
    if delta is not None:
        return math.ceil(math.log(delta) / math.log1p(-alpha) - 1e-9)
    n = max(math.ceil(min(1 / alpha, 2.0**53)) - 2, 1)
    return n if lower_rank(alpha, n) >= 1 else n + 1


@dataclass(frozen=True)
class Ranks:
    """Which order statistics of n values bound an interval, counted from 1 or by their masses.

    A rank of 0 or less stands for -inf, and one above their total for +inf.

    Attributes
    ----------
    lower, upper : (1, levels) arrays, or (m, levels) when each new row has its own
    signed : whether residuals keep their sign (Appendix A of Barber et al.)
    unbounded : for how many of those rows a side that was asked to be finite is not
    """

    lower: Any
    upper: Any
    signed: bool
    unbounded: int = 0

    @classmethod
    def checked(cls, lower: Any, upper: Any, miscoverage: Miscoverage, total: float) -> "Ranks":
        below, above = miscoverage.sides
        beyond = (lower <= 0) & (below > 0) | (upper > total) & (above > 0)
        return cls(lower, upper, miscoverage.tails is not None, int(beyond.any(axis=1).sum()))

    @classmethod
    def of(
        cls, miscoverage: Miscoverage, n: int, conventions: str, tau: Array | None = None
    ) -> "Ranks":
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
            upper = n + 1 - lower_rank(above, n, weight)
        ranks = cls.checked(lower, upper, miscoverage, n)
        if tau is None:
            miscoverage.known_ranks[n, conventions] = ranks
        return ranks

    @classmethod
    def beside_infinite(
        cls, miscoverage: Miscoverage, n: int, infinite: Index, tau: Array | None
    ) -> "Ranks":
        """Among n scores, which for each new row are joined by so many `infinite` ones."""
        weight = 1.0 if tau is None else tau[:, None]
        below, above = (
            lower_rank_among_finite(side[None], n, infinite[:, None], weight)
            for side in miscoverage.sides
        )
        return cls.checked(below, n + 1 - above, miscoverage, n)


def warn_too_few(miscoverage: Miscoverage, needed: int | str, found: str) -> None:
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
    """The τ of smoothed p-values, as a function of the seed and the position alone.

    With `in_turn` the rows are successive steps of the on-line protocol, otherwise they are all
    new rows at one step. The first row gets the same draw either way, so a live stream agrees
    with the protocol, and no generator state has to be kept or stored.
    """
    draws = np.random.Generator(np.random.PCG64(seed).advance(step)).random(rows)
    if not in_turn:
        draws[1:] = np.random.default_rng([seed, step, 1]).random(max(rows - 1, 0))
    return 1 - draws
