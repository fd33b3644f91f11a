"""Significance levels, and the ranks of the order statistics that they call for."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from predreg._core import options
from predreg._core.errors import InputError, warn
from predreg._core.types import EPS, Array, Index

# A single alpha this large is nearly always a confidence level, as MAPIE and R take it.
_PROBABLY_A_LEVEL = 0.8


@dataclass(frozen=True)
class Levels:
    """What the caller asked for: one or more values of alpha, or a pair of tails.

    Attributes
    ----------
    alpha : (levels,) array
    scalar : whether the caller gave one number, and so wants results without a level axis
    tails : the probabilities of a miss below and above, for intervals from signed residuals
    """

    alpha: Array
    scalar: bool
    tails: tuple[float, float] | None = None

    @classmethod
    def parse(cls, alpha: Any, tails: Any = None) -> "Levels":
        if tails is not None:
            below, above = _parse_tails(tails)
            return cls(np.array([below + above]), True, (below, above))
        given = np.asarray(alpha, dtype=object)
        if given.ndim > 1 or given.size == 0:
            raise InputError(f"alpha must be a number or a flat, non-empty list; got {alpha!r}.")
        parsed = np.array([_parse_alpha(value) for value in given.ravel()])
        if given.ndim == 0 and parsed[0] >= _PROBABLY_A_LEVEL:
            warn(
                f"alpha is the probability of a miss, so {parsed[0]:g} asks for an interval that "
                f"covers {100 * (1 - parsed[0]):.6g}%. For {100 * parsed[0]:.6g}%, pass "
                f"{1 - parsed[0]:.6g}. If it is meant, pass it in a list."
            )
        return cls(parsed, given.ndim == 0)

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

    def __str__(self) -> str:
        return f"alpha={self.smallest:g}" if self.tails is None else f"tails={self.tails}"


def _parse_alpha(value: object) -> float:
    alpha = options.number("alpha", value)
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
    below, above = (options.non_negative("each of tails", value) for value in tails)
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


def rows_needed(alpha: float) -> int:
    """The least n with ⌊α(n + 1)⌋ ≥ 1."""
    n = max(math.ceil(min(1 / alpha, 2.0**53)) - 2, 1)
    return n if lower_rank(alpha, n) >= 1 else n + 1


@dataclass(frozen=True)
class Ranks:
    """Which order statistics of n values bound an interval, counted from 1.

    A rank below 1 stands for -inf and a rank above n for +inf.

    Attributes
    ----------
    lower, upper : (1, levels) arrays, or (m, levels) when each new row has its own
    signed : whether residuals keep their sign (Appendix A of Barber et al.)
    """

    lower: Index
    upper: Index
    signed: bool

    @classmethod
    def of(cls, levels: Levels, n: int, conventions: str, tau: Array | None = None) -> "Ranks":
        below, above = levels.sides
        signed = levels.tails is not None
        if conventions == "r" and tau is None:
            lower, upper = np.floor(below * (n + 1)), np.ceil((1 - above) * (n + 1))
            return cls(lower.astype(np.intp)[None], upper.astype(np.intp)[None], signed)
        weight = np.ones((1, 1)) if tau is None else tau[:, None]
        return cls(
            lower_rank(below, n, weight), n + 1 - lower_rank(above, n, weight), signed=signed
        )

    def exceed(self, levels: Levels, n: int) -> bool:
        """Whether a side that was asked to be bounded lies beyond the n values."""
        below, above = levels.sides
        return bool(((self.lower < 1) & (below > 0) | (self.upper > n) & (above > 0)).any())


def warn_too_few(levels: Levels, needed: int, found: str) -> None:
    warn(
        f"Too few rows for {levels}: a bounded interval needs at least {needed}, but {found}. "
        "Bounds that need more are infinite."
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
